"""Takes the policy of a CCA or a RAR into a connection. A rule is installed whole, or it is reported."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from corenet.nodes.pgw.bearer_binding import fit_one_bearer, key_of
from corenet.nodes.pgw.connections import PdnConnection
from corenet.protocols.diameter import epc, pcc
from corenet.protocols.diameter.message import Avps, Message
from corenet.protocols.diameter.pcc import ACTIVE, INACTIVE, Failure, Rule, RuleReport, Unusable
from corenet.protocols.diameter.shared_groups import SharedGroup, read_once
from corenet.protocols.gtp.tft import MOST_FILTERS
from corenet.protocols.gtp.values import pack_address, whole_kilobits
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.text import quoted

_MOST_RULES = 128


class Installation(NamedTuple):
    """The outcome of installing the PCC rules of one message."""

    rules: Mapping[str, Rule]  # all that the connection has afterwards
    failures: Sequence[RuleReport] = ()
    remarks: Sequence[str] = ()  # on rules that were installed
    has_unusable_qos: bool = False  # for the default bearer


def take_policy(message: Message, connection: PdnConnection) -> Installation:
    """Applies a message's QoS, APN-AMBR and rules to the connection. What it leaves out stays as it is."""
    given, qos = message.group("Default-EPS-Bearer-QoS"), connection.qos
    taken = (epc.read_qos(given) or epc.read_qos(Avps(epc.qos_avps(qos) | given.values))) if given else qos
    connection.qos = taken or qos
    if ambr := next(filter(None, (_ambr_in(group, connection) for group in message.groups("QoS-Information"))), None):
        connection.ambr = whole_kilobits(ambr)
    if "Charging-Rule-Remove" in message.values:
        connection.drop_rules(pcc.removed_in(message))
    installs = message.groups("Charging-Rule-Install")
    group = installs[0].values if len(installs) == 1 else None
    if type(group) is SharedGroup and not connection.rules and _suits_any_ue(installs[0]):
        outcome = _first_installation(group, connection.qos)
    else:
        ue = [pack_address(address)[:8] for address in connection.addresses]
        outcome = _install(installs, connection.rules, connection.qos, ue)
    connection.rules = outcome.rules
    return outcome if taken else outcome._replace(has_unusable_qos=True)


def pass_on_arp(connection: PdnConnection, old: Qos, known: Mapping[str, Rule]) -> None:
    """Those of the `known` rules that are unchanged and have the ARP of `old` get that of the default bearer."""
    new = connection.qos
    connection.rules = {
        name: rule._replace(qos=new._replace(qci=rule.qos.qci, mbr=rule.qos.mbr, gbr=rule.qos.gbr))
        if rule is known.get(name) and rule.qos and rule.qos[1:4] == old[1:4]
        else rule
        for name, rule in connection.rules.items()
    }


def _ambr_in(information: Avps, connection: PdnConnection) -> Ambr | None:
    if (ambr := epc.read_ambr(information)) or not connection.ambr:
        return ambr
    return epc.read_ambr(Avps(epc.gx_ambr_avps(connection.ambr) | information.values))


@read_once
def _suits_any_ue(install: Avps) -> bool:
    flows = (flow for rule in install.groups("Charging-Rule-Definition") for flow in rule.groups("Flow-Information"))
    return all(" to assigned" in flow.get("Flow-Description", "") for flow in flows)


@lru_cache(32)
def _first_installation(install: SharedGroup, default: Qos) -> Installation:
    """Installs the first rules of a connection. It is cached, so the connections of an APN share their rules."""
    return _install([Avps(install)], {}, default, ())


def _install(installs: list[Avps], known: Mapping[str, Rule], default: Qos, ue: Sequence[bytes]) -> Installation:
    if not installs:
        return Installation(known)
    rules = dict(known)
    failures: list[RuleReport] = []
    remarks: list[str] = []
    for install in installs:
        failures += _predefined_in(install)
        for definition in install.groups("Charging-Rule-Definition"):
            name = definition.get("Charging-Rule-Name", "")
            try:
                rule, foreign_addresses = pcc.read_rule(definition, install, rules.get(name), default, ue)
                _check_room(rule, rules, default)
            except Unusable as error:
                failures.append(RuleReport(name, ACTIVE if name in rules else INACTIVE, error.code, str(error)))
                continue
            before = known.get(name)
            rules[name] = rule._replace(earlier=before and (before.earlier or before))
            remarks += (
                f"rule {quoted(name)} names {quoted(foreign)} where the UE's address belongs, and applies to the UE's"
                for foreign in foreign_addresses[:1]
            )
    return Installation(rules, failures, remarks)


def _predefined_in(install: Avps) -> Iterator[RuleReport]:
    for avp, names_a_base in (("Charging-Rule-Name", False), ("Charging-Rule-Base-Name", True)):
        for name in install.all(avp):
            yield RuleReport(name, INACTIVE, Failure.UNKNOWN_RULE_NAME, "the PGW has no predefined rules", names_a_base)


def _check_room(rule: Rule, rules: Mapping[str, Rule], default: Qos) -> None:
    """Raises Unusable if the rule exceeds a limit. The default bearer has no filters, and takes any number of flows."""
    if rule.name not in rules and len(rules) >= _MOST_RULES:
        raise Unusable(Failure.RESOURCES_LIMITATION, f"the connection has {_MOST_RULES} rules already")
    key = key_of(rule.qos)
    beside = (other for other in rules.values() if key_of(other.qos) == key and other.name != rule.name)
    if key not in (None, key_of(default)) and not fit_one_bearer((*beside, rule)):
        raise Unusable(Failure.RESOURCES_LIMITATION, f"its bearer would need more than {MOST_FILTERS} packet filters")

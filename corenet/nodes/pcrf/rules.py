"""The policy of an IP-CAN session, as the AVPs of a CCA (TS 29.212 5.3)."""

from corenet.nodes.pcrf.sessions import IpCanSession
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.diameter.shared_groups import SharedGroup, made_once
from corenet.protocols.gtp.flows import BIDIRECTIONAL
from corenet.protocols.qos import Ambr, Qos
from corenet.store import Store

_ENABLED = names_in("Flow-Status").ENABLED


def default_qos(store: Store, session: IpCanSession) -> Qos:
    return _subscribed(store, session)[0]


def policy_for(store: Store, session: IpCanSession) -> AvpValues:
    apn, (qos, ambr) = store.profile.apns.get(session.apn), _subscribed(store, session)
    if apn and session.emergency:
        # TS 23.203 6.1.10.3.1: only emergency destinations and the signalling that leads to them.
        hosts = (*apn.pcscf, *apn.dns, *store.profile.emergency.destinations)
        flows = tuple(f"permit out ip from {host} to assigned" for host in hosts)
        return _policy((("emergency", 0, flows),) if flows else (), qos, ambr)
    return _policy(apn.rule_values if apn else (), qos, ambr)


@made_once
def _policy(rules: tuple[tuple[str, int, tuple[str, ...]], ...], qos: Qos, ambr: Ambr) -> AvpValues:
    definitions = [_definition(*rule, qos) for rule in rules]
    return {
        "Charging-Rule-Install": SharedGroup({"Charging-Rule-Definition": definitions}) if definitions else None,
        "QoS-Information": epc.gx_ambr_avps(ambr),
        "Default-EPS-Bearer-QoS": epc.qos_avps(qos),
    }


def _subscribed(store: Store, session: IpCanSession) -> tuple[Qos, Ambr]:
    profile = store.profile
    if session.emergency:
        return profile.emergency.qos.value, profile.emergency.ambr.value
    return profile.qos_of(store.subscriber(profile, session.imsi or ""), session.apn)


def _definition(name: str, precedence: int, flows: tuple[str, ...], qos: Qos) -> AvpValues:
    """A rule with the QCI and ARP of the default bearer, so that it binds to that one (TS 23.203 6.1.1.4)."""
    return {
        "Charging-Rule-Name": name,
        "Flow-Information": [{"Flow-Description": flow, "Flow-Direction": BIDIRECTIONAL} for flow in flows],
        "Flow-Status": _ENABLED,
        "QoS-Information": epc.qos_avps(qos),
        "Precedence": precedence,
    }

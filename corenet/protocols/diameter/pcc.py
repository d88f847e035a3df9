"""PCC rules and the reports on them, to and from the AVPs of Gx (TS 29.212 5.3)."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from corenet.protocols.diameter import epc
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.message import Avps, AvpValues
from corenet.protocols.diameter.results import Result
from corenet.protocols.gtp.flows import BIDIRECTIONAL, DOWNLINK, UPLINK, Flow, read_description
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.text import quoted

Failure, FlowStatus = names_in("Rule-Failure-Code"), names_in("Flow-Status")
ACTIVE, INACTIVE = names_in("PCC-Rule-Status").ACTIVE, names_in("PCC-Rule-Status").INACTIVE
PCC_RULE_EVENT = Result(5142, VENDOR_3GPP)
NOTIFY = names_in("Resource-Allocation-Notification").ENABLE_NOTIFICATION

# The directions in which a Flow-Status lets packets pass (TS 29.214 5.3.11)
GATES: dict[int, int] = {
    FlowStatus.ENABLED_UPLINK: UPLINK,
    FlowStatus.ENABLED_DOWNLINK: DOWNLINK,
    FlowStatus.ENABLED: BIDIRECTIONAL,
    FlowStatus.DISABLED: 0,
}
MAXIMUM = ("Max-Requested-Bandwidth-UL", "Max-Requested-Bandwidth-DL")

_STATUS_OF = {gate: status for status, gate in GATES.items()}
_GUARANTEED = ("Guaranteed-Bitrate-UL", "Guaranteed-Bitrate-DL")
_EXTENDED = {
    MAXIMUM: ("Extended-Max-Requested-BW-UL", "Extended-Max-Requested-BW-DL"),
    _GUARANTEED: ("Extended-GBR-UL", "Extended-GBR-DL"),
}
_LARGEST_RATE = 0xFFFFFFFF
_LAST = 255  # the precedence of a rule that has none
_NOT_ENFORCED = ("Rule-Activation-Time", "Rule-Deactivation-Time", "Redirect-Information")


class Unusable(ValueError):
    """A rule cannot be installed, for the reason that a Rule-Failure-Code names."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Rule(NamedTuple):
    """A PCC rule, as Charging-Rule-Definition gives it."""

    name: str
    precedence: int
    flows: tuple[Flow, ...]
    qos: Qos | None  # None binds it to the default bearer
    gate: int = BIDIRECTIONAL  # the directions that are open
    notify: bool = False  # the PCRF is to be told once a bearer carries it
    earlier: "Rule | None" = None  # what is in force until the gateway has taken this change

    def avps(self) -> AvpValues:
        return {
            "Charging-Rule-Name": self.name,
            "Flow-Information": list(map(_flow_avps, self.flows)),
            "Flow-Status": _STATUS_OF[self.gate],
            "QoS-Information": self.qos and _qos_avps(self.qos),
            "Precedence": self.precedence,
        }


class RuleReport(NamedTuple):
    """What Charging-Rule-Report says of one rule.

    A rule that is ACTIVE and has a failure is in force as it was before the change.
    """

    name: str
    status: int
    failure: int | None = None
    reason: str = ""  # for the journal; it is not sent
    names_a_base: bool = False


def read_rule(
    definition: Avps, install: Avps, known: Rule | None, default: Qos, ue: Collection[bytes]
) -> tuple[Rule, list[str]]:
    """Reads a Charging-Rule-Definition. What it leaves out stays as in `known`. Raises Unusable.

    Also returns the addresses that stand in its flows where the UE's belongs.
    """
    if foreign := [name for name in _NOT_ENFORCED if name in definition.values or name in install.values]:
        raise Unusable(Failure.PCEF_MALFUNCTION, f"the PGW cannot enforce its {foreign[0]}")
    known = known or Rule(definition.get("Charging-Rule-Name", ""), _LAST, (), None)
    described = [_read_flows(information, ue) for information in definition.groups("Flow-Information")]
    flows = tuple(flow for each, _ in described for flow in each) or known.flows
    if not flows:
        raise Unusable(Failure.MISSING_FLOW_INFORMATION, "it has no Flow-Information")
    status = definition.get("Flow-Status")
    rule = Rule(
        known.name,
        definition.get("Precedence", known.precedence),
        flows,
        _read_qos(definition.group("QoS-Information"), known.qos, default),
        known.gate if status is None else GATES.get(status, 0),
        install.get("Resource-Allocation-Notification") == NOTIFY,
    )
    return rule, [foreign_address for _, foreign_address in described if foreign_address]


def read_rates(group: Avps, known: Ambr | None = None, names: tuple[str, str] = MAXIMUM) -> Ambr | None:
    """Reads a pair of bit rates.

    A direction that is left out stays as in `known`. The extended AVPs count in kbit/s (TS 29.214 4.4.10).
    """
    given = [1000 * group.get(large, 0) or group.get(name) for name, large in zip(names, _EXTENDED[names], strict=True)]
    if given == [None, None]:
        return known
    return Ambr(*(old if new is None else new for new, old in zip(given, known or (0, 0), strict=True)))


def read_traffic_class(group: Avps) -> tuple[int, int] | None:
    """The value and the mask in ToS-Traffic-Class. Raises ValueError."""
    both = _number(group, "ToS-Traffic-Class", 2, 16)
    return None if both is None else divmod(both, 256)


def removed_in(message: Avps) -> list[str]:
    return [name for removal in message.groups("Charging-Rule-Remove") for name in removal.all("Charging-Rule-Name")]


def report_avps(reports: Iterable[RuleReport]) -> list[AvpValues]:
    """The values of Charging-Rule-Report."""
    alike: dict[tuple[bool, int, int | None], list[str]] = {}
    for report in reports:
        alike.setdefault((report.names_a_base, report.status, report.failure), []).append(report.name)
    return [
        {
            "Charging-Rule-Base-Name" if names_a_base else "Charging-Rule-Name": names,
            "PCC-Rule-Status": status,
            "Rule-Failure-Code": failure,
        }
        for (names_a_base, status, failure), names in alike.items()
    ]


def reports_in(message: Avps) -> Iterator[RuleReport]:
    for group in message.groups("Charging-Rule-Report"):
        failure = group.get("Rule-Failure-Code")
        status = group.get("PCC-Rule-Status", ACTIVE if failure is None else INACTIVE)
        yield from (RuleReport(name, status, failure) for name in group.all("Charging-Rule-Name"))


def _read_flows(information: Avps, ue: Collection[bytes]) -> tuple[list[Flow], str | None]:
    direction, text = information.get("Flow-Direction"), information.get("Flow-Description")
    direction = direction if direction in (DOWNLINK, UPLINK, None) else BIDIRECTIONAL
    try:
        traffic_class = read_traffic_class(information)
        spi, label = _number(information, "Security-Parameter-Index", 4, 32), _number(information, "Flow-Label", 3, 20)
        if text is None and (traffic_class, spi, label) == (None, None, None):
            raise ValueError("it says nothing about packets")
        flows, foreign_address = (
            ([Flow(direction or BIDIRECTIONAL)], None) if text is None else read_description(text, direction, ue)
        )
    except ValueError as error:
        flow = f"its flow {quoted(text)}" if text else "one of its flows"
        raise Unusable(Failure.INCORRECT_FLOW_INFORMATION, f"{flow} cannot be used: {error}") from None
    return [flow._replace(traffic_class=traffic_class, spi=spi, flow_label=label) for flow in flows], foreign_address


def _number(group: Avps, name: str, octets: int, bits: int) -> int | None:
    if (value := group.get(name)) is None:
        return None
    if len(value) < octets or int.from_bytes(value) >> bits:
        raise ValueError(f"its {name} is not a value of {bits} bits in {octets} octets")
    return int.from_bytes(value)


def _read_qos(information: Avps, known: Qos | None, default: Qos) -> Qos | None:
    if not information:
        return known
    base = known or default
    qos = epc.read_qos(Avps(epc.qos_avps(base) | information.values))
    if qos is None:
        raise Unusable(Failure.UNSUCCESSFUL_QOS_VALIDATION, "its QCI or its priority level is out of range")
    mbr, gbr = read_rates(information, base.mbr), read_rates(information, base.gbr, _GUARANTEED)
    if mbr and gbr and any(mbr) and (gbr.uplink > mbr.uplink or gbr.downlink > mbr.downlink):
        raise Unusable(Failure.UNSUCCESSFUL_QOS_VALIDATION, "its guaranteed bit rate is above its maximum")
    return qos._replace(mbr=mbr if mbr and any(mbr) else None, gbr=gbr if gbr and any(gbr) else None)


def _flow_avps(flow: Flow) -> AvpValues:
    return {
        "Flow-Description": flow.description(),
        "ToS-Traffic-Class": flow.traffic_class and bytes(flow.traffic_class),
        "Flow-Direction": flow.direction,
    }


def _qos_avps(qos: Qos) -> AvpValues:
    rates: AvpValues = {}
    for names, pair in ((MAXIMUM, qos.mbr), (_GUARANTEED, qos.gbr)):
        for name, large, rate in zip(names, _EXTENDED[names], pair or (), strict=False):
            rates[name] = min(rate, _LARGEST_RATE)
            if rate > _LARGEST_RATE:
                rates[large] = min(rate // 1000, _LARGEST_RATE)
    return {"QoS-Class-Identifier": qos.qci, **rates, **epc.qos_avps(qos)}

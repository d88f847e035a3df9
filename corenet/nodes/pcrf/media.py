"""A call's service information, and the PCC rules that it asks for (TS 29.214 4.4.3, 5.3.16, 5.3.18 and A.3)."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.message import Avps
from corenet.protocols.diameter.pcc import GATES, FlowStatus, Rule, read_rates, read_traffic_class
from corenet.protocols.diameter.results import Result
from corenet.protocols.gtp.flows import BIDIRECTIONAL, Flow, read_description
from corenet.protocols.qos import GBR_QCIS, Ambr, Qos
from corenet.runtime.text import quoted

_TYPE, _USAGE = names_in("Media-Type"), names_in("Flow-Usage")
_INVALID = Result(names_in("Experimental-Result-Code").INVALID_SERVICE_INFORMATION, VENDOR_3GPP)
# The mapping is the operator's. The rate is that of a GBR bearer for which none is asked.
_QCI_AND_RATE: dict[int | None, tuple[int, int]] = {
    _TYPE.AUDIO: (1, 64_000),
    _TYPE.VIDEO: (2, 1_000_000),
    _TYPE.APPLICATION: (2, 64_000),
    _TYPE.CONTROL: (6, 0),
    _TYPE.DATA: (8, 0),
}
_OTHER_MEDIA = (9, 0)
_RTCP_SHARE = 20  # a twentieth of the media's rate, unless the SDP says otherwise (RFC 3556 3)
_PRECEDENCE = 10

FlowId = tuple[int, int]  # Media-Component-Number and Flow-Number


class SubComponent(NamedTuple):
    """A Media-Sub-Component."""

    flows: tuple[Flow, ...] = ()
    gate: int = BIDIRECTIONAL
    usage: int = _USAGE.NO_INFORMATION
    rates: Ambr | None = None  # its own
    traffic_class: tuple[int, int] | None = None


class Component(NamedTuple):
    """A Media-Component-Description."""

    parts: Mapping[int, SubComponent]  # by Flow-Number
    type: int | None = None
    gate: int = BIDIRECTIONAL
    rates: Ambr | None = None
    senders_rate: int | None = None  # of RTCP
    receivers_rate: int | None = None
    version: int | None = None


Media = Mapping[int, Component]  # by Media-Component-Number


class MediaReader:
    """Reads the media components of one AAR. Raises Refused."""

    def __init__(self, ue: Collection[bytes]) -> None:
        self._ue = ue
        self.foreign_addresses: list[str] = []  # addresses that stood where the UE's belongs

    def read(self, request: Avps, known: Media) -> dict[int, Component | None]:
        """The components that the AAR names; None for one that it removes. What it leaves out stays as in `known`."""
        named: dict[int, Component | None] = {}
        described: set[FlowId] = set()
        for group in request.groups("Media-Component-Description"):
            number = group.get("Media-Component-Number", 0)
            earlier = named.get(number)
            if earlier and group.get("Media-Type", earlier.type) != earlier.type:
                reason = f"two media components of different types have the number {number}"
                raise Refused(refuse(_INVALID, reason, "TS 29.214 5.3.17"))
            if group.get("Flow-Status") == FlowStatus.REMOVED:
                named[number] = None
            else:
                named[number] = self._component(group, number, earlier or known.get(number, Component({})), described)
        return named

    def _component(self, group: Avps, number: int, known: Component, described: set[FlowId]) -> Component:
        gate, rates = _gate_in(group), read_rates(group, known.rates)
        # What the component says anew holds also for the sub-components that once said otherwise.
        parts = {
            flow_number: part._replace(
                gate=part.gate if gate is None else gate, rates=None if read_rates(group) else part.rates
            )
            for flow_number, part in known.parts.items()
        }
        gate = known.gate if gate is None else gate
        for sub in group.groups("Media-Sub-Component"):
            flow_number = sub.get("Flow-Number", 0)
            if sub.get("Flow-Status") == FlowStatus.REMOVED:
                parts.pop(flow_number, None)
                continue
            part = parts.get(flow_number, SubComponent(gate=gate))
            parts[flow_number] = self._part(sub, part, rates, (number, flow_number) in described)
            described.add((number, flow_number))
        return Component(
            parts,
            group.get("Media-Type", known.type),
            gate,
            rates,
            group.get("RS-Bandwidth", known.senders_rate),
            group.get("RR-Bandwidth", known.receivers_rate),
            group.get("Content-Version", known.version),
        )

    def _part(self, group: Avps, known: SubComponent, usual: Ambr | None, is_repeated: bool) -> SubComponent:
        """Reads a sub-component. New flows replace the old ones, unless the same AAR has given those."""
        flows, gate = tuple(map(self._flow, group.all("Flow-Description"))), _gate_in(group)
        try:
            traffic_class = read_traffic_class(group)
        except ValueError as error:
            raise Refused(refuse(_INVALID, f"a flow cannot be used: {error}", "TS 29.214 5.4.0")) from None
        return SubComponent(
            known.flows + flows if is_repeated else flows or known.flows,
            known.gate if gate is None else gate,
            group.get("Flow-Usage", known.usage),
            read_rates(group, known.rates or usual) if read_rates(group) else known.rates,
            traffic_class or known.traffic_class,
        )

    def _flow(self, text: str) -> Flow:
        try:
            (flow, *others), foreign = read_description(text, ue=self._ue)
            if others or any(ports and ports[0] != ports[1] for ports in (flow.remote_ports, flow.local_ports)):
                raise ValueError("Rx allows no list or range of ports")
            if "assigned" in text.lower():
                raise ValueError("Rx does not allow the word assigned")
        except ValueError as error:
            reason = f"the flow {quoted(text)} cannot be used: {error}"
            raise Refused(refuse(results.FILTER_RESTRICTIONS, reason, "TS 29.214 5.3.8")) from None
        if foreign:
            self.foreign_addresses.append(foreign)
        return flow


def widened(known: Component | None, forked: Component) -> Component:
    """A component widened for one more early dialogue: all flows, every gate that one opens, the highest rates."""
    if known is None:
        return forked
    parts = dict(known.parts)
    for number, new in forked.parts.items():
        old = known.parts.get(number)
        parts[number] = (
            new._replace(
                flows=tuple(dict.fromkeys(old.flows + new.flows)),
                gate=old.gate | new.gate,
                rates=Ambr(*map(max, _rates_of(known, old), _rates_of(forked, new))),
            )
            if old
            else new
        )
    for number in known.parts.keys() - forked.parts.keys():
        parts[number] = parts[number]._replace(rates=_rates_of(known, parts[number]))
    return forked._replace(parts=parts)


def rules_for(call: int, number: int, component: Component, default: Qos) -> Iterator[tuple[FlowId, Rule]]:
    """A rule for each sub-component with flows, with the default bearer's ARP. Signalling stays on that bearer."""
    qci = _QCI_AND_RATE.get(component.type, _OTHER_MEDIA)[0]
    for flow_number, part in component.parts.items():
        if part.flows and not is_signalling(part):
            name = f"call-{call}-{number}" + f"-{flow_number}" * (flow_number != 1)
            flows = tuple(flow._replace(traffic_class=part.traffic_class) for flow in part.flows)
            rates = _rates_of(component, part)
            qos = default._replace(qci=qci, mbr=rates if any(rates) else None, gbr=rates if qci in GBR_QCIS else None)
            gate = BIDIRECTIONAL if part.usage == _USAGE.RTCP else part.gate
            yield (number, flow_number), Rule(name, _PRECEDENCE, flows, qos, gate)


def is_signalling(part: SubComponent) -> bool:
    return bool(part.usage == _USAGE.AF_SIGNALLING)


def _rates_of(component: Component, part: SubComponent) -> Ambr:
    usual = _QCI_AND_RATE.get(component.type, _OTHER_MEDIA)[1]
    rates = component.rates or Ambr(usual, usual)
    if part.rates or part.usage != _USAGE.RTCP:
        return part.rates or rates
    senders, receivers = component.senders_rate, component.receivers_rate
    if senders is not None and receivers is not None:
        return Ambr(senders + receivers, senders + receivers)
    return Ambr(*(max(rate // _RTCP_SHARE, senders or receivers or 0) for rate in rates))


def _gate_in(group: Avps) -> int | None:
    status = group.get("Flow-Status")
    if status is not None and status not in GATES:
        raise Refused(refuse(_INVALID, f"there is no Flow-Status {status}", "TS 29.214 5.3.11"))
    return GATES.get(status)

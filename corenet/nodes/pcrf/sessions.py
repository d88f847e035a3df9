"""The PCRF's IP-CAN sessions, and the calls that are bound to them."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass, field

from corenet.journal import Caller
from corenet.nodes.pcrf.media import FlowId, Media
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import Avps, AvpValues, Message
from corenet.protocols.diameter.pcc import ACTIVE, INACTIVE, NOTIFY, Rule, RuleReport, reports_in
from corenet.runtime.clock import Timer
from corenet.transport.diameter import DiameterNode, Origin


@dataclass(slots=True, eq=False)
class IpCanSession:
    """A PDN connection as the PCRF knows it: one session on Gx."""

    id: str
    origin: Origin
    apn: str
    emergency: bool
    caller: Caller
    imsi: str | None
    msisdn: str | None
    imei: str | None
    addresses: tuple[bytes, ...]  # 4 octets, or the 8 of a prefix
    access: AvpValues  # as Rx gives it
    triggers: list[int]  # the events that the PGW was asked to report
    rules: dict[str, Rule] = field(default_factory=dict)  # those beyond the APN's own
    calls: list["AfSession"] = field(default_factory=list)

    def take_reports(self, reports: Iterable[RuleReport]) -> None:
        for report in reports:
            rule = self.rules.get(report.name)
            if report.status == INACTIVE:
                self.rules.pop(report.name, None)
            elif report.status == ACTIVE and report.failure and rule and rule.earlier:
                self.rules[rule.name] = rule.earlier


@dataclass(slots=True, eq=False)
class AfSession:
    """A call: one session of a P-CSCF on Rx."""

    id: str
    origin: Origin
    number: int  # in the names of its rules
    ip_can: IpCanSession | None  # None once that has ended
    caller: Caller
    service_urn: str | None
    actions: frozenset[int]  # the values of Specific-Action in its first AAR
    media: Media = field(default_factory=dict)
    is_forked: bool = False
    rules: dict[str, FlowId] = field(default_factory=dict)  # by name; also those that the PGW has lost
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)  # one AAR at a time
    interruption: asyncio.Future[None] | None = None  # while an AAR waits for the PGW; an abort sets it
    deferred: list[tuple[str, AvpValues]] = field(default_factory=list)  # the requests that follow that AAR's answer
    expiry: Timer | None = None


def addresses_in(request: Avps) -> tuple[bytes, ...]:
    ipv4, prefix = request.get("Framed-IP-Address", b""), request.get("Framed-IPv6-Prefix", b"")[2:10]
    return (ipv4,) * (len(ipv4) == 4) + (prefix,) * (len(prefix) == 8)


class Sessions:
    """The IP-CAN sessions by Session-Id and by UE address, and the calls by Session-Id."""

    def __init__(self, diameter: DiameterNode) -> None:
        self._diameter = diameter
        self.by_id: dict[str, IpCanSession] = {}
        self.by_address: dict[bytes, IpCanSession] = {}
        self.calls: dict[str, AfSession] = {}

    def add(self, session: IpCanSession) -> None:
        self.by_id[session.id] = session
        self.by_address.update(dict.fromkeys(session.addresses, session))

    def remove(self, session: IpCanSession) -> None:
        del self.by_id[session.id]
        for address in session.addresses:
            if self.by_address.get(address) is session:
                del self.by_address[address]

    def forget_call(self, call: AfSession) -> None:
        if call.expiry:
            call.expiry.cancel()
        if call.ip_can:
            call.ip_can.calls.remove(call)
        del self.calls[call.id]

    def clear(self) -> None:
        for call in list(self.calls.values()):
            self.forget_call(call)
        self.by_id.clear()
        self.by_address.clear()

    def push(
        self, session: IpCanSession, install: list[Rule], remove: list[str], notify: bool = False
    ) -> asyncio.Future[Message]:
        """Sends a RAR. The rules that the PGW does not take go back to what they were."""
        for name in remove:
            session.rules.pop(name, None)
        before = {rule.name: session.rules.get(rule.name) for rule in install}
        for rule in install:
            known = before[rule.name]
            session.rules[rule.name] = rule._replace(earlier=known and known._replace(earlier=None))
        definitions = {
            "Charging-Rule-Definition": [rule.avps() for rule in install],
            "Resource-Allocation-Notification": NOTIFY if notify else None,
        }
        avps = {
            "Session-Id": session.id,
            "Re-Auth-Request-Type": epc.ReAuthRequestType.AUTHORIZE_ONLY,
            "Event-Trigger": [*session.triggers, epc.EventTrigger.SUCCESSFUL_RESOURCE_ALLOCATION] if notify else None,
            "Charging-Rule-Remove": {"Charging-Rule-Name": remove} if remove else None,
            "Charging-Rule-Install": definitions if install else None,
        }

        def check(answer: asyncio.Future[Message]) -> None:
            for name in before if answer.cancelled() else failed_in(answer.result(), before):
                if (known := before[name]) and name in session.rules:
                    session.rules[name] = known
                else:
                    session.rules.pop(name, None)

        answer = self._diameter.request_back(session.origin, "Gx", "RAR", avps, session.caller, session.emergency)
        answer.add_done_callback(check)
        return answer


def failed_in(answer: Message, names: Iterable[str]) -> set[str]:
    """Which of a RAR's rules the RAA refuses: those that it reports, or all if it fails without a report."""
    reported = {report.name for report in reports_in(answer) if report.failure or report.status == INACTIVE}
    return reported.intersection(names) if reported or answer.succeeded else set(names)

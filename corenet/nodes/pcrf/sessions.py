"""The PCRF's IP-CAN sessions, and the calls that are bound to them."""

import asyncio
from dataclasses import dataclass, field

from corenet.clock import Timer
from corenet.journal import Caller
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import Avps, AvpValues, Message
from corenet.protocols.diameter.pcc import Rule
from corenet.transport.diameter import DiameterNode, Origin


@dataclass(slots=True, eq=False)
class IpCanSession:
    id: str
    origin: Origin
    apn: str
    emergency: bool
    caller: Caller
    imsi: str | None
    addresses: tuple[bytes, ...]  # 4 octets, or the 8 of a prefix
    identities: AvpValues | None  # for an emergency call's PSAP
    access: AvpValues
    rules: dict[str, Rule] = field(default_factory=dict)  # those beyond the APN's own
    calls: list["AfSession"] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class AfSession:
    id: str
    origin: Origin
    number: int  # in the names of its rules
    ip_can: IpCanSession | None  # None once that has ended
    caller: Caller
    service_urn: str | None
    rules: set[str] = field(default_factory=set)
    expiry: Timer | None = None


def addresses_in(request: Avps) -> tuple[bytes, ...]:
    ipv4, prefix = request.get("Framed-IP-Address", b""), request.get("Framed-IPv6-Prefix", b"")[2:10]
    return (ipv4,) * (len(ipv4) == 4) + (prefix,) * (len(prefix) == 8)


class Sessions:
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

    def push(self, session: IpCanSession, install: list[Rule], remove: list[str]) -> asyncio.Future[Message]:
        """Sends a RAR. If it fails, the rules that it brought are forgotten."""
        for name in remove:
            session.rules.pop(name, None)
        new = [rule.name for rule in install if rule.name not in session.rules]
        session.rules.update((rule.name, rule) for rule in install)
        avps = {
            "Session-Id": session.id,
            "Re-Auth-Request-Type": epc.ReAuthRequestType.AUTHORIZE_ONLY,
            "Charging-Rule-Remove": {"Charging-Rule-Name": remove} if remove else None,
            "Charging-Rule-Install": {"Charging-Rule-Definition": [rule.avps() for rule in install]}
            if install
            else None,
        }

        def check(answer: asyncio.Future[Message]) -> None:
            for name in new if answer.cancelled() or not answer.result().result.is_success else ():
                session.rules.pop(name, None)

        answer = self._diameter.request_back(session.origin, "Gx", "RAR", avps, session.caller, session.emergency)
        answer.add_done_callback(check)
        return answer

"""A Diameter client that announces overload control and does not obey it.

Only a report of 100% can show that. Under any other, nobody but the client knows how much it has held back.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from corenet.findings.catalogue import Departure
from corenet.findings.diameter import opens_exchange
from corenet.journal import Address, MessageEntry
from corenet.profile import Profile
from corenet.protocols.diameter import doic, epc
from corenet.protocols.diameter.message import Message
from corenet.protocols.identity import apn_name
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.tables import BoundedTable

_TIME_TO_REACT = 0.5  # seconds; a request may have been on its way
_MOST_CONNECTIONS = 8  # of one client
_HIGH_PRIORITY_ACCESS = ("High-Priority-Access-Info", 1)  # HPA_Configured


@dataclass(slots=True)
class _Stop:
    number: int
    until: float
    # By connection, since a client that has restarted knows of no earlier report. The end counts on all of them.
    since: BoundedTable[Address, float] = field(default_factory=lambda: BoundedTable(_MOST_CONNECTIONS))
    reported: set[str | None] = field(default_factory=set)  # once for each severity


class OverloadWatch:
    def __init__(self, clock: Clock, limits: Limits) -> None:
        self._now, self._wall = clock.now, clock.wall
        self._stops: BoundedTable[tuple[str, str, int, str], _Stop] = BoundedTable(limits.gtp_peers)

    def answer_sent(self, entry: MessageEntry, answer: Message) -> None:
        now = self._now()
        for report in doic.reports_in(answer):
            reporter = doic.reporter_of(answer, report.type)  # a proxy passes on the reports of several
            key = (entry.interface, _client_in(answer), report.type, reporter)
            earlier = self._stops.pop(key, None)
            if report.percent == 100 and report.validity:
                goes_on = earlier and (earlier.until > now or earlier.number == report.number)
                stop = earlier if earlier and goes_on else _Stop(-1, now)
                if stop.number != report.number:
                    stop.number, stop.until = report.number, now + report.validity
                stop.since.put(entry.hop.destination, stop.since.get(entry.hop.destination, now))
                self._stops.put(key, stop)

    def request(self, entry: MessageEntry, request: Message, profile: Profile, is_known: bool) -> Iterator[Departure]:
        """`is_known` if its session is open already."""
        addressee = (request.get("Destination-Host") or request.get("Destination-Realm", "")).lower()
        key = (entry.interface, _client_in(request), doic.report_type_for(request), addressee)
        stop = self._stops.get(key)
        arrived = self._now() - (self._wall() - entry.time)  # under overload it is inspected only in its turn
        if stop is None or not stop.since.get(entry.hop.source, arrived) + _TIME_TO_REACT < arrived < stop.until:
            return
        if not is_known and not entry.caller.emergency and _opens_ordinary_session(entry.message, request, profile):
            severity = "warning" if _may_have_precedence(entry.interface, request, profile) else None
            if severity in stop.reported:
                return
            stop.reported.add(severity)
            text = (
                "The peer announces OC-Supported-Features, but opens a session while an OC-OLR asks for a reduction "
                "of 100%. Hold new sessions back until the report ends or expires, emergencies excepted."
            )
            yield Departure("overload-report-ignored", text, severity=severity)


def _client_in(message: Message) -> str:
    """An answer names its receiver only in the Session-Id."""
    return str(message.get("Session-Id", "")).partition(";")[0]


def _may_have_precedence(interface: str, request: Message, profile: Profile) -> bool:
    """Whether the operator's policy may exempt it (TS 29.273 B.1).

    A MAR shows an emergency only by DRMP, which is optional. On STa the UE indicates one after the first DER.
    """
    priority = doic.drmp_of(request)
    if priority is not None and priority < profile.congestion.default_priority:
        return True
    return interface == "STa" or (interface == "SWx" and priority is None) or request.has_flag(*_HIGH_PRIORITY_ACCESS)


def _opens_ordinary_session(name: str, request: Message, profile: Profile) -> bool:
    if doic.drmp_of(request) == epc.EMERGENCY_PRIORITY:
        return False
    if name == "MAR":
        return request.group("SIP-Auth-Data-Item").get("SIP-Authorization") is None
    if name == "CCR":
        is_first = request.get("CC-Request-Type") == epc.CreditRequestType.INITIAL_REQUEST
        return is_first and apn_name(request.get("Called-Station-Id", "")) != profile.emergency.apn
    return name == "DER" and opens_exchange(request)

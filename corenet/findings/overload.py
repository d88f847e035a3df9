"""Finds a Diameter client that announces overload control (DOIC, RFC 7683) and does not obey it.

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
class _FullReduction:
    """An overload report of 100% that one client has been sent."""

    number: int
    until: float
    # By connection, since a client that has restarted knows of no earlier report. The end counts on all of them.
    since: BoundedTable[Address, float] = field(default_factory=lambda: BoundedTable(_MOST_CONNECTIONS))
    reported: set[str | None] = field(default_factory=set)  # once for each severity


class OverloadCheck:
    """Notes the overload reports that the core sends, and checks each client's later requests against them."""

    def __init__(self, clock: Clock, limits: Limits) -> None:
        self._now, self._wall = clock.now, clock.wall
        self._reductions: BoundedTable[tuple[str, str, int, str], _FullReduction] = BoundedTable(limits.gtp_peers)

    def answer_sent(self, entry: MessageEntry, answer: Message) -> None:
        now = self._now()
        for report in doic.reports_in(answer):
            reporter = doic.reporter_of(answer, report.type)  # a proxy passes on the reports of several
            key = (entry.interface, _client_in(answer), report.type, reporter)
            earlier = self._reductions.pop(key, None)
            if report.percent == 100 and report.validity:
                goes_on = earlier and (earlier.until > now or earlier.number == report.number)
                reduction = earlier if earlier and goes_on else _FullReduction(-1, now)
                if reduction.number != report.number:
                    reduction.number, reduction.until = report.number, now + report.validity
                reduction.since.put(entry.hop.destination, reduction.since.get(entry.hop.destination, now))
                self._reductions.put(key, reduction)

    def request(self, entry: MessageEntry, request: Message, profile: Profile, is_known: bool) -> Iterator[Departure]:
        """Checks a request against the reports in force. `is_known` if its session is open already."""
        addressee = (request.get("Destination-Host") or request.get("Destination-Realm", "")).lower()
        key = (entry.interface, _client_in(request), doic.report_type_for(request), addressee)
        reduction = self._reductions.get(key)
        arrived = self._now() - (self._wall() - entry.time)  # under overload it has waited before it is inspected
        if (
            reduction is None
            or not reduction.since.get(entry.hop.source, arrived) + _TIME_TO_REACT < arrived < reduction.until
        ):
            return
        if not is_known and not entry.caller.emergency and _opens_ordinary_session(entry.message, request, profile):
            severity = "warning" if _may_have_precedence(entry.interface, request, profile) else None
            if severity in reduction.reported:
                return
            reduction.reported.add(severity)
            text = (
                "The peer announces OC-Supported-Features, but opens a session while an OC-OLR asks for a reduction "
                "of 100%. Hold new sessions back until the report ends or expires, emergencies excepted."
            )
            yield Departure("overload-report-ignored", text, severity=severity)


def _client_in(message: Message) -> str:
    """The client's identity, from the Session-Id: an answer names its receiver nowhere else."""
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

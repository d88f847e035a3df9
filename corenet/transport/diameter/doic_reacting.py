"""The reacting node of DOIC: what a client holds back from overloaded servers (RFC 7683 5.2.1.3, 5.2.2 and 6.3)."""

from collections.abc import Callable
from dataclasses import dataclass

from corenet.policy.congestion import relative_priority
from corenet.policy.overload_reports import Abatement, is_newer
from corenet.protocols.diameter import doic, results
from corenet.protocols.diameter.doic import Report, ReportType
from corenet.protocols.diameter.message import Message
from corenet.runtime.tables import BoundedTable
from corenet.transport.diameter.answers import HeldBack

_MOST_SCOPES, _MOST_HELD_BACK = 64, 4096
_NUMBER_BITS = 64
_PROBE_INTERVAL, _PROBING_TIME = 1, 5  # seconds

_Scope = tuple[int, int, str]  # the application, the report's type, and the host or the realm


@dataclass(slots=True)
class _Condition:
    report: Report
    abatement: Abatement
    next_probe: float
    probing_until: float


class Throttle:
    """The overload control state of a client, and its abatement.

    A report that expires is lifted by the first answer after it. Until then it applies to all but a few probes.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._conditions: BoundedTable[_Scope, _Condition] = BoundedTable(_MOST_SCOPES)
        # With the End-to-End Identifier, so that a request gets no second chance through another agent.
        self._held_back: BoundedTable[tuple[_Scope, int], bool] = BoundedTable(_MOST_HELD_BACK)
        self._needed_until = 0.0
        self.is_idle = True

    def note_answer(self, request: Message, answer: Message) -> None:
        if self.is_idle and "OC-OLR" not in answer.values:
            return
        if "OC-Supported-Features" not in request.values:
            return  # then no report is due (5.1.2)
        now = self._now()
        if now >= self._needed_until:
            self.clear()
        for kind in (ReportType.HOST_REPORT, ReportType.REALM_REPORT):
            known = self._conditions.get(_scope_of(answer, kind))
            if known and known.abatement.until <= now:
                known.probing_until = min(known.probing_until, now)
        for report in doic.reports_in(answer):
            self._take(_scope_of(answer, report.type), report, now)

    def held_back(self, request: Message, peer_identity: str, default_priority: int) -> HeldBack | None:
        """What stands for the answer if the request is throttled, or else None.

        A host report also covers what is routed by realm straight to that host (2). Only the stricter applies.
        """
        host, now = request.get("Destination-Host"), self._now()
        names = {} if host else {ReportType.REALM_REPORT: request.get("Destination-Realm", "")}
        names[ReportType.HOST_REPORT] = host or peer_identity
        scopes = [(request.application_id, kind, name.lower()) for kind, name in names.items()]
        active = {scope: one for scope in scopes if (one := self._conditions.get(scope)) and now < one.probing_until}
        if not active:
            return None
        scope = max(active, key=lambda scope: active[scope].report.percent)
        was_picked = any((scope, request.end_to_end) in self._held_back for scope in active)
        if not (was_picked or self._picks(active[scope], relative_priority(doic.drmp_of(request), default_priority))):
            return None
        self._held_back.put((scope, request.end_to_end), True)
        values = {**results.TOO_BUSY.avps(), "Error-Message": f"{active[scope].report.percent}% fewer new sessions"}
        return HeldBack(request.application_id, request.command_code, 0, values)

    def clear(self) -> None:
        self._conditions.clear()
        self._held_back.clear()
        self.is_idle = True

    def _take(self, scope: _Scope, report: Report, now: float) -> None:
        """Stores a report. A repeated one never starts its time anew (7.5); a new overload may start at 0 (5.2.1.4)."""
        known = self._conditions.get(scope)
        in_force = known if known and known.abatement.until > now else None
        if in_force and not is_newer(report.number, in_force.report.number, _NUMBER_BITS):
            return
        if known and report == known.report and now < known.abatement.until + report.validity:
            return
        until = now + report.validity
        abatement = Abatement(report.percent, until, in_force.abatement if in_force else None)
        self._conditions.put(scope, _Condition(report, abatement, until, until + _PROBING_TIME * bool(report.validity)))
        self._needed_until = max(self._needed_until, until + max(report.validity, _PROBING_TIME))
        self.is_idle = False

    def _picks(self, condition: _Condition, advantage: float) -> bool:
        now = self._now()
        if now >= condition.next_probe:
            condition.next_probe = now + _PROBE_INTERVAL
            return False
        return condition.abatement.picks(advantage)


def _scope_of(answer: Message, kind: int) -> _Scope:
    return answer.application_id, kind, doic.reporter_of(answer, kind)

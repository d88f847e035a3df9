"""The reporting node of DOIC: the overload reports that a server adds to its answers (RFC 7683 5.2.3)."""

from collections.abc import Callable
from typing import Protocol

from corenet.policy.overload import OverloadMeter
from corenet.policy.overload_reports import ReportSequence
from corenet.profile import Profile
from corenet.protocols.diameter import doic
from corenet.protocols.diameter.doic import Report
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.runtime.clock import Clock
from corenet.runtime.tables import BoundedTable

_MOST_CLIENTS = 256  # behind one agent

Reduction = Callable[[bool], tuple[int, int]]  # the percentage and its validity; told if the peer is a node here


class ActiveProfile(Protocol):
    @property
    def profile(self) -> Profile: ...


class SentReports:
    """The last report that each client on one connection was sent."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        # By application and client: its sequence number, and when it expires.
        self._reports: BoundedTable[tuple[int, str], tuple[int, float]] = BoundedTable(_MOST_CLIENTS)

    def note(self, request: Message, report: Report) -> None:
        client = request.application_id, request.get("Origin-Host")
        if not report.percent:
            self._reports.pop(client, None)
        elif report.number != self._reports.get(client, (None,))[0]:
            self._reports.put(client, (report.number, self._now() + report.validity))

    def covers(self, request: Message) -> bool:
        """Whether a request has passed its sender's abatement, so that none is due here too."""
        if not self._reports or "OC-Supported-Features" not in request.values:
            return False
        _, until = self._reports.get((request.application_id, request.get("Origin-Host")), (0, 0.0))
        return until > self._now()

    def clear(self) -> None:
        self._reports.clear()


class Reporter:
    """Reports a node's declared congestion.

    With a `meter` it also reports real overload, to outside clients. The nodes here share the core's scheduler.
    """

    def __init__(
        self, clock: Clock, active: ActiveProfile, reduction: Reduction, meter: OverloadMeter | None = None
    ) -> None:
        self._active, self._reduction, self._meter = active, reduction, meter
        self._silent_under: list[Profile | None] = [None, None]  # a profile under which there is nothing to tell
        self._sequences = [ReportSequence(clock.now, lambda: int(clock.wall() * 1000)) for _ in ("outside", "inside")]

    def add_to(self, answer: AvpValues, request: Message, internal: bool, sent: SentReports) -> None:
        """Adds the AVPs of DOIC to the answer to a request that announces support for it."""
        answer["OC-Supported-Features"] = doic.FEATURES
        profile, meter = self._active.profile, None if internal else self._meter
        if profile is self._silent_under[internal] and not (meter and meter.is_reporting):
            return
        (percent, validity), sequence = self._reduction(internal), self._sequences[internal]
        if meter:
            percent, validity = meter.stricter(percent, validity)
        self._silent_under[internal] = (
            profile if sequence.is_silent and not (percent or profile.congestion.is_declared) else None
        )
        if (percent or not sequence.is_silent) and (number := sequence.number_for(percent, validity)):
            report = Report(number, doic.report_type_for(request), percent, validity if percent else 0)
            answer["OC-OLR"] = report.avps()
            sent.note(request, report)

"""Findings from messages alone, with no socket and no core: the clock follows the times of the messages."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from corenet.findings.inspector import Inspector
from corenet.journal import FindingEntry, Hop, Journal, MessageEntry
from corenet.profile import Profile
from corenet.protocols.diameter.dictionary import Dictionary, standard_dictionary
from corenet.runtime.clock import Clock, Timer
from corenet.runtime.limits import Limits


def findings_in(
    messages: Iterable[MessageEntry],
    is_from_core: Callable[[Hop], bool],
    profile: Profile,
    until: float = 0,
    dictionary: Dictionary | None = None,
) -> Iterator[FindingEntry]:
    """Judges the messages that a core was sent, given those and its own in their order.

    `until` is the time at which the recording ended. The rules that need an `Incident` from a transport stay silent,
    and so do those on the core's own Diameter identity.
    """
    clock, limits = _ReplayClock(), Limits()
    journal = Journal(clock, replace(limits, journal_entries=0))
    inspector = Inspector(journal, clock, limits, dictionary or standard_dictionary(), lambda: profile, sees_all=True)

    def take_new() -> Iterator[FindingEntry]:
        while inspector.findings:
            yield inspector.findings.popleft()

    for entry in messages:
        clock.advance_to(entry.time)
        if not entry.hop.internal:
            (inspector.sent if is_from_core(entry.hop) else inspector.received)(entry, entry.decoded())
        yield from take_new()
    clock.advance_to(until)
    yield from take_new()


@dataclass(order=True)
class _Timer:
    due: float
    number: int
    callback: Callable[[], object] | None = field(compare=False)

    def cancel(self) -> None:
        self.callback = None


class _ReplayClock(Clock):
    """A clock that moves only when it is told to, and never back."""

    def __init__(self) -> None:
        self._time, self._numbers = 0.0, count()
        self._timers: list[_Timer] = []
        self.now = self.wall = lambda: self._time

    def call_later(self, delay: float, callback: Callable[..., object], *args: Any) -> Timer:
        heapq.heappush(self._timers, timer := _Timer(self._time + delay, next(self._numbers), lambda: callback(*args)))
        return timer

    def advance_to(self, time: float) -> None:
        while self._timers and self._timers[0].due <= time:
            timer = heapq.heappop(self._timers)
            self._time = max(self._time, timer.due)
            if timer.callback:
                timer.callback()
        self._time = max(self._time, time)

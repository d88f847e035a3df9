"""How many requests may be unanswered at an outside server, which may know no priority.

By Little's law, a request that is one of n unanswered ones and takes t shows a rate of n / t. The window follows
that rate times the time that an answer is allowed to take. So the server always has work, and an emergency finds
only a short queue there. For a server that works in parallel t does not rise with n, and the window keeps growing.
"""

from statistics import fmean
from typing import NamedTuple

from corenet.runtime.limits import Limits

_SMALLEST = 2
_GROWTH = 2  # for each answer, so at most threefold in a round trip
_ALLOWED = 3  # times the latency
_SMOOTHING = 0.25
_NONE = 0, 0.0
_PROBES, _PROBE_INTERVAL = 4, 2  # requests, and the least seconds between two rounds of them


class InFlight(NamedTuple):
    number: int
    command: int
    sent_at: float
    position: int  # among the unanswered ones, from 1


class Window:
    def __init__(self, limits: Limits, timeout: float) -> None:
        self._limits, self._timeout = limits, timeout
        self._flights: dict[int, InFlight] = {}  # the oldest first
        self._sent = 0
        self._last_in_time: dict[int, tuple[int, float]] = {}  # by command: a flight's number and its time
        self._probe: list[float] | None = None  # the times taken, while the latency is being measured
        self._probe_end = 0.0
        self.size = float(limits.first_window)
        self.latency = 0.0  # of requests that had no queue of ours before them

    @property
    def has_room(self) -> bool:
        return len(self._flights) < (self.size if self._probe is None else _SMALLEST)

    @property
    def allowed_time(self) -> float:
        """How long an answer may take.

        It stays short of the time-out even where other clients' queues are taken for the server's distance.
        """
        usual, distant = min(_ALLOWED * self.latency, self._timeout / 2), min(1.25 * self.latency, 0.75 * self._timeout)
        return max(self._limits.peer_queue_time, usual, distant)

    def note_sent(self, command: int, now: float) -> InFlight:
        self._sent += 1
        self._flights[self._sent] = flight = InFlight(self._sent, command, now, len(self._flights) + 1)
        return flight

    def note_answer(self, flight: InFlight, now: float) -> None:
        self._flights.pop(flight.number, None)
        taken = max(now - flight.sent_at, 1e-6)
        self._learn_latency(flight, taken, now)
        allowed = self.allowed_time
        fitting = flight.position * allowed / taken
        if taken <= allowed:
            self._last_in_time[flight.command] = max(
                (flight.number, taken), self._last_in_time.get(flight.command, _NONE)
            )
            if not self._has_overdue(now - allowed) and 2 * flight.position >= self.size:  # else it proves nothing
                self.size = max(self.size, min(self.size + _GROWTH, fitting, self._limits.requests_in_progress))
        elif not self._is_overtaken(flight):
            self._shrink_towards(fitting)

    def note_silence(self, flight: InFlight) -> None:
        self._flights.pop(flight.number, None)
        self._probe = None
        if not self._is_overtaken(flight):
            self._shrink_towards(flight.position * self.allowed_time / self._timeout)

    def _learn_latency(self, flight: InFlight, taken: float, now: float) -> None:
        """Tells a queue from a server that has moved away, by a few requests that go alone."""
        if self._probe is not None:
            if flight.position <= _SMALLEST:
                self._probe.append(taken)
            if len(self._probe) >= _PROBES or now > self._probe_end:
                self.latency, self._probe = fmean(self._probe or [self.latency]), None
        elif not self.latency:
            self.latency, self._probe_end = taken, now
        elif (own := self._own_time(flight, taken)) > self.allowed_time:
            self.latency += (own / _ALLOWED - self.latency) * _SMOOTHING
        elif flight.position == 1:
            self.latency += (taken - self.latency) * _SMOOTHING
        elif taken > max(2 * self.latency, self.allowed_time / 2) and now > self._next_probe:
            self._probe, self._probe_end = [], now + _PROBES * taken

    def _own_time(self, flight: InFlight, taken: float) -> float:
        """What is known not to have been spent in a queue, which was no longer than an overtaker's time."""
        return taken - self._last_in_time[flight.command][1] if self._is_overtaken(flight) else 0

    @property
    def _next_probe(self) -> float:
        """When the next probe is due. One leaves a distant server idle for about two round trips."""
        return self._probe_end + max(_PROBE_INTERVAL, 30 * self.latency)

    def _shrink_towards(self, fitting: float) -> None:
        self.size = min(self.size, max(_SMALLEST, fitting, min(self.size - 1, len(self._flights))))

    def _is_overtaken(self, flight: InFlight) -> bool:
        """Whether a later one of its kind was in time. Then it was lost or slow in itself, and stood in no queue."""
        return self._last_in_time.get(flight.command, _NONE)[0] > flight.number

    def _has_overdue(self, due_since: float) -> bool:
        """Whether a request is overdue. One that is overtaken gives up its place."""
        while (oldest := next(iter(self._flights.values()), None)) and oldest.sent_at < due_since:
            if not self._is_overtaken(oldest):
                return True
            del self._flights[oldest.number]
        return False

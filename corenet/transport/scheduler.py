"""The priority scheduler: the order in which peers' requests are served, and which are shed, under overload."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from corenet.journal import Trace
from corenet.policy.congestion import Shed
from corenet.policy.decision import Code, Decision, refuse
from corenet.policy.overload import OverloadMeter
from corenet.profile.congestion import LOWEST_PRIORITY
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits

EMERGENCY, UNDER_WAY, NEW = 0, 1, 2  # a new session ranks at NEW plus its message's priority, 0 to 15
LAST = NEW + LOWEST_PRIORITY


def rank_of_connection(priority: int) -> int:
    """The rank of a Create Session Request. It goes before a first DER of its priority, whose work has not begun."""
    return NEW + max(priority - 1, 0)


class _Quantum(NamedTuple):
    """How much is done in one turn of the event loop."""

    work_at_once: int
    work_when_behind: int
    refusals: int


# A turn of the event loop is short, so that sockets are read, and watchdogs and HTTP served, every few milliseconds.
# It is shorter still after a request of an emergency, whose next one would have to wait for the turn's end.
_USUAL_QUANTUM, _SHORT_QUANTUM = _Quantum(48, 12, 32), _Quantum(4, 3, 6)
_SHORT_FOR = 0.03  # seconds
_WORK_OF_NEW = 4  # it brings further requests after it
_CALM_AFTER = 1  # seconds without a refusal
_CALM_WHILE_REPORTING = 3  # longer, so that a report that is eased too far is soon put right
_NEVER = float("-inf")
_CLAUSES = {"S2a": "TS 29.274 12.3.10.2.3", "S2b": "TS 29.274 12.3.10.2.3", "RADIUS": "RFC 5080 2.2.3"}


@dataclass(slots=True)
class _Waiting:
    since: float
    serve: Callable[[], None]
    trace: Trace | None
    refusal: Code | None


class Scheduler:
    """A queue for each rank.

    A burst may wait long. Once that has not been enough for a rank, it and those below it are refused early.
    """

    def __init__(self, clock: Clock, limits: Limits) -> None:
        self._now, self._limits = clock.now, limits
        self._queues: list[deque[_Waiting]] = [deque() for _ in range(LAST + 1)]
        self._count = 0
        self._budget = _USUAL_QUANTUM.work_at_once
        self._next_round: asyncio.Handle | None = None
        self._short_until = _NEVER
        self._overloaded_until = [_NEVER for _ in self._queues]  # by rank
        self.meters: dict[str, OverloadMeter] = defaultdict(lambda: OverloadMeter(clock.now))  # by node

    def __len__(self) -> int:
        return self._count

    @property
    def is_overloaded(self) -> bool:
        return self._count > 0 and self._now() < self._overloaded_until[LAST]

    def admits(self, rank: int, node: str = "") -> bool:
        """Whether a request may be served at once. If not, it must be given to `add`."""
        if self._next_round is None:
            self._next_round = asyncio.get_running_loop().call_soon(self._run_round)
        if rank >= NEW:
            self.meters[node].note_offered()
        if rank == EMERGENCY:
            self._short_until = self._now() + _SHORT_FOR
        elif self._count or self._budget <= 0:
            return False
        self._budget -= _WORK_OF_NEW if rank >= NEW else 1
        return True

    def add(
        self, rank: int, serve: Callable[[], None], trace: Trace | None = None, refusal: Code | None = None
    ) -> None:
        """Queues a request. With `refusal` it may be shed, which is to serve it with an objection in its trace."""
        self._queues[rank].append(_Waiting(self._now(), serve, trace, refusal))
        self._count += 1
        if self._count > self._limits.waiting_requests:
            lowest = next(rank for rank in range(LAST, -1, -1) if self._queues[rank])
            self._shed(lowest, f"{self._limits.waiting_requests} requests are waiting")

    def flush(self) -> None:
        """Serves all that waits, and forgets the overload."""
        for queue in self._queues:
            while queue:
                self._count -= 1
                queue.popleft().serve()
        self._overloaded_until = [_NEVER for _ in self._queues]
        for meter in self.meters.values():
            meter.clear()

    def _run_round(self) -> None:
        self._next_round, quantum = None, _SHORT_QUANTUM if self._now() < self._short_until else _USUAL_QUANTUM
        try:
            if self._count:
                self._shed_stale(quantum.refusals)
                self._serve_some(quantum.work_when_behind)
        finally:
            self._budget = quantum.work_at_once
            if self._count and self._next_round is None:
                self._next_round = asyncio.get_running_loop().call_soon(self._run_round)

    def _serve_some(self, budget: int) -> None:
        for rank, queue in enumerate(self._queues):
            while queue and budget > 0:
                budget -= _WORK_OF_NEW if rank >= NEW else 1
                self._count -= 1
                queue.popleft().serve()

    def _shed_stale(self, left: int) -> None:
        now, limits = self._now(), self._limits
        for rank in range(LAST, NEW - 1, -1):
            if queue := self._queues[rank]:
                patience = limits.overload_wait if now < self._overloaded_until[rank] else limits.burst_wait
                cause = f"the request has waited for over {patience:g} s"
                while left and queue and now - queue[0].since > patience:
                    left -= 1
                    self._shed(rank, cause)

    def _shed(self, rank: int, cause: str) -> None:
        waiting = self._queues[rank].popleft()
        self._count -= 1
        if waiting.trace and waiting.refusal:
            meter = self.meters[waiting.trace.node]
            meter.note_refused()
            calm = _CALM_WHILE_REPORTING if meter.is_reporting else _CALM_AFTER
            self._overloaded_until[rank:] = [self._now() + calm] * (LAST + 1 - rank)
            waiting.trace.objection = Shed(_overloaded(waiting.refusal, cause, waiting.trace.interface))
        waiting.serve()


@lru_cache(16, typed=True)
def _overloaded(code: Code, cause: str, interface: str) -> Decision:
    return refuse(code, f"the core is overloaded: {cause}", _CLAUSES.get(interface, "RFC 7683 8"))

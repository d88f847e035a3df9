"""The requests that wait on our side for room in an outside server's window, in the order of TS 29.273 C.2."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from corenet.journal import Caller
from corenet.profile.congestion import LOWEST_PRIORITY
from corenet.protocols.diameter import doic, epc, results
from corenet.protocols.diameter.message import Message
from corenet.runtime.clock import Clock, Timer
from corenet.runtime.limits import Limits
from corenet.transport.diameter.answers import Unsent, is_unanswered, undelivered
from corenet.transport.diameter.window import InFlight, Window

EMERGENCY, UNDER_WAY, RELEASE, NEW = range(4)  # a new session ranks at NEW plus its message's priority
_LAST = NEW + LOWEST_PRIORITY
_CALM_AFTER = 3  # seconds without a refusal
_REFUSALS_AT_ONCE = 16  # so that clearing a long queue does not hold the event loop

Send = Callable[[Message, Caller, float], asyncio.Future[Message]]  # given the time-out
Note = Callable[[Message, Caller, str], None]  # tells the journal why a request is not sent


def rank_of(request: Message, emergency: bool, is_new: bool, default_priority: int) -> int:
    if emergency:
        return EMERGENCY
    if is_new:
        return NEW + max(doic.priority_of(request, default_priority), 1)
    if "SIP-Auth-Data-Item" in request.values:  # a MAR brings further requests after it, also for a known user
        return NEW
    is_release = (
        request.get("Termination-Cause") is not None or request.get("Server-Assignment-Type") in epc.DEREGISTRATIONS
    )
    return RELEASE if is_release else UNDER_WAY


@dataclass(slots=True, eq=False)
class Outgoing:
    request: Message
    rank: int
    since: float
    timeout: float
    caller: Caller
    answer: asyncio.Future[Message]
    timer: Timer | None = None  # while it waits

    @property
    def subject(self) -> str:
        """The session, or on SWx the user. Requests about the same one keep their order."""
        return str(self.request.get("User-Name" if self.request.get("Auth-Session-State") else "Session-Id"))


class SendQueue:
    """The queue before one server.

    An emergency never waits. A release is sent however late it gets, and anything else only while it is of use.
    """

    def __init__(self, clock: Clock, limits: Limits, timeout: float, send: Send, note: Note) -> None:
        self._clock, self._now, self._limits = clock, clock.now, limits
        self._transmit, self._note = send, note
        self.window = Window(limits, timeout)
        self._queues: list[OrderedDict[Outgoing, None]] = [OrderedDict() for _ in range(_LAST + 1)]
        self._by_subject: dict[str, list[Outgoing]] = {}  # all but new sessions
        self._count = 0
        self._overloaded_until = [float("-inf") for _ in self._queues]  # by rank

    def __len__(self) -> int:
        return self._count

    def add(self, new: Outgoing) -> None:
        if new.rank == EMERGENCY or (not self._count and self.window.has_room):
            self._send(new)
            return
        if new.rank == RELEASE:  # a repetition stands for the copy that has not left yet
            for copy in [old for old in self._by_subject.get(new.subject, ()) if old.answer.done()]:
                self._remove(copy)
        self._queues[new.rank][new] = None
        self._count += 1
        new.timer = self._clock.call_later(new.timeout, self._expire, new)
        if new.rank < NEW:
            self._by_subject.setdefault(new.subject, []).append(new)
        releases, limits = len(self._queues[RELEASE]), self._limits
        if releases > limits.waiting_terminations:
            self._refuse(new, f"{limits.waiting_terminations} releases are waiting for it")
        elif self._count - releases > limits.waiting_for_peer:
            lowest = next(queue for rank in range(_LAST, 0, -1) if rank != RELEASE and (queue := self._queues[rank]))
            self._refuse(next(reversed(lowest)), f"{limits.waiting_for_peer} requests are waiting for it")
        self._move_on()

    def abandon(self, reason: str, keeps_releases: bool = False) -> None:
        for rank, queue in enumerate(self._queues):
            for outgoing in () if keeps_releases and rank == RELEASE else list(queue):
                self._remove(outgoing)
                if outgoing.answer.done() and rank == RELEASE:
                    self._note(outgoing.request, outgoing.caller, reason)
                _settle(outgoing, undelivered(outgoing.request, reason))
            self._overloaded_until[rank] = float("-inf")

    def _finish(self, outgoing: Outgoing, flight: InFlight, answered: asyncio.Future[Message]) -> None:
        if is_unanswered(answer := answered.result()):
            self.window.note_silence(flight)
        else:
            self.window.note_answer(flight, self._now())
        _settle(outgoing, answer)
        self._move_on()

    def _expire(self, outgoing: Outgoing) -> None:
        """Times a waiting request out. A release keeps its place, as it would in the server's own queue."""
        cause = f"it had no room for the request within {outgoing.timeout:g} s"
        if outgoing.rank == RELEASE:
            _settle(outgoing, undelivered(outgoing.request, f"{cause}, which is still to be sent"))
        else:
            self._refuse(outgoing, cause)

    def _move_on(self) -> None:
        if not self._count:
            return
        now, allowed, left = self._now(), self.window.allowed_time, _REFUSALS_AT_ONCE
        for rank, queue in enumerate(self._queues):
            while queue:
                first = next(iter(queue))
                patience = max(first.timeout - allowed, first.timeout / 4)
                if rank >= NEW and now < self._overloaded_until[rank]:
                    patience = min(patience, max(self._limits.overload_wait, self.window.latency))
                if rank != RELEASE and now - first.since > patience:
                    if not left:
                        return
                    left -= 1
                    self._refuse(first, f"it had no room for the request within {patience:.2g} s")
                elif self.window.has_room:
                    self._send(first)
                else:
                    break

    def _send(self, last: Outgoing) -> None:
        """Sends it after those that it must not overtake: a late deregistration would undo a new registration."""
        related = self._by_subject.get(last.subject, []) if self._by_subject else []
        for outgoing in [*(related[: related.index(last)] if last in related else related), last]:
            self._remove(outgoing)
            flight = self.window.note_sent(outgoing.request.command_code, self._now())
            answer = self._transmit(outgoing.request, outgoing.caller, outgoing.timeout)
            answer.add_done_callback(partial(self._finish, outgoing, flight))

    def _refuse(self, outgoing: Outgoing, cause: str) -> None:
        self._remove(outgoing)
        self._overloaded_until[outgoing.rank :] = [self._now() + _CALM_AFTER] * (_LAST + 1 - outgoing.rank)
        request = outgoing.request
        if outgoing.rank < NEW:  # the refusal of a new session has its own entry
            self._note(request, outgoing.caller, cause)
        values = {**results.TOO_BUSY.avps(), "Error-Message": cause}
        _settle(outgoing, Unsent(request.application_id, request.command_code, 0, values))

    def _remove(self, outgoing: Outgoing) -> None:
        if outgoing in self._queues[outgoing.rank]:
            del self._queues[outgoing.rank][outgoing]
            self._count -= 1
            if outgoing.timer:
                outgoing.timer.cancel()
            if outgoing.rank < NEW:
                self._by_subject[subject := outgoing.subject].remove(outgoing)
                if not self._by_subject[subject]:
                    del self._by_subject[subject]


def _settle(outgoing: Outgoing, answer: Message) -> None:
    if not outgoing.answer.done():
        outgoing.answer.set_result(answer)

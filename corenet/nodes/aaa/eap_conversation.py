"""An EAP conversation (RFC 3748 2) as one coroutine, which the wire cuts into several DERs and DEAs."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from corenet.journal import Trace
from corenet.policy.decision import Refused, refuse, release
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import identity_in
from corenet.runtime.clock import Clock
from corenet.runtime.eager_task import EagerTask, pause

Answer = AvpValues | asyncio.Future[AvpValues]

_log = logging.getLogger("corenet")


class Abandoned(Exception):
    """The next request did not come in time."""


class EapConversation:
    """The DERs and DEAs of one authentication. `request` and `trace` are those of the next to be answered."""

    task: EagerTask

    def __init__(self, request: Message, trace: Trace, clock: Clock, timeout: float) -> None:
        self.request, self.trace = request, trace
        self.peer: str = trace.channel.peer_identity if trace.channel else request.get("Origin-Host")
        self._clock, self._timeout = clock, timeout
        self._answer: AvpValues | BaseException | None = None
        self._waiting: list[asyncio.Future[AvpValues]] = []
        self.awaits_gateway = False  # the next request is the gateway's own word, whatever EAP it holds

    async def ask(self, values: AvpValues) -> Message:
        """Answers the present request and returns the next. Raises Abandoned."""
        self.awaits_gateway = "EAP-Payload" not in values
        self.give(values)
        timer = self._clock.call_later(self._timeout, self._time_out)
        try:
            await pause()
        finally:
            timer.cancel()
        return self.request

    def is_restarted_by(self, request: Message) -> bool:
        """Whether the request starts afresh, as an EAP-Response/Identity does that was not asked for."""
        if identity_in(request.get("EAP-Payload", b"")) is None:
            return False
        was_asked_for = self.request.get("EAP-Payload") == b"" or self.awaits_gateway
        return not was_asked_for and request.values != self.request.values

    def resume(self, request: Message, trace: Trace) -> Answer:
        """Gives the conversation its next request, and returns the answer. Raises Refused."""
        if request.values != self.request.values:  # a repetition gets the same answer (RFC 3748 4.1)
            if not self.task.is_paused:
                reason = "the previous request of this session has not been answered yet"
                raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, "RFC 3748 2"))
            self.request, self.trace, self._answer = request, trace, None
            self.task.step()
        return self.answer()

    def answer(self) -> Answer:
        """The answer to the present request. Raises what the procedure raised."""
        if self._answer is None:
            self._waiting.append(asyncio.get_running_loop().create_future())
            return self._waiting[-1]
        if isinstance(self._answer, BaseException):
            raise self._answer
        return self._answer

    def give(self, answer: AvpValues | BaseException) -> None:
        if self._answer is not None:
            if isinstance(answer, Exception) and not isinstance(answer, Refused):
                _log.error("internal error in an authentication", exc_info=answer)
            return
        self._answer = answer
        while self._waiting:
            if not (waiting := self._waiting.pop(0)).done():
                waiting.set_exception(answer) if isinstance(answer, BaseException) else waiting.set_result(answer)

    def _time_out(self) -> None:
        self.task.step(Abandoned(f"no EAP response came within {self._timeout:g} s"))


Procedure = Callable[[EapConversation], Coroutine[Any, Any, AvpValues]]


class EapConversations:
    """The unfinished authentications, by Session-Id."""

    def __init__(self, clock: Clock, timeout: float) -> None:
        self._clock, self._timeout = clock, timeout
        self._running: dict[str, EapConversation] = {}
        self._by_peer: dict[str, dict[str, None]] = {}  # the oldest first
        self.get = self._running.get

    def __len__(self) -> int:
        return len(self._running)

    def start(self, session_id: str, procedure: Procedure, request: Message, trace: Trace) -> Answer:
        """Starts a conversation, and returns its first answer. What `procedure` returns or raises is the last."""
        self.abort(session_id)
        self._running[session_id] = conversation = EapConversation(request, trace, self._clock, self._timeout)
        self._by_peer.setdefault(conversation.peer, {})[session_id] = None
        conversation.task = EagerTask(procedure(conversation), partial(self._finish, session_id, conversation))
        conversation.task.step()
        return conversation.answer()

    def abort(self, session_id: str) -> bool:
        if conversation := self._running.get(session_id):
            conversation.task.cancel()
        return conversation is not None

    def make_room_for(self, new: EapConversation) -> bool:
        """Gives up the oldest of the peer that has the most, unless the new one's peer has as many."""
        most = max(self._by_peer.values(), key=len)
        if len(most) <= len(self._by_peer[new.peer]):
            return False
        reason = "the authentication was given up: its peer has the most unfinished ones, and the place was needed"
        self._running[oldest := next(iter(most))].trace.decide(release(reason, ""))
        return self.abort(oldest)

    def cancel(self) -> None:
        for session_id in list(self._running):
            self.abort(session_id)

    def _finish(self, session_id: str, conversation: EapConversation, outcome: AvpValues | BaseException) -> None:
        del self._running[session_id], self._by_peer[conversation.peer][session_id]
        if not self._by_peer[conversation.peer]:
            del self._by_peer[conversation.peer]
        if isinstance(outcome, asyncio.CancelledError):
            reason = "the exchange was ended or begun anew meanwhile"
            outcome = Refused(refuse(results.UNABLE_TO_COMPLY, reason, "RFC 4072 2.2"))
        conversation.give(outcome)

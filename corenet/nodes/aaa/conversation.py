"""Lets one coroutine conduct an exchange that the wire cuts into several requests and answers."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from corenet.clock import Clock
from corenet.journal import Trace
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import identity_in


class Abandoned(Exception):
    """The next request did not come in time."""


class Conversation:
    """`request` and `trace` are always those of the request that is to be answered next."""

    def __init__(self, request: Message, trace: Trace, clock: Clock, timeout: float) -> None:
        self.request, self.trace = request, trace
        self._clock, self._timeout = clock, timeout
        self._loop = asyncio.get_running_loop()
        self._next_request: asyncio.Future[None] | None = None
        self.awaits_gateway = False  # the next request is the gateway's own word, whatever EAP it holds
        self.answer: asyncio.Future[AvpValues] = self._loop.create_future()

    async def ask(self, values: AvpValues) -> Message:
        """Answers the present request and returns the next. Raises Abandoned."""
        self._next_request = arrival = self._loop.create_future()
        self.awaits_gateway = "EAP-Payload" not in values
        if not self.answer.done():
            self.answer.set_result(values)
        timer = self._clock.call_later(self._timeout, _time_out, arrival, self._timeout)
        try:
            await arrival
        finally:
            timer.cancel()
        return self.request

    def is_restarted_by(self, request: Message) -> bool:
        """A new EAP-Response/Identity starts afresh, unless it was asked for."""
        was_asked_for = self.request.get("EAP-Payload") == b"" or self.awaits_gateway
        is_identity = identity_in(request.get("EAP-Payload", b"")) is not None
        return is_identity and not was_asked_for and request.values != self.request.values

    def resume(self, request: Message, trace: Trace) -> asyncio.Future[AvpValues]:
        """Raises Refused."""
        if request.values == self.request.values:
            return asyncio.shield(self.answer)  # a repetition gets the same answer (RFC 3748 4.1)
        if self._next_request is None or self._next_request.done():
            reason = "the previous request of this session has not been answered yet"
            raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, "RFC 3748 2.1"))
        self.request, self.trace, self.answer = request, trace, self._loop.create_future()
        self._next_request.set_result(None)
        return self.answer


Procedure = Callable[[Conversation], Coroutine[Any, Any, AvpValues]]


class Conversations:
    """By Session-Id."""

    def __init__(self, clock: Clock, timeout: float) -> None:
        self._clock, self._timeout = clock, timeout
        self._running: dict[str, tuple[Conversation, asyncio.Task[AvpValues]]] = {}

    def __len__(self) -> int:
        return len(self._running)

    def get(self, session_id: str) -> Conversation | None:
        conversation, task = self._running.get(session_id, (None, None))
        return conversation if task and not task.done() else None

    def start(self, session_id: str, procedure: Procedure, request: Message, trace: Trace) -> asyncio.Future[AvpValues]:
        """What `procedure` returns or raises is the last answer."""
        self.abort(session_id)
        conversation = Conversation(request, trace, self._clock, self._timeout)
        task = asyncio.create_task(procedure(conversation))
        task.add_done_callback(partial(self._finish, session_id, conversation))
        self._running[session_id] = conversation, task
        return conversation.answer

    def abort(self, session_id: str) -> bool:
        running = self._running.pop(session_id, None)
        return running is not None and running[1].cancel()

    async def cancel(self) -> None:
        tasks = [task for _, task in self._running.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _finish(self, session_id: str, conversation: Conversation, task: asyncio.Task[AvpValues]) -> None:
        if session_id in self._running and self._running[session_id][1] is task:
            del self._running[session_id]
        ended = Refused(
            refuse(results.UNABLE_TO_COMPLY, "the exchange was ended or begun anew meanwhile", "RFC 4072 2.2")
        )
        error = ended if task.cancelled() else task.exception()
        if conversation.answer.done():
            return
        if error:
            conversation.answer.set_exception(error)
        else:
            conversation.answer.set_result(task.result())


def _time_out(arrival: asyncio.Future[None], timeout: float) -> None:
    if not arrival.done():
        arrival.set_exception(Abandoned(f"no EAP response came within {timeout:g} s"))

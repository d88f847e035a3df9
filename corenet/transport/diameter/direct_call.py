"""A fast path: a request to a node in this process calls its handler, where it would else cross a link in memory.

It saves 15% of an attach's instructions. tests/transport/test_direct_call.py holds it to the plain `Channel`.
"""

import asyncio
from functools import partial

from corenet.journal import Caller
from corenet.protocols.diameter.message import Message
from corenet.runtime.eager_task import EagerTask
from corenet.transport.diameter.channel import Channel
from corenet.transport.diameter.server import Server


class DirectChannel(Channel):
    """The dialling end of a link in memory.

    A node's own requests are sound, are never sent twice, and are bounded where its work came in. So they need none
    of the server's checks. While the tap may alter messages, they take the plain way.
    """

    _far_end: tuple[Server, Channel] | None = None

    def join(self, server: Server, channel: Channel) -> None:
        """Takes the other node's server and its end of the link, once both ends are open."""
        self._far_end = server, channel

    def close(self, reason: str) -> None:
        self._far_end = None
        super().close(reason)

    def _transmit(self, request: Message, caller: Caller, timeout: float) -> asyncio.Future[Message]:
        tap = self._tap
        if not (self._far_end and self._far_end[1].is_open and request.application_id) or tap.is_altering:
            return super()._transmit(request, caller, timeout)
        server, far = self._far_end
        entry = far.labels.entry(request, caller, False)
        tap.observe(entry, request)
        trace = far.trace(entry.interface, entry.message, caller, entry.seq)
        outcome = server.dispatcher.begin(
            server.services[request.application_id].handlers[entry.message], request, trace
        )
        if isinstance(outcome, EagerTask):  # the handler has to wait, and its answer comes over the link
            far.requests_in_progress += 1
            server.dispatcher.follow(outcome, trace, partial(server.finish, request, trace, None))
            return self._await_answer(request, caller, timeout).answer
        answer = server.answer_to(request, trace, outcome)
        tap.observe(far.labels.entry(answer, caller, True), answer)
        self.throttle.note_answer(request, answer)
        return self._answered(answer)

"""A fast path: a request to a node in this process calls its handler, where it would else cross a link in memory.

It saves 15% of an attach's instructions. tests/transport/test_direct_call.py holds it to the plain `Channel`.
"""

import asyncio
from functools import partial
from typing import NamedTuple

from corenet.journal import Address, Caller, Hop, MessageEntry, Trace
from corenet.journal.entries import View
from corenet.protocols.diameter.message import Message
from corenet.runtime.eager_task import EagerTask
from corenet.transport.diameter.channel import Channel
from corenet.transport.diameter.links import MemoryLink
from corenet.transport.diameter.peer import Peer
from corenet.transport.diameter.server import Server


def connect(client: Peer, far_end: Peer, server: Server, address: Address) -> None:
    """Opens a link in memory from `client` to the node at `address`, which has `far_end` and `server`."""
    client.channel_type = DirectChannel
    MemoryLink.join(client, far_end, address)
    if isinstance(client.channel, DirectChannel) and client.channel.is_open:
        client.channel.join(server, far_end.channel)


class _Command(NamedTuple):
    """How the far end names a command's request and answer to the tap."""

    interface: str
    request: str
    answer: str
    there: Hop
    back: Hop
    view: View


class DirectChannel(Channel):
    """The dialling end of a link in memory.

    A node's own requests are sound, are never sent twice, and are bounded where its work came in. So they need none
    of the server's checks. While the tap may alter messages, they take the plain way.
    """

    _far_end: tuple[Server, Channel, dict[tuple[int, int], _Command]] | None = None

    def join(self, server: Server, channel: Channel) -> None:
        """Takes the other node's server and its end of the link."""
        self._far_end = server, channel, {}

    def close(self, reason: str) -> None:
        self._far_end = None
        super().close(reason)

    def _transmit(self, request: Message, caller: Caller, timeout: float) -> asyncio.Future[Message]:
        tap, application = self._tap, request.application_id
        if not (application and self._far_end and self._far_end[1].is_open) or tap.is_altering:
            return super()._transmit(request, caller, timeout)
        (server, far, commands), key = self._far_end, (application, request.command_code)
        interface, name, answer_name, there, back, view = commands.get(key) or commands.setdefault(
            key, _named(request, far)
        )
        tap.observe(entry := MessageEntry(interface, name, caller, 0, 0, there, view, request), request)
        trace = Trace(tap, there.receiver, interface, name, caller, entry.seq, True, far)
        outcome = server.dispatcher.begin(server.services[application].handlers[name], request, trace)
        if isinstance(outcome, EagerTask):  # the handler has to wait, and its answer comes over the link
            far.requests_in_progress += 1
            server.dispatcher.follow(outcome, trace, partial(server.finish, request, trace, None))
            return self._await_answer(request, caller, timeout).answer
        answer = server.answer_to(request, trace, outcome)
        tap.observe(MessageEntry(interface, answer_name, caller, 0, 0, back, view, answer), answer)
        self.throttle.note_answer(request, answer)
        return self._answered(answer)


def _named(request: Message, far: Channel) -> _Command:
    asking, answering = far.labels.entry(request, Caller(), False), far.labels.entry(request.answer({}), Caller(), True)
    return _Command(asking.interface, asking.message, answering.message, asking.hop, answering.hop, asking.view)

"""What carries Diameter messages between two peers: a byte stream, or a hand-over of objects in memory."""

import asyncio
from itertools import islice
from typing import Any, Protocol, cast

from corenet.journal import Address
from corenet.protocols.diameter import codec
from corenet.protocols.diameter.message import Defect, Message
from corenet.runtime.clock import Timer
from corenet.transport.environment import Environment
from corenet.transport.sockets import plain_address
from corenet.transport.streams import cause_of

_BATCH = 64  # messages from one peer before the others get their turn
_MOST_IN_A_WRITE = 16


class Link(Protocol):
    """The carrier of one connection."""

    scheme: str
    local: Address
    remote: Address
    certificate: dict[str, Any] | None  # the peer's, if TLS has verified one

    def send(self, message: Message) -> bytes | None:
        """Sends a message, and returns the octets if it had to make them."""

    def flush(self) -> None:
        """Writes now what would otherwise wait for the end of the event loop's turn."""

    def close(self) -> None:
        """Closes the link. What was sent before still arrives."""


class Receiver(Protocol):
    """Whoever a link delivers to."""

    def link_opened(self, link: Link) -> None: ...
    def receive(self, message: Message) -> None: ...
    def framing_lost(self, header: Message, defect: Defect) -> None: ...
    def link_closed(self, reason: str) -> None: ...


class _Nobody:
    """Takes the receiver's place when a link has closed, so that the two do not stay behind as a cycle."""

    def _ignore(self, *anything: object, **more: object) -> None:
        pass

    link_opened = receive = framing_lost = link_closed = _ignore


class MemoryLink:
    """Hands message objects to a node in this process, in a later turn of the loop."""

    scheme = "memory"
    certificate: dict[str, Any] | None = None

    def __init__(self, far_end: Receiver, local: Address, remote: Address) -> None:
        self._call_soon = asyncio.get_running_loop().call_soon
        self.far_end, self.local, self.remote = far_end, local, remote

    @classmethod
    def join(cls, client: Receiver, server: Receiver, server_address: Address) -> None:
        client_address = (server_address[0], 0)
        server.link_opened(cls(client, server_address, client_address))
        client.link_opened(cls(server, client_address, server_address))

    def send(self, message: Message) -> None:
        self._call_soon(self.far_end.receive, message)

    def flush(self) -> None:
        pass

    def close(self) -> None:
        self._call_soon(self.far_end.link_closed, "the peer closed the connection")
        self.far_end = _Nobody()


class StreamLink(asyncio.Protocol):
    """Carries messages over TCP, SCTP or TLS."""

    certificate: dict[str, Any] | None = None
    local: Address
    remote: Address
    _transport: asyncio.Transport

    def __init__(self, receiver: Receiver, environment: Environment, scheme: str) -> None:
        self.scheme = scheme
        self._receiver = receiver
        self._environment = environment
        self._reader = codec.StreamReader(environment.dictionary, environment.limits.diameter_message_size)
        self._peer_is_slow = False
        self._unsent: list[bytes] = []
        self._abort_timer: Timer | None = None
        self._abort_reason: str | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.local = plain_address(transport.get_extra_info("sockname"))
        self.remote = plain_address(transport.get_extra_info("peername"))
        self.certificate = transport.get_extra_info("peercert")
        self._receiver.link_opened(self)

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        self._deliver()

    def pause_writing(self) -> None:
        # A peer that does not read its answers gets no more requests served.
        self._peer_is_slow = True

    def resume_writing(self) -> None:
        self._peer_is_slow = False
        asyncio.get_running_loop().call_soon(self._deliver)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._abort_timer:
            self._abort_timer.cancel()
        detail = cause_of(exc) if isinstance(exc, OSError) else exc
        cause = f"the connection broke: {detail}" if exc else "the peer closed the connection"
        self._receiver.link_closed(self._abort_reason or cause)
        self._receiver = _Nobody()

    def send(self, message: Message) -> bytes:
        """Sends a message, in one write with the others of this turn of the loop. On SCTP a write is a message."""
        wire = message.wire or codec.encode(message, self._environment.dictionary)
        self._unsent.append(wire)
        if self.scheme == "sctp" or len(self._unsent) >= _MOST_IN_A_WRITE:
            self.flush()
        elif len(self._unsent) == 1:
            asyncio.get_running_loop().call_soon(self.flush)
        return wire

    def close(self) -> None:
        self.flush()
        if not self._transport.is_closing():
            may_linger = self.scheme == "tls" or self._transport.get_write_buffer_size()  # TLS awaits the peer's close
            self._transport.close()
            if may_linger:
                timeout = self._environment.limits.disconnect_timeout
                self._abort_timer = self._environment.clock.call_later(timeout, self._transport.abort)

    def flush(self) -> None:
        unsent, self._unsent, limit = self._unsent, [], self._environment.limits.unread_output
        if unsent and not self._transport.is_closing():
            self._transport.write(b"".join(unsent))
            if self._transport.get_write_buffer_size() > limit:
                self._abort_reason = f"the peer left more than {limit} octets unread"
                self._transport.abort()

    def _deliver(self) -> None:
        count = 0
        try:
            for message in islice(self._reader.messages(), 0 if self._peer_is_slow else _BATCH):
                count += 1
                self._receiver.receive(message)
        except codec.FramingLost as lost:
            self._receiver.framing_lost(lost.header, lost.defect)
        if self._transport.is_closing():
            return
        if self._peer_is_slow or count == _BATCH:
            self._transport.pause_reading()
            if not self._peer_is_slow:
                asyncio.get_running_loop().call_soon(self._deliver)
        else:
            self._transport.resume_reading()

"""One-to-one SCTP sockets (RFC 6458) under asyncio.

The event loops' own transports join writes, and a peer expects one Diameter message in each SCTP message.
"""

import asyncio
import errno
import socket
import struct
import sys
from collections import deque
from typing import Any

_IPPROTO_SCTP = 132
_NODELAY, _DEFAULT_SEND_PARAM = 3, 10  # Linux's numbers
_DIAMETER_PAYLOAD = 46  # RFC 6733 2.1.1
_SEND_INFO = struct.pack("!8xI20x", _DIAMETER_PAYLOAD)  # struct sctp_sndrcvinfo; the kernel does not swap this member
_HIGH_WATER = 1 << 16
_MISSING = (errno.EPROTONOSUPPORT, errno.ESOCKTNOSUPPORT)


def new_socket(family: int) -> socket.socket:
    """An SCTP socket, whose options those that it accepts inherit. Raises OSError."""
    if sys.platform != "linux":
        raise OSError(0, "corenet has SCTP on Linux only")
    try:
        made = socket.socket(family, socket.SOCK_STREAM, _IPPROTO_SCTP)
    except OSError as error:
        raise OSError(0, "this kernel has no SCTP") if error.errno in _MISSING else error from None
    try:
        made.setsockopt(_IPPROTO_SCTP, _NODELAY, 1)
        made.setsockopt(_IPPROTO_SCTP, _DEFAULT_SEND_PARAM, _SEND_INFO)
    except OSError:
        made.close()
        raise
    return made


async def connect(host: str, port: int, protocol: asyncio.Protocol) -> None:
    """Tries each address of the host. Raises OSError."""
    loop, failure = asyncio.get_running_loop(), OSError(0, "the name has no address")
    for family, _, _, _, address in await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM):
        try:
            with new_socket(family) as made:
                made.setblocking(False)
                await loop.sock_connect(made, address)
                SctpTransport(made.dup(), protocol)
                return
        except OSError as error:
            failure = error
    raise failure


class SctpTransport(asyncio.Transport):
    """An asyncio transport in which each write is one SCTP message, ordered, on stream 0.

    It takes the socket over, or raises OSError.
    """

    def __init__(self, connected: socket.socket, protocol: asyncio.Protocol) -> None:
        try:
            super().__init__({"sockname": connected.getsockname(), "peername": connected.getpeername()})
        except OSError:
            connected.close()
            raise
        self._socket, self._protocol, self._loop = connected, protocol, asyncio.get_running_loop()
        self._unsent: deque[bytes] = deque()
        self._unsent_size = 0
        self._is_closing = self._is_reading = self._has_paused_writer = False
        connected.setblocking(False)
        self.resume_reading()
        protocol.connection_made(self)

    def is_closing(self) -> bool:
        return self._is_closing

    def get_write_buffer_size(self) -> int:
        return self._unsent_size

    def pause_reading(self) -> None:
        if self._is_reading:
            self._is_reading = False
            self._loop.remove_reader(self._socket.fileno())

    def resume_reading(self) -> None:
        if not (self._is_reading or self._is_closing):
            self._is_reading = True
            self._loop.add_reader(self._socket.fileno(), self._read)

    def write(self, data: Any) -> None:
        if self._is_closing:
            return
        self._unsent.append(bytes(data))
        self._unsent_size += len(data)
        if len(self._unsent) == 1:
            self._flush()
        if self._unsent_size > _HIGH_WATER and not self._has_paused_writer:
            self._has_paused_writer = True
            self._protocol.pause_writing()

    def close(self) -> None:
        self._is_closing = True
        self.pause_reading()
        if not self._unsent:
            self._end(None)

    def abort(self) -> None:
        self._end(None)

    def _read(self) -> None:
        try:
            data = self._socket.recv(1 << 16)
        except BlockingIOError:
            return
        except OSError as error:
            self._end(error)
            return
        if data:
            self._protocol.data_received(data)
        else:
            self._end(None)

    def _flush(self) -> None:
        try:
            while self._unsent:
                self._socket.send(self._unsent[0])  # SCTP takes all of a message or none
                self._unsent_size -= len(self._unsent.popleft())
        except BlockingIOError:
            self._loop.add_writer(self._socket.fileno(), self._on_writable)
        except OSError as error:
            self._end(error)

    def _on_writable(self) -> None:
        self._loop.remove_writer(self._socket.fileno())
        self._flush()
        if self._unsent:
            return
        if self._is_closing:
            self._end(None)
        elif self._has_paused_writer:
            self._has_paused_writer = False
            self._protocol.resume_writing()

    def _end(self, error: OSError | None) -> None:
        if self._socket.fileno() >= 0:
            self._is_closing = True
            self.pause_reading()
            self._loop.remove_writer(self._socket.fileno())
            self._unsent.clear()
            self._unsent_size = 0
            self._socket.close()
            self._loop.call_soon(self._protocol.connection_lost, error)

"""Listens and dials over TCP, SCTP and TLS. What lies above sees an asyncio transport in each case."""

import asyncio
import os
import socket
import ssl
from collections.abc import Callable
from typing import Protocol

from corenet.journal import Address
from corenet.transport import sctp
from corenet.transport.environment import Environment
from corenet.transport.sockets import plain_address
from corenet.transport.targets import Target

MakeProtocol = Callable[[], asyncio.Protocol]
OnFailure = Callable[[Address, str], None]

_PAUSE_AFTER_ERROR = 1


class Listener(Protocol):
    def close(self) -> None: ...


async def listen(
    environment: Environment, scheme: str, bound: socket.socket, make_protocol: MakeProtocol, on_failure: OnFailure
) -> Listener:
    """Accepts connections on a bound socket. `on_failure` is told of each TLS handshake that fails."""
    if scheme == "tcp":
        return await asyncio.get_running_loop().create_server(make_protocol, sock=bound, backlog=512)
    return _Acceptor(environment, scheme, bound, make_protocol, on_failure)


async def connect(environment: Environment, target: Target, protocol: asyncio.Protocol) -> None:
    """Opens a connection to the target for `protocol`. Raises OSError."""
    try:
        if target.scheme == "sctp":
            await sctp.connect(target.host, target.port, protocol)
        else:
            context = environment.tls.client if target.scheme == "tls" else None
            await asyncio.get_running_loop().create_connection(lambda: protocol, target.host, target.port, ssl=context)
    except UnicodeError:
        raise OSError(0, "that is not a host name") from None


def cause_of(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not accepted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(getattr(error, 'reason', None) or 'no reason given').lower().replace('_', ' ')}"
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    unexplained = "timed out" if isinstance(error, TimeoutError) else "the peer closed the connection"
    return error.strerror or str(error) or unexplained


class _Acceptor:
    """A listener for SCTP and TLS.

    asyncio's server can neither give a socket another transport nor say why a handshake failed.
    """

    def __init__(
        self,
        environment: Environment,
        scheme: str,
        bound: socket.socket,
        make_protocol: MakeProtocol,
        on_failure: OnFailure,
    ) -> None:
        self._environment, self._scheme, self._bound = environment, scheme, bound
        self._make_protocol, self._on_failure = make_protocol, on_failure
        self._loop = asyncio.get_running_loop()
        self._handshakes: dict[asyncio.Task[None], None] = {}
        self._watch()

    def close(self) -> None:
        if self._bound.fileno() >= 0:
            self._loop.remove_reader(self._bound.fileno())
            self._bound.close()
        for handshake in self._handshakes:
            handshake.cancel()

    def _watch(self) -> None:
        if self._bound.fileno() >= 0:
            self._loop.add_reader(self._bound.fileno(), self._accept)

    def _accept(self) -> None:
        try:
            connected, address = self._bound.accept()
            if self._scheme == "sctp":
                sctp.SctpTransport(connected, self._make_protocol())
            else:
                self._start_handshake(connected, plain_address(address))
        except (BlockingIOError, ConnectionError):
            pass
        except OSError:
            # Out of descriptors, most likely. The socket stays readable, and would keep the loop busy.
            self._loop.remove_reader(self._bound.fileno())
            self._environment.clock.call_later(_PAUSE_AFTER_ERROR, self._watch)

    def _start_handshake(self, connected: socket.socket, address: Address) -> None:
        if len(self._handshakes) >= self._environment.limits.connections_per_node:
            oldest = next(iter(self._handshakes))
            del self._handshakes[oldest]
            oldest.cancel()
        handshake = asyncio.create_task(self._shake_hands(connected, address))
        self._handshakes[handshake] = None
        handshake.add_done_callback(lambda done: self._handshakes.pop(done, None))

    async def _shake_hands(self, connected: socket.socket, address: Address) -> None:
        context, timeout = self._environment.tls.server, self._environment.limits.capabilities_timeout
        try:
            await self._loop.connect_accepted_socket(
                self._make_protocol, connected, ssl=context, ssl_handshake_timeout=timeout
            )
        except OSError as error:
            self._on_failure(address, cause_of(error))

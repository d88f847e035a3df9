"""Bound sockets, with errors that say what to change."""

import errno
import os
import socket

from corenet.errors import StartupError
from corenet.journal import Address
from corenet.runtime.platforms import check_platform
from corenet.runtime.text import host_and_port, printable
from corenet.transport import sctp


class CannotListen(StartupError):
    def __init__(self, where: str, cause: str) -> None:
        super().__init__(printable(f"{where}: {cause}"))
        self.cause = cause


def bind(endpoint: str, address: Address, kind: socket.SocketKind, is_sctp: bool = False) -> socket.socket:
    check_platform()
    protocol = "SCTP" if is_sctp else "TCP" if kind == socket.SOCK_STREAM else "UDP"
    where = f"{endpoint} cannot listen on {protocol} {host_and_port(*address)}"
    try:
        family, _, _, _, resolved = socket.getaddrinfo(*address, type=kind, flags=socket.AI_PASSIVE)[0]
    except (OSError, UnicodeError):
        raise CannotListen(where, "that is not an address, nor a name that resolves") from None
    try:
        bound = sctp.new_socket(family) if is_sctp else socket.socket(family, kind)
    except OSError as error:
        raise CannotListen(where, str(error.strerror)) from None
    try:
        if family == socket.AF_INET6:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        if kind == socket.SOCK_STREAM and os.name == "posix":
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(resolved)
        if kind == socket.SOCK_STREAM and not is_sctp:
            # Connections inherit it. asyncio sets it only on a socket that was made with the protocol's number.
            bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if kind == socket.SOCK_STREAM:
            bound.listen()
    except OSError as error:
        bound.close()
        other_port = f"give --listen {endpoint}=HOST:PORT or --free-ports"
        cause = {
            errno.EADDRINUSE: f"the port is in use; stop what uses it, or {other_port}",
            errno.EACCES: f"the port needs privileges; {other_port}",
            errno.EADDRNOTAVAIL: "this machine has no such address; bind one that it has, and --advertise the other",
            errno.ENOSYS: "the kernel lacks the hash for SCTP cookies; see sysctl net.sctp.cookie_hmac_alg",
        }.get(error.errno or 0, str(error.strerror))
        raise CannotListen(where, cause) from None
    bound.setblocking(False)
    return bound


def source_for(peer: Address) -> str:
    """This machine's address towards it. Raises ConnectionError."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in peer[0] else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(peer)  # sends nothing; it only picks a route
            return str(probe.getsockname()[0])
    except OSError as error:
        raise ConnectionError(f"{host_and_port(*peer)} cannot be reached: {error.strerror}") from None


def reachable(address: Address) -> Address:
    """Where a client on this machine finds a socket that may be bound to every address."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address[0], address[0]), address[1]


def plain_address(address: tuple[str, int] | None) -> Address:
    """The address without an IPv6 scope, and without the IPv6 wrapping that a dual-stack socket gives IPv4."""
    host, port = address[:2] if address else ("0.0.0.0", 0)
    return host.removeprefix("::ffff:") if "." in host else host.partition("%")[0], port

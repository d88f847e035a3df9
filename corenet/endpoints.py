"""Where the core listens."""

import ipaddress
import re
import socket
from collections.abc import Mapping
from typing import NamedTuple

from corenet.errors import StartupError
from corenet.journal import Address
from corenet.text import quoted, suggestion
from corenet.transport.sockets import bind


class EndpointKind(NamedTuple):
    port: int
    scheme: str
    serves: str


ENDPOINTS = {
    "aaa": EndpointKind(3868, "tcp", "SWm, STa, S6b"),
    "hss": EndpointKind(3869, "tcp", "SWx"),
    "eir": EndpointKind(3870, "tcp", "S13"),
    "pcrf": EndpointKind(3871, "tcp", "Gx, Rx"),
    "pgw": EndpointKind(2123, "udp", "S2a, S2b"),
    "pgw-u": EndpointKind(2152, "udp", "GTP-U"),
    "radius": EndpointKind(1812, "udp", "RADIUS"),
    "radius-acct": EndpointKind(1813, "udp", "RADIUS accounting"),
    "http": EndpointKind(8080, "http", "control API"),
}

_LISTEN = re.compile(r"(?:(?P<scheme>[a-z]+)://)?(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:\[\]]*)):(?P<port>[0-9]{1,5})")


def bind_all(host: str, listen: Mapping[str, str], free_ports: bool) -> dict[str, socket.socket]:
    """All or none. Raises StartupError."""
    host = host.removeprefix("[").removesuffix("]")
    addresses = {name: (host, 0 if free_ports else kind.port) for name, kind in ENDPOINTS.items()}
    addresses |= {name: _parse(name, text, host) for name, text in listen.items()}
    bound: dict[str, socket.socket] = {}
    try:
        for name, address in addresses.items():
            bound[name] = bind(
                name, address, socket.SOCK_DGRAM if ENDPOINTS[name].scheme == "udp" else socket.SOCK_STREAM
            )
    except StartupError:
        for opened in bound.values():
            opened.close()
        raise
    return bound


def checked_address(text: str | None) -> str | None:
    try:
        address = ipaddress.ip_address(text.replace("%", " ")) if text is not None else None
    except ValueError:
        raise StartupError(f"cannot advertise {quoted(text or '')}: it is not an IP address") from None
    if address and address.is_unspecified:
        raise StartupError(f"cannot advertise {address}: give the address at which peers reach this machine")
    return str(address) if address else None


def _parse(name: str, text: str, default_host: str) -> Address:
    if name not in ENDPOINTS:
        raise StartupError(f"there is no endpoint {quoted(name)}; {suggestion(name, ENDPOINTS)}")
    kind, parts = ENDPOINTS[name], _LISTEN.fullmatch(text)
    if parts is None or int(parts["port"]) > 65535:
        examples = f"{name}=127.0.0.1:{kind.port} or {name}=[::1]:{kind.port}"
        raise StartupError(f"{name} cannot listen on {quoted(text)}: write HOST:PORT, like {examples}")
    if parts["scheme"] not in (None, kind.scheme):
        raise StartupError(f"{name} cannot listen on {quoted(text)}: it speaks {kind.scheme} only")
    return parts["ipv6"] or parts["host"] or default_host, int(parts["port"])

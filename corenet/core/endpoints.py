"""Where the core listens."""

import ipaddress
import re
import socket
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from corenet.errors import StartupError
from corenet.journal import Address
from corenet.nodes.catalogue import EndpointKind
from corenet.runtime.text import quoted, suggestion
from corenet.transport.sockets import CannotListen, bind, plain_address, reachable
from corenet.transport.targets import SCHEMES, Target

_ATTEMPTS_AT_A_FREE_PORT = 20
_LISTEN = re.compile(r"(?:(?P<scheme>[a-z]+)://)?(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:\[\]]*)):(?P<port>[0-9]{1,5})")


class Listening(NamedTuple):
    scheme: str
    socket: socket.socket
    address: Address


class Endpoints:
    """The sockets of the nodes that run. It binds all or none, and raises StartupError."""

    def __init__(
        self,
        kinds: Mapping[str, EndpointKind],
        nodes: Sequence[str],
        host: str,
        listen: Mapping[str, str | Sequence[str]],
        free_ports: bool,
    ) -> None:
        self._kinds = {name: kind for name, kind in kinds.items() if kind.node is None or kind.node in nodes}
        for name in listen:
            if name not in kinds:
                raise StartupError(f"there is no endpoint {quoted(name)}; {suggestion(name, kinds)}")
            if name not in self._kinds:
                raise StartupError(f"{name} cannot listen, since --nodes leaves {kinds[name].node} out")
        host = host.removeprefix("[").removesuffix("]")
        self.listening: dict[str, list[Listening]] = {name: [] for name in self._kinds}  # the plainest scheme first
        self.sctp_problem: str | None = None
        with ExitStack() as stack:
            stack.callback(self.close)
            for name, kind in self._kinds.items():
                texts = listen.get(name) or f":{0 if free_ports else kind.port}"
                self._bind_endpoint(name, kind, [texts] if isinstance(texts, str) else texts, host)
            stack.pop_all()

    def socket(self, name: str) -> socket.socket:
        return self.listening[name][0].socket

    def url_of(self, name: str, advertised: str | None) -> str | None:
        """The URL at which another process dials an endpoint."""
        if name not in self.listening:
            return None
        scheme, _, address = self.listening[name][0]
        return str(Target(scheme, advertised or reachable(address)[0], address[1]))

    def close(self) -> None:
        for sockets in self.listening.values():
            for listening in sockets:
                listening.socket.close()

    def to_json(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"host": first.address[0], "port": first.address[1], "transport": first.scheme}
            | {"serves": self._kinds[name].serves}
            | ({"also": [str(Target(other.scheme, *other.address)) for other in others]} if others else {})
            for name, (first, *others) in self.listening.items()
        }

    def _bind_endpoint(self, name: str, kind: EndpointKind, texts: Sequence[str], host: str) -> None:
        texts = texts if kind.scheme == "tcp" else texts[-1:]  # only a Diameter endpoint has several sockets
        for scheme, address in [_parse(name, kind, text, host) for text in texts]:
            if name == "dns":
                self._bind_udp_and_tcp(name, address)
                continue
            bound = self._bind(name, scheme or kind.scheme, address)
            if scheme is None and kind.scheme == "tcp":
                try:
                    self._bind(name, "sctp", bound)
                except CannotListen as error:
                    self.sctp_problem = self.sctp_problem or error.cause
        if kind.scheme == "tcp":
            self.listening[name].sort(key=lambda listening: SCHEMES.index(listening.scheme))

    def _bind_udp_and_tcp(self, name: str, address: Address) -> None:
        """Binds one port for both. A port that is free for the one may be taken for the other."""
        for attempts_left in reversed(range(1 if address[1] else _ATTEMPTS_AT_A_FREE_PORT)):
            bound = self._bind(name, "udp", address)
            try:
                self._bind(name, "tcp", bound)
                return
            except CannotListen:
                self.listening[name].pop().socket.close()
                if not attempts_left:
                    raise

    def _bind(self, name: str, scheme: str, address: Address) -> Address:
        bound = bind(name, address, socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM, scheme == "sctp")
        self.listening[name].append(Listening(scheme, bound, plain_address(bound.getsockname())))
        return self.listening[name][-1].address


def checked_address(text: str | None) -> str | None:
    try:
        address = ipaddress.ip_address(text.replace("%", " ")) if text is not None else None
    except ValueError:
        raise StartupError(f"cannot advertise {quoted(text or '')}: it is not an IP address") from None
    if address and address.is_unspecified:
        raise StartupError(f"cannot advertise {address}: give the address at which peers reach this machine")
    return str(address) if address else None


def _parse(name: str, kind: EndpointKind, text: str, default_host: str) -> tuple[str | None, Address]:
    parts, schemes = _LISTEN.fullmatch(text), SCHEMES if kind.scheme == "tcp" else (kind.scheme,)
    if parts is None or int(parts["port"]) > 65535:
        examples = f"{name}=127.0.0.1:{kind.port} or {name}=[::1]:{kind.port}"
        raise StartupError(f"{name} cannot listen on {quoted(text)}: write HOST:PORT, like {examples}")
    if parts["scheme"] not in (None, *schemes):
        raise StartupError(f"{name} cannot listen on {quoted(text)}: it speaks {', '.join(schemes)} only")
    return parts["scheme"], (parts["ipv6"] or parts["host"] or default_host, int(parts["port"]))

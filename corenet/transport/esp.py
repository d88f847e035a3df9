"""ESP directly in IP, which takes a raw socket and so privileges."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress

_ESP, _BATCH = 50, 64


def _raw_socket(host: str) -> socket.socket:
    return socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_RAW, _ESP)


def has_raw_sockets() -> bool:
    with suppress(OSError), _raw_socket("0.0.0.0"):
        return True
    return False


class EspSocket:
    """Sends and receives ESP at one address. It gets a copy of all ESP to that address, also of other programs'."""

    def __init__(self, bound: socket.socket, receive: Callable[[bytes], None]) -> None:
        self._socket, self._receive = bound, receive
        asyncio.get_running_loop().add_reader(bound.fileno(), self._read)

    @classmethod
    def open(cls, host: str, receive: Callable[[bytes], None]) -> "EspSocket | None":
        """None if this process may not have one."""
        try:
            raw = _raw_socket(host)
        except OSError:
            return None
        try:
            raw.bind((host, 0))
        except OSError:
            raw.close()
            return None
        raw.setblocking(False)
        return cls(raw, receive)

    def send(self, wire: bytes, host: str) -> None:
        with suppress(OSError):  # it is lost, as any packet may be
            self._socket.sendto(wire, (host, 0))

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())
            self._socket.close()

    def _read(self) -> None:
        for _ in range(_BATCH):
            try:
                data = self._socket.recv(65535)
            except OSError:
                return
            has_ip_header = self._socket.family == socket.AF_INET
            self._receive(data[4 * (data[0] & 0xF) :] if has_ip_header else data)

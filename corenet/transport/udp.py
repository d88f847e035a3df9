"""A UDP socket that knows which of its addresses a datagram came to, and answers from that one."""

import asyncio
import socket
import struct
import sys
from collections.abc import Callable
from contextlib import suppress

from corenet.journal import Address
from corenet.transport.sockets import plain_address

_IP_PKTINFO: int | None = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))
_BATCH = 64  # datagrams before other sockets get their turn
_RECEIVE_BUFFER = 4 << 20


def _local_ipv4(info: bytes) -> bytes:
    """The local address in an in_pktinfo.

    Linux fills ipi_spec_dst, which is ours also for a broadcast; macOS fills only ipi_addr.
    """
    specific, in_header = info[4:8], info[8:12]
    return specific if any(specific) else in_header


class UdpSocket:
    def __init__(self, bound: socket.socket, receive: Callable[[bytes, Address, Address], None]) -> None:
        """Starts to read. `receive` gets the data, its source and its destination."""
        self._socket, self._receive = bound, receive
        self._unsent: list[tuple[bytes, Address, Address]] = []
        self._is_ipv6 = bound.family == socket.AF_INET6
        self.address = plain_address(bound.getsockname())
        self._is_wildcard = self.address[0] in ("0.0.0.0", "::")
        with suppress(OSError):
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        if self._is_wildcard and self._is_ipv6:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        elif self._is_wildcard and _IP_PKTINFO:
            bound.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        asyncio.get_running_loop().add_reader(bound.fileno(), self._read)

    def send(self, data: bytes, source: Address, destination: Address) -> None:
        """Sends a datagram now. What cannot be sent is lost, as any datagram may be."""
        try:
            if self._is_wildcard or self._is_ipv6:
                target = (self._in_own_family(destination[0]), destination[1])
                self._socket.sendmsg([data], self._source_option(source[0]), 0, target)
            else:
                self._socket.sendto(data, destination)
        except OSError:
            return

    def send_soon(self, data: bytes, source: Address, destination: Address) -> None:
        """Sends a datagram with the others of this turn of the loop, since waking a receiver for each is dear."""
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent.append((data, source, destination))

    def close(self) -> None:
        self._flush()
        if self._socket.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())
            self._socket.close()

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        for datagram in unsent:
            self.send(*datagram)

    def _read(self) -> None:
        for _ in range(_BATCH):
            try:
                data, options, _, source = self._socket.recvmsg(65535, 64)
            except OSError:
                return
            destination = self.address
            for _, _, info in options:
                host = socket.inet_ntop(self._socket.family, info[:16] if self._is_ipv6 else _local_ipv4(info))
                destination = plain_address((host, destination[1]))
            self._receive(data, plain_address(source) if self._is_ipv6 else source, destination)

    def _in_own_family(self, host: str) -> str:
        return f"::ffff:{host}" if self._is_ipv6 and ":" not in host else host

    def _source_option(self, host: str) -> list[tuple[int, int, bytes]]:
        if not self._is_wildcard or host == self.address[0]:
            return []
        packed = socket.inet_pton(self._socket.family, self._in_own_family(host))
        if self._is_ipv6:
            return [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, packed + bytes(4))]
        return [(socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("I4s4s", 0, packed, bytes(4)))] if _IP_PKTINFO else []

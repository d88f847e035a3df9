"""The UE as an IP host inside its tunnel: it sends and answers pings, and keeps what it receives."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from corenet.protocols.esp.association import EspError
from corenet.protocols.gtp.values import Paa, pack_address
from corenet.protocols.ip import icmp
from corenet.protocols.ip.packet import Malformed, Packet
from corenet.runtime.clock import Clock

_KEPT = 256


class Host:
    def __init__(self, clock: Clock, paa: Paa, send: Callable[[Packet], object]) -> None:
        self._clock, self._send = clock, send
        self._addresses = {4 if ":" not in address else 6: pack_address(address) for address in paa[:2] if address}
        if (ipv6 := self._addresses.get(6)) and not any(ipv6[8:]):  # only a prefix was given
            self._addresses[6] = ipv6[:8] + (2).to_bytes(8)
        self._awaited: dict[asyncio.Future[Packet], Callable[[Packet], bool]] = {}
        self.received: deque[Packet] = deque(maxlen=_KEPT)

    def address(self, version: int) -> bytes | None:
        return self._addresses.get(version)

    async def ping(self, destination: bytes, data: bytes, timeout: float, sequence: int = 1) -> bool:
        """Sends one Echo Request, and returns whether its reply came. Raises ConnectionError and EspError."""
        if (source := self.address(version := 4 if len(destination) == 4 else 6)) is None:
            raise ConnectionError(f"the tunnel has no IPv{version} address")
        self._send(request := icmp.echo_request(source, destination, data, sequence))
        reply = icmp.echo_reply(request)
        return await self.expect(lambda packet: is_same(packet, reply), timeout) is not None

    async def expect(self, is_wanted: Callable[[Packet], bool], timeout: float) -> Packet | None:
        """Waits for a packet, unless it is among those received."""
        if found := next(filter(is_wanted, self.received), None):
            return found
        arrival: asyncio.Future[Packet] = asyncio.get_running_loop().create_future()
        self._awaited[arrival] = is_wanted
        try:
            return arrival.result() if await self._clock.wait(arrival, timeout) else None
        finally:
            del self._awaited[arrival]

    def receive(self, packet: Packet) -> None:
        self.received.append(packet)
        for arrival, is_wanted in self._awaited.items():
            if not arrival.done() and is_wanted(packet):
                arrival.set_result(packet)
        is_own = packet.destination == self.address(packet.version) and not packet.fragment
        with suppress(Malformed, EspError):
            is_icmp = packet.protocol == icmp.PROTOCOL[packet.version]
            if is_own and is_icmp and icmp.type_of(packet) == icmp.ECHO_REQUEST[packet.version]:
                self._send(icmp.echo_reply(packet))


def is_same(one: Packet, other: Packet) -> bool:
    """Whether they differ at most in what a router may change."""
    return (one.source, one.destination, one.protocol, one.payload) == (
        other.source,
        other.destination,
        other.protocol,
        other.payload,
    )

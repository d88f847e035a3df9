"""GTP-U path management: finds out by Echo whether the paths that bearers use are up (TS 23.007 20.3.1)."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from corenet.journal import Address
from corenet.nodes.pgw.connections import Bearer, PdnConnection
from corenet.nodes.pgw.user_plane.drop_log import Dropped
from corenet.nodes.pgw.user_plane.sender import Sender
from corenet.protocols.gtp import gtp_u
from corenet.runtime.clock import Clock

Tunnel = tuple[PdnConnection, Bearer]


class PathManagement:
    def __init__(self, clock: Clock, sender: Sender) -> None:
        self._clock, self._sender = clock, sender
        self._sequence = 0
        self._pending: dict[tuple[str, int | None], asyncio.Future[None]] = {}  # by host and sequence number

    async def unreachable(self, connections: Iterable[PdnConnection], t3: float, n3: int) -> list[Tunnel]:
        """The tunnels whose peer does not answer Echo. Each address is asked once, however many bearers end there."""
        by_peer: dict[tuple[str | None, str | None], list[Tunnel]] = {}
        for connection in connections:
            for bearer in connection.bearers.values():
                by_peer.setdefault((bearer.peer.ipv4, bearer.peer.ipv6), []).append((connection, bearer))
        probes = {}
        for tunnels in by_peer.values():
            with suppress(Dropped):  # there is no way to ask, which the first downlink packet reports
                probes[self._is_up(*self._sender.endpoints_of(*tunnels[-1]), t3, n3)] = tunnels
        outcomes = zip(await asyncio.gather(*probes), probes.values(), strict=True)
        return [tunnel for is_up, tunnels in outcomes if not is_up for tunnel in tunnels]

    def on_response(self, response: gtp_u.Message, host: str) -> None:
        """Takes an Echo Response. Raises Dropped if it answers no request."""
        answered = self._pending.pop((host, response.sequence), None)
        if answered is None:
            raise Dropped("stray echo", f"an Echo Response from {host} answers no request", "TS 29.281 7.2.2")
        answered.set_result(None)

    async def _is_up(self, own: Address, peer: Address, t3: float, n3: int) -> bool:
        sequence = self._sequence = self._sequence + 1 & 0xFFFF
        answered = self._pending[peer[0], sequence] = asyncio.get_running_loop().create_future()
        try:
            for _ in range(n3):
                self._sender.send(gtp_u.Message(gtp_u.ECHO_REQUEST, 0, b"", sequence), own, peer)
                if await self._clock.wait(answered, t3):
                    return True
            return False
        finally:
            self._pending.pop((peer[0], sequence), None)

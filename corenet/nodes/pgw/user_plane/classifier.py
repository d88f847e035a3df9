"""Which bearer a packet belongs on (TS 23.060 15.3)."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from corenet.nodes.pgw.connections import Bearer, PdnConnection
from corenet.nodes.pgw.user_plane.pdn import Prefix
from corenet.protocols.gtp.tft import DOWNLINK, UPLINK, Flow, Ports
from corenet.protocols.ip.packet import Packet
from corenet.tables import RecentTable

_FRAGMENTED_PACKETS, _FRAGMENT_TIME = 4_096, 30

_prefix = lru_cache(maxsize=4_096)(Prefix.parse)


class _Seen(NamedTuple):
    """A packet as a filter sees it."""

    direction: int
    protocol: int
    remote: bytes
    remote_port: int | None
    local_port: int | None

    def fits(self, flow: Flow) -> bool:
        return (
            bool(flow.direction & self.direction)
            and flow.protocol in (None, self.protocol)
            and _within(self.remote_port, flow.remote_ports)
            and _within(self.local_port, flow.local_ports)
            and (flow.remote is None or _prefix(flow.remote).holds(self.remote))
        )


def _within(port: int | None, ports: Ports | None) -> bool:
    return ports is None or (port is not None and ports[0] <= port <= ports[1])


class Classifier:
    """Only a first fragment has ports. They are remembered, so that the other fragments take the same bearer."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._first_fragments: RecentTable[tuple[bytes, bytes, int, int], tuple[int, int]] = RecentTable(
            now, _FRAGMENTED_PACKETS, _FRAGMENT_TIME
        )

    def reset(self) -> None:
        self._first_fragments.clear()

    def downlink_bearer(self, connection: PdnConnection, packet: Packet) -> Bearer:
        """The one whose fitting filter has the lowest precedence, or else the default one."""
        if len(connection.bearers) == 1:
            return connection.bearers[connection.ebi]
        seen = _Seen(DOWNLINK, packet.protocol, packet.source, *self._ports(packet))
        fitting = (
            (precedence, bearer.ebi)
            for bearer in connection.bearers.values()
            for precedence, flow in bearer.filters
            if seen.fits(flow)
        )
        return connection.bearers[min(fitting, default=(0, connection.ebi))[1]]

    def admits_uplink(self, bearer: Bearer, packet: Packet) -> bool:
        if not bearer.filters:
            return True
        source_port, destination_port = self._ports(packet)
        seen = _Seen(UPLINK, packet.protocol, packet.destination, destination_port, source_port)
        return any(seen.fits(flow) for _, flow in bearer.filters)

    def _ports(self, packet: Packet) -> tuple[int | None, int | None]:
        ports = packet.ports
        if packet.fragment:
            key = packet.source, packet.destination, packet.protocol, packet.fragment.identification
            if ports:
                self._first_fragments.put(key, ports)
            ports = self._first_fragments.get(key)
        return ports or (None, None)

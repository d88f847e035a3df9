"""Whether a packet fits a flow, and so a packet filter (TS 23.060 15.3.2)."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from corenet.protocols.gtp.flows import DOWNLINK, Flow, Ports
from corenet.protocols.ip.packet import Packet
from corenet.protocols.ip.prefix import Prefix
from corenet.runtime.tables import RecentTable

_FRAGMENTED_PACKETS, _FRAGMENT_TIME = 4_096, 30
_SPI_AT = {50: 0, 51: 4}  # in the headers of ESP and AH

_prefix = lru_cache(maxsize=4_096)(Prefix.parse)


class Seen(NamedTuple):
    """A packet as a filter sees it."""

    packet: Packet
    direction: int
    remote: bytes
    remote_port: int | None
    local_port: int | None

    def fits(self, flow: Flow) -> bool:
        return (
            bool(flow.direction & self.direction)
            and flow.protocol in (None, self.packet.protocol)
            and _within(self.remote_port, flow.remote_ports)
            and _within(self.local_port, flow.local_ports)
            and (flow.remote is None or _prefix(flow.remote).holds(self.remote))
            and (flow.traffic_class is None or _has_traffic_class(self.packet, *flow.traffic_class))
            and (flow.spi is None or flow.spi == _spi_of(self.packet))
            and (flow.flow_label is None or flow.flow_label == _flow_label_of(self.packet))
        )


def _has_traffic_class(packet: Packet, value: int, mask: int) -> bool:
    own = packet.wire[1] if packet.version == 4 else int.from_bytes(packet.wire[:2]) >> 4
    return not (own ^ value) & mask


def _spi_of(packet: Packet) -> int | None:
    at = _SPI_AT.get(packet.protocol)
    if at is None or len(packet.payload) < at + 4 or (packet.fragment and not packet.fragment.is_first):
        return None
    return int.from_bytes(packet.payload[at : at + 4])


def _flow_label_of(packet: Packet) -> int | None:
    return int.from_bytes(packet.wire[:4]) & 0xFFFFF if packet.version == 6 else None


def _within(port: int | None, ports: Ports | None) -> bool:
    return ports is None or (port is not None and ports[0] <= port <= ports[1])


class FlowMatcher:
    """Shows packets as a filter sees them.

    Only a first fragment has ports. They are remembered, so that the other fragments take the same bearer.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self._first_fragments: RecentTable[tuple[bytes, bytes, int, int], tuple[int, int]] = RecentTable(
            now, _FRAGMENTED_PACKETS, _FRAGMENT_TIME
        )

    def reset(self) -> None:
        self._first_fragments.clear()

    def see(self, packet: Packet, direction: int) -> Seen:
        source_port, destination_port = self._ports(packet)
        if direction == DOWNLINK:
            return Seen(packet, direction, packet.source, source_port, destination_port)
        return Seen(packet, direction, packet.destination, destination_port, source_port)

    def _ports(self, packet: Packet) -> tuple[int | None, int | None]:
        ports = packet.ports
        if packet.fragment:
            key = packet.source, packet.destination, packet.protocol, packet.fragment.identification
            if ports:
                self._first_fragments.put(key, ports)
            ports = self._first_fragments.get(key)
        return ports or (None, None)

"""Which bearer a packet belongs on (TS 23.401 4.7.2), and whether its gate is open (TS 23.203 4.3.2)."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from corenet.nodes.pgw.bearer_binding import key_of
from corenet.nodes.pgw.connections import Bearer, PdnConnection
from corenet.nodes.pgw.user_plane.drop_log import Dropped, describe
from corenet.nodes.pgw.user_plane.pdn import Prefix
from corenet.protocols.diameter.pcc import Rule
from corenet.protocols.gtp.flows import DOWNLINK, UPLINK, Flow, Ports
from corenet.protocols.ip.packet import Packet
from corenet.runtime.tables import RecentTable
from corenet.runtime.text import quoted

_FRAGMENTED_PACKETS, _FRAGMENT_TIME = 4_096, 30
_SPI_AT = {50: 0, 51: 4}  # in the headers of ESP and AH

_prefix = lru_cache(maxsize=4_096)(Prefix.parse)


class _Seen(NamedTuple):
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

    def rule_in(self, connection: PdnConnection) -> Rule | None:
        """The fitting rule with the lowest precedence. Of two equal ones, that with a QoS of its own."""
        fitting = (rule for rule in connection.rules.values() if any(map(self.fits, rule.flows)))
        return min(fitting, key=lambda rule: (rule.precedence, rule.qos in (None, connection.qos)), default=None)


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


class Classifier:
    """Matches packets against packet filters and PCC rules.

    Only a first fragment has ports. They are remembered, so that the other fragments take the same bearer.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self._first_fragments: RecentTable[tuple[bytes, bytes, int, int], tuple[int, int]] = RecentTable(
            now, _FRAGMENTED_PACKETS, _FRAGMENT_TIME
        )

    def reset(self) -> None:
        self._first_fragments.clear()

    def downlink_bearer(self, connection: PdnConnection, packet: Packet) -> Bearer:
        """The bearer whose fitting filter has the lowest precedence, or else the default one.

        The default bearer has no filters, so a rule of its own that comes first is looked for among the rules.
        """
        default = connection.bearers[connection.ebi]
        if len(connection.bearers) == 1:
            return default
        seen = self._see(packet, DOWNLINK)
        fitting = (
            (one.precedence, bearer.ebi)
            for bearer in connection.bearers.values()
            for one in bearer.filters
            if seen.fits(one.flow)
        )
        bearer = connection.bearers[min(fitting, default=(0, connection.ebi))[1]]
        rule = seen.rule_in(connection) if bearer.rules else None
        return default if rule and key_of(rule.qos) in (None, key_of(connection.qos)) else bearer

    def admits_uplink(self, bearer: Bearer, packet: Packet) -> bool:
        if not bearer.filters:
            return True
        seen = self._see(packet, UPLINK)
        return any(seen.fits(one.flow) for one in bearer.filters)

    def check_gate(self, connection: PdnConnection, packet: Packet, direction: int) -> None:
        """Raises Dropped if the packet's rule has its gate closed in this direction."""
        if all(rule.gate & direction for rule in connection.rules.values()):
            return
        rule = self._see(packet, direction).rule_in(connection)
        if rule and not rule.gate & direction:
            reason = f"{describe(packet)} fits rule {quoted(rule.name)}, whose Flow-Status closes its gate"
            raise Dropped(f"gate {direction}", reason, "TS 23.203 4.3.2")

    def _see(self, packet: Packet, direction: int) -> _Seen:
        source_port, destination_port = self._ports(packet)
        if direction == DOWNLINK:
            return _Seen(packet, direction, packet.source, source_port, destination_port)
        return _Seen(packet, direction, packet.destination, destination_port, source_port)

    def _ports(self, packet: Packet) -> tuple[int | None, int | None]:
        ports = packet.ports
        if packet.fragment:
            key = packet.source, packet.destination, packet.protocol, packet.fragment.identification
            if ports:
                self._first_fragments.put(key, ports)
            ports = self._first_fragments.get(key)
        return ports or (None, None)

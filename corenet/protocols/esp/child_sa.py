"""A child SA: its two directions, and the traffic that it was agreed for (RFC 7296 2.17, RFC 4301 5)."""

from dataclasses import dataclass
from typing import NamedTuple

from corenet.protocols.esp.association import Association, OnLink, OutsideSelectors, TransitError
from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.payloads import Selector
from corenet.protocols.ikev2.selectors import admits
from corenet.protocols.ikev2.suites import ChildSuite
from corenet.protocols.ip import icmp
from corenet.protocols.ip.describe import describe
from corenet.protocols.ip.packet import ICMP, ICMPV6, Packet, is_link_scoped


class Traffic(NamedTuple):
    """The traffic selectors of this end and of the other."""

    own: tuple[Selector, ...]
    far: tuple[Selector, ...]


@dataclass(eq=False)
class ChildSa:
    suite: ChildSuite
    inbound: Association
    outbound: Association
    traffic: Traffic

    @classmethod
    def derive(
        cls, keys: Keys, suite: ChildSuite, own_spi: bytes, seed: bytes, traffic: Traffic, is_initiator: bool
    ) -> "ChildSa":
        """`seed` is any new shared secret and the two nonces. `is_initiator` of the exchange that made it."""
        size = suite.cipher.key_size + (suite.integrity.size if suite.integrity else 0)
        material = keys.child_material(seed, 2 * size)
        sending, receiving = (material[:size], material[size:])[:: 1 if is_initiator else -1]
        inbound = Association(own_spi, suite.cipher, suite.integrity, receiving)
        return cls(suite, inbound, Association(suite.peer_spi, suite.cipher, suite.integrity, sending), traffic)

    def may_send(self, packet: Packet) -> bool:
        return _fits(packet, self.traffic.own, self.traffic.far)

    def open(self, wire: bytes) -> Packet | None:
        """As `Association.open`, and the packet must fit the selectors."""
        packet = self.inbound.open(wire)
        if packet and not _fits(packet, self.traffic.far, self.traffic.own):
            raise self._misfit(packet)(f"it holds {describe(packet)}, which is outside its selectors", "RFC 4301 5.2")
        return packet

    def _misfit(self, packet: Packet) -> type[OutsideSelectors]:
        if (quoted := icmp.quoted_in(packet)) and quoted.source == packet.destination and self.may_send(quoted):
            return TransitError
        return OnLink if is_link_scoped(packet.source) or is_link_scoped(packet.destination) else OutsideSelectors


def _fits(packet: Packet, sources: tuple[Selector, ...], destinations: tuple[Selector, ...]) -> bool:
    source_port, destination_port = packet.ports or (None, None)
    if packet.protocol in (ICMP, ICMPV6) and (not packet.fragment or packet.fragment.is_first):
        source_port = destination_port = int.from_bytes(packet.payload[:2])
    return admits(sources, packet.source, packet.protocol, source_port) and admits(
        destinations, packet.destination, packet.protocol, destination_port
    )

"""The child SA of a tunnel, and during a rekeying also its successor."""

from collections.abc import Callable

from corenet.protocols.esp.association import SPI_SIZE, EspError
from corenet.protocols.esp.child_sa import ChildSa
from corenet.protocols.ip.packet import Packet
from corenet.transport.esp import EspSocket
from corenet.transport.ike import Path


class ChildSas:
    """Seals and opens a tunnel's packets. It receives on every SA, and sends on one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.raw: EspSocket | None = None  # without one, ESP goes in UDP
        self.all: list[ChildSa] = []  # the oldest first
        self.sending: ChildSa | None = None
        self.on_change: Callable[[], None] = lambda: None

    def add(self, child: ChildSa) -> None:
        self.all.append(child)
        self.sending = self.sending or child
        self.on_change()

    def send_on(self, child: ChildSa) -> None:
        """Moves the traffic to an SA that the other side is known to have, unless it is older (RFC 7296 2.8)."""
        if child is not self.sending and self.sending in self.all[: self.all.index(child)]:
            self.sending = child

    def send_on_newest(self) -> None:
        self.sending = self.all[-1] if self.all else None

    def remove(self, child: ChildSa) -> None:
        if child in self.all:
            self.all.remove(child)
            if child is self.sending:
                self.send_on_newest()
            self.on_change()

    def receiving(self, wire: bytes) -> ChildSa | None:
        return next((child for child in self.all if child.inbound.spi == wire[:SPI_SIZE]), None)

    @property
    def peer_spis(self) -> list[bytes]:
        return [child.outbound.spi for child in self.all]

    def seal(self, packet: Packet) -> bytes:
        """Raises EspError."""
        if self.sending is None:
            raise EspError("the tunnel has no child SA", "RFC 4301 5.1")
        return self.sending.outbound.seal(packet)

    def transmit(self, wire: bytes) -> None:
        """Raises EspError."""
        if self.raw:
            self.raw.send(wire, self.path.remote[0])
        elif self.path.is_marked:
            self.path.send_bare(wire)
        else:
            raise EspError("on port 500 ESP cannot go in UDP, and a raw socket needs privileges", "RFC 7296 2.23")

"""A tunnel's end on the WLAN: its sockets, and the ESP that passes them."""

import socket
from collections.abc import Callable

from corenet.access.ipsec.child_sas import ChildSas
from corenet.journal import Address
from corenet.journal.datagram_view import Datagram
from corenet.protocols.esp.association import SPI_SIZE, EspError, sequence_of
from corenet.protocols.ikev2.message import NON_ESP_MARKER, Header
from corenet.protocols.ikev2.numbers import PORT, IkeError
from corenet.protocols.ip.describe import describe
from corenet.protocols.ip.packet import Packet
from corenet.transport import ike
from corenet.transport.environment import Environment
from corenet.transport.esp import EspSocket
from corenet.transport.sockets import bind, source_for
from corenet.transport.udp import UdpSocket


class Link:
    """Hands IKE to `exchanges`, and the packets in ESP to `deliver`. It journals every datagram as it is."""

    def __init__(
        self, environment: Environment, epdg: Address, spi: bytes, deliver: Callable[[Packet], None], source: str | None
    ) -> None:
        """Binds the UDP socket. Raises ConnectionError if there is no route to `epdg`."""
        self._now, self._deliver = environment.clock.now, deliver
        udp = self._listen((source or source_for(epdg), 0))
        path = ike.Path(udp, udp.address, epdg, is_marked=epdg[1] != PORT)
        self.exchanges, self.children = ike.Exchanges(environment, path, True, spi), ChildSas(path)
        self.last_received = self.last_sent = self._now()  # of ESP
        self.has_carried_esp = False
        self.last_dropped: str | None = None  # why, of the latest ESP packet

    def carry_esp(self, in_udp: bool) -> None:
        """Lets ESP take the path of IKE: in UDP, or else directly in IP if this process may."""
        self.children.path = path = self.exchanges.path
        self._close_raw()
        if not in_udp:
            self.children.raw = EspSocket.open(path.local[0], self._receive_plain)

    def rebind(self, address: Address) -> None:
        """Goes on from another local address, and tells nobody. Raises StartupError."""
        old, udp = self.exchanges.path.udp, self._listen(address)
        old.close()
        self.exchanges.path = self.exchanges.path._replace(udp=udp, local=udp.address)
        self.carry_esp(in_udp=self.children.raw is None)

    def send(self, packet: Packet) -> bytes:
        """Sends any packet, whatever the selectors say, and returns it as ESP. Raises EspError."""
        self.transmit(wire := self.children.seal(packet), describe(packet))
        return wire

    def transmit(self, wire: bytes, summary: str) -> None:
        """Sends ESP as it is. Raises EspError."""
        self.children.transmit(wire)
        self.last_sent = self._now()
        self._record(Datagram(wire, summary), True, self.children.path, self.children.raw is None)

    def keep_alive(self) -> None:
        self.exchanges.path.send_bare(ike.KEEPALIVE)
        self.last_sent = self._now()
        self.exchanges.record_other("NAT-keepalive", Datagram(ike.KEEPALIVE), True, self.exchanges.path)

    def close(self) -> None:
        self.exchanges.path.udp.close()
        self._close_raw()

    def _listen(self, address: Address) -> UdpSocket:
        bound = bind("the UE", address, socket.SOCK_DGRAM)
        return ike.listen(bound, lambda *datagram: self.exchanges.receive(*datagram), self._receive_other)

    def _close_raw(self) -> None:
        if self.children.raw:
            self.children.raw.close()
            self.children.raw = None

    def _receive_plain(self, wire: bytes) -> None:
        if self.children.receiving(wire):
            self._receive_esp(wire, self.children.path, is_in_udp=False)

    def _receive_other(self, data: bytes, path: ike.Path) -> None:
        if path.remote[0] != self.exchanges.path.remote[0] or data == ike.KEEPALIVE:
            return
        if path.remote[1] != PORT and not data.startswith(NON_ESP_MARKER):
            self._receive_esp(data, path, is_in_udp=True)
            return
        try:
            if self.children.receiving(data):
                raise EspError("it is ESP in UDP from port 500", "RFC 7296 2.23")
            Header.decode(data.removeprefix(NON_ESP_MARKER))
        except IkeError as error:
            self.exchanges.record_other("unreadable datagram", Datagram(data, defect=error), False, path)
            self.exchanges.discard(error, path)

    def _receive_esp(self, wire: bytes, path: ike.Path, is_in_udp: bool) -> None:
        if (child := self.children.receiving(wire)) is None:
            self.last_dropped = f"the UE has no SA with the SPI {wire[:SPI_SIZE].hex()}"
            self._record(Datagram(wire, "for no SA of the UE"), False, path, is_in_udp)
            return
        try:
            packet = child.open(wire)
        except EspError as error:
            self.last_dropped = str(error)
            self._record(Datagram(wire, defect=error), False, path, is_in_udp)
            return
        self.last_received, self.last_dropped = self._now(), None
        self.children.send_on(child)
        self._record(Datagram(wire, describe(packet) if packet else "a dummy"), False, path, is_in_udp)
        if packet:
            self._deliver(packet)

    def _record(self, datagram: Datagram, is_sent: bool, path: ike.Path, is_in_udp: bool) -> None:
        self.has_carried_esp = True
        header = f"SPI {datagram.wire[:SPI_SIZE].hex()}, number {sequence_of(datagram.wire)}"
        summary = ", ".join(filter(None, (header, datagram.summary)))
        self.exchanges.record_other("ESP", datagram._replace(summary=summary), is_sent, path, is_in_udp)

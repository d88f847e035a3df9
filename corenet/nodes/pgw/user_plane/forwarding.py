"""The forwarding of user packets: what is let through, and where it goes."""

from typing import NamedTuple

from corenet.journal import Address
from corenet.nodes.pgw.connections import Bearer, Connections, PdnConnection
from corenet.nodes.pgw.user_plane import responder
from corenet.nodes.pgw.user_plane.classifier import Classifier
from corenet.nodes.pgw.user_plane.drop_log import DropLog, Dropped
from corenet.nodes.pgw.user_plane.pdn import Pdn, belongs_to, link_gateways
from corenet.nodes.pgw.user_plane.sender import Sender
from corenet.nodes.pgw.user_plane.tun import Tun
from corenet.protocols.gtp.flows import DOWNLINK, UPLINK
from corenet.protocols.gtp.values import unpack_address
from corenet.protocols.ip.describe import describe
from corenet.protocols.ip.packet import Malformed, Packet, decode, is_link_scoped
from corenet.store import Store
from corenet.transport.environment import Environment


class Delivery(NamedTuple):
    """The bearer that a downlink packet took, and where it was sent."""

    bearer: Bearer
    gateway: Address


class Router:
    """Checks user packets, and forwards them between the tunnels and the TUN device or the PGW's own responder."""

    def __init__(
        self,
        environment: Environment,
        store: Store,
        connections: Connections,
        sender: Sender,
        drop_log: DropLog,
        tun: Tun | None,
    ) -> None:
        self._store, self._connections, self._sender, self._drop_log, self._tun = (
            store,
            connections,
            sender,
            drop_log,
            tun,
        )
        self._classifier = Classifier(environment.clock.now)
        self._profile = store.profile
        self._pdns: dict[str, Pdn] = {}  # by APN, under that profile

    def reset(self) -> None:
        self._classifier.reset()

    def pdn_of(self, connection: PdnConnection) -> Pdn:
        if self._store.profile is not self._profile:
            self._profile, self._pdns = self._store.profile, {}
        if connection.apn not in self._pdns:
            self._pdns[connection.apn] = Pdn.of(self._profile, connection.apn)
        return self._pdns[connection.apn]

    def from_tunnel(self, connection: PdnConnection, bearer: Bearer, data: bytes) -> None:
        try:
            self._forward(connection, self._admit(connection, bearer, data))
        except Dropped as dropped:
            self._drop_log.drop(dropped, connection)

    def from_device(self, data: bytes) -> None:
        try:
            packet = decode(data)
        except Malformed as error:
            self._drop_log.drop(Dropped("malformed", f"a packet from the TUN device is malformed: {error}"), "tun")
            return
        if is_link_scoped(packet.source) or is_link_scoped(packet.destination):
            return  # the kernel's own solicitations and reports on the device
        connection = self._connections.at(unpack_address(packet.destination))
        try:
            if connection is None:
                raise Dropped("no connection", f"{describe(packet)} came from the TUN device, but is for no connection")
            self.to_tunnel(connection, packet)
        except Dropped as dropped:
            self._drop_log.drop(dropped, connection or "tun")

    def to_tunnel(self, connection: PdnConnection, packet: Packet) -> Delivery:
        """Sends a downlink packet on the bearer that it belongs on. Raises Dropped."""
        if not connection.bearers:
            raise Dropped("on LTE", f"{describe(packet)} is for a connection on LTE, which has no tunnel here")
        is_on_link = is_link_scoped(packet.source) or is_link_scoped(packet.destination)
        default = connection.bearers[connection.ebi]
        bearer = default if is_on_link else self._classifier.downlink_bearer(connection, packet)
        try:
            self._check_emergency(connection, packet, packet.source)
            if not is_on_link:
                self._classifier.check_gate(connection, packet, DOWNLINK)
            self._check_for_loop(bearer)
            gateway = self._sender.tunnel(connection, bearer, packet.wire)
        except Dropped:
            bearer.traffic.dropped_packets += 1
            raise
        bearer.traffic.downlink_packets += 1
        bearer.traffic.downlink_octets += len(packet.wire)
        return Delivery(bearer, gateway)

    def _admit(self, connection: PdnConnection, bearer: Bearer, data: bytes) -> Packet:
        try:
            packet = _decode_uplink(bearer, data)
            _check_source(connection, packet)
            if not is_link_scoped(packet.destination):
                self._check_emergency(connection, packet, packet.destination)
                self._check_filters(bearer, packet)
                self._classifier.check_gate(connection, packet, UPLINK)
        except Dropped:
            bearer.traffic.dropped_packets += 1
            raise
        bearer.traffic.uplink_packets += 1
        bearer.traffic.uplink_octets += len(packet.wire)
        return packet

    def _forward(self, connection: PdnConnection, packet: Packet) -> None:
        pdn, destination = self.pdn_of(connection), packet.destination
        # With a device, real servers can listen at the gateway's and the P-CSCF's addresses.
        is_emulated = self._tun is None and destination in (*pdn.gateways, *pdn.pcscf)
        if is_emulated or is_link_scoped(destination) or destination in link_gateways(connection):
            if reply := responder.answer(packet, connection, pdn):
                self.to_tunnel(connection, reply)
        elif is_link_scoped(packet.source):
            raise Dropped("scope", f"{describe(packet)} cannot leave the link with that source", "RFC 4291 2.5.6")
        elif self._tun is None:
            reason = f"{describe(packet)} has no route: without --tun, only the gateway and the P-CSCF addresses answer"
            raise Dropped("no route", reason)
        else:
            try:
                self._tun.write(packet.wire)
            except OSError as error:
                raise Dropped("device", f"the TUN device did not take {describe(packet)}: {error.strerror}") from None

    def _check_emergency(self, connection: PdnConnection, packet: Packet, remote: bytes) -> None:
        if not connection.emergency or remote in link_gateways(connection):
            return
        if not any(prefix.holds(remote) for prefix in self.pdn_of(connection).emergency_destinations):
            reason = (
                f"{describe(packet)} is on an emergency connection, and {unpack_address(remote)} is not "
                "its gateway, P-CSCF or DNS server, nor in emergency.destinations"
            )
            raise Dropped("emergency", reason, "TS 23.401 4.3.12")

    def _check_filters(self, bearer: Bearer, packet: Packet) -> None:
        if not self._classifier.admits_uplink(bearer, packet):
            reason = f"{describe(packet)} came on dedicated bearer {bearer.ebi}, but fits none of its uplink filters"
            raise Dropped(f"filters of {bearer.ebi}", reason, "TS 23.203 6.2.2.2")

    def _check_for_loop(self, bearer: Bearer) -> None:
        """Drops a packet whose tunnel ends at a UE's address: the kernel would loop it through the device for ever."""
        if self._tun and any(self._connections.at(address) for address in bearer.peer.addresses):
            raise Dropped("loop", f"the gateway's end of bearer {bearer.ebi} is the address of a UE")


def _decode_uplink(bearer: Bearer, data: bytes) -> Packet:
    try:
        return decode(data)
    except Malformed as error:
        raise Dropped("malformed", f"an uplink packet on bearer {bearer.ebi} is malformed: {error}") from None


def _check_source(connection: PdnConnection, packet: Packet) -> None:
    is_on_link = connection.ipv6 and is_link_scoped(packet.source) and packet.source[0] != 0xFF
    if not is_on_link and not belongs_to(packet.source, connection):
        given = " and ".join(filter(None, (connection.ipv4, connection.ipv6 and f"the /64 of {connection.ipv6}")))
        raise Dropped("spoofed", f"{describe(packet)} has a spoofed source: the UE was given {given}", "RFC 2827 3")

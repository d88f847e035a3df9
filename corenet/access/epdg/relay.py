"""The ePDG's end of the S2b bearers: GTP-U, and the choice of an uplink bearer (TS 29.281, TS 23.402 4.10.5.1)."""

import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from corenet.access.gateway.attachment import Attachment
from corenet.errors import StartupError
from corenet.journal import Address
from corenet.protocols.gtp import gtp_u
from corenet.protocols.gtp.flow_matching import FlowMatcher
from corenet.protocols.gtp.flows import UPLINK
from corenet.protocols.gtp.interfaces import S2B
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.tft import PacketFilter, apply_tft
from corenet.protocols.gtp.values import Fteid
from corenet.protocols.ip import packet as ip
from corenet.runtime.clock import Clock
from corenet.runtime.rate_limit import RateLimit
from corenet.transport.sockets import bind
from corenet.transport.udp import UdpSocket

_INDICATIONS_PER_SECOND = 100


class Bearer(NamedTuple):
    own_teid: int
    pgw: Fteid | None
    filters: tuple[PacketFilter, ...] = ()


class Relay:
    """Sends uplink packets to the PGW, and hands downlink ones to `to_ue`. `connections` are by their own TEID."""

    def __init__(
        self,
        clock: Clock,
        host: str,
        pgw_port: int,
        connections: Mapping[int, Attachment],
        to_ue: Callable[[Attachment, ip.Packet], None],
    ) -> None:
        self._pgw_port, self._connections, self._to_ue = pgw_port, connections, to_ue
        self._matcher, self._indications = FlowMatcher(clock.now), RateLimit(clock.now, _INDICATIONS_PER_SECOND)
        self._bearers: dict[Attachment, dict[int, Bearer]] = {}  # by EBI; the default one only if it has had a TFT
        self._dedicated: dict[int, Attachment] = {}  # by the own TEID
        self._udp = UdpSocket(_bind(host), self._receive)

    def close(self) -> None:
        self._udp.close()

    def change_bearer(self, connection: Attachment, ebi: int, members: IeValues | None) -> None:
        """Takes a Bearer Context of the PGW, or with None the bearer's end. Raises ValueError for a wrong TFT."""
        bearers = self._bearers.setdefault(connection, {})
        if members is None:
            if gone := bearers.pop(ebi, None):
                self._dedicated.pop(gone.own_teid, None)
            return
        if ebi == connection.ebi:
            bearer = bearers.get(ebi) or self.default_bearer(connection)
        else:
            bearer = bearers.get(ebi) or Bearer(members[S2B.user_role].teid, members.get(S2B.pgw_user_role))
        tft = members.get("TFT")
        bearers[ebi] = bearer if tft is None else bearer._replace(filters=apply_tft(bearer.filters, tft))
        self._dedicated[bearer.own_teid] = connection

    def forget(self, connection: Attachment) -> None:
        for bearer in self._bearers.pop(connection, {}).values():
            self._dedicated.pop(bearer.own_teid, None)

    def default_bearer(self, connection: Attachment) -> Bearer:
        members = connection.response.ies.get("Bearer Context", {}) if connection.response else {}
        return Bearer(connection.teid, members.get(S2B.pgw_user_role))

    def bearer_for(self, connection: Attachment, packet: ip.Packet) -> Bearer | None:
        """The bearer whose fitting filter comes first, or else the one without uplink filters."""
        bearers = {connection.ebi: self.default_bearer(connection)} | self._bearers.get(connection, {})
        seen = self._matcher.see(packet, UPLINK)
        fitting = [(one.precedence, ebi) for ebi in bearers for one in bearers[ebi].filters if seen.fits(one.flow)]
        if fitting:
            return bearers[min(fitting)[1]]
        default = bearers[connection.ebi]
        return None if any(one.flow.direction & UPLINK for one in default.filters) else default

    def send_uplink(self, connection: Attachment, packet: ip.Packet) -> None:
        if bearer := self.bearer_for(connection, packet):
            self.send_on(bearer, packet)

    def send_on(self, bearer: Bearer, packet: ip.Packet) -> None:
        pgw, own = bearer.pgw, self._udp.address
        host = pgw and (pgw.ipv6 if ":" in own[0] else pgw.ipv4)
        if pgw and host and len(packet.wire) <= gtp_u.LARGEST_PACKET:
            self._send(gtp_u.Message(gtp_u.G_PDU, pgw.teid, packet.wire), (host, self._pgw_port))

    def _send(self, message: gtp_u.Message, destination: Address) -> None:
        self._udp.send(gtp_u.encode(message), self._udp.address, destination)

    def _receive(self, data: bytes, source: Address, destination: Address) -> None:
        with suppress(gtp_u.Malformed, ip.Malformed):
            message = gtp_u.decode(data)
            if message.type == gtp_u.ECHO_REQUEST:
                self._send(gtp_u.echo_response(message), source)
            elif message.type != gtp_u.G_PDU:
                return
            elif connection := self._connections.get(message.teid) or self._dedicated.get(message.teid):
                self._to_ue(connection, ip.decode(message.payload))
            elif message.teid and self._indications.take():
                self._send(gtp_u.error_indication(message.teid, destination[0]), (source[0], self._pgw_port))


def _bind(host: str) -> socket.socket:
    """Binds the GTP-U port. If a PGW on this machine has that, it answers to any other that uplink comes from."""
    with suppress(StartupError):
        return bind("the ePDG", (host, gtp_u.PORT), socket.SOCK_DGRAM)
    return bind("the ePDG", (host, 0), socket.SOCK_DGRAM)

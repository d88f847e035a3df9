"""Where GTP-U messages go, and from which address."""

import socket

from corenet.journal import Address
from corenet.nodes.pgw.connections import Bearer, PdnConnection
from corenet.nodes.pgw.user_plane.drop_log import Dropped
from corenet.protocols.gtp import gtp_u
from corenet.runtime.tables import RecentTable
from corenet.runtime.text import host_and_port
from corenet.store import Store
from corenet.transport.environment import Environment
from corenet.transport.udp import UdpSocket

_WILDCARDS = ("0.0.0.0", "::")
_LOCALITY_TIME = 60


class Sender:
    """Sends GTP-U messages, and chooses the addresses and the port of each."""

    def __init__(self, environment: Environment, store: Store, udp: UdpSocket) -> None:
        self._store, self._udp = store, udp
        self._is_local: RecentTable[str, bool] = RecentTable(
            environment.clock.now, environment.limits.gtp_peers, _LOCALITY_TIME
        )

    def send(self, message: gtp_u.Message, own: Address, peer: Address) -> None:
        self._udp.send(gtp_u.encode(message), own, peer)

    def respond(self, message: gtp_u.Message, sender: Address, reached: Address) -> None:
        """Sends a response, to the request's port (TS 29.281 4.4.2.2)."""
        self.send(message, reached, sender)

    def notify(self, message: gtp_u.Message, sender: Address, reached: Address) -> None:
        """Sends an indication, to the well-known port (TS 29.281 4.4.2.4)."""
        self.send(message, reached, (sender[0], self._port(sender[0], sender[1]) or sender[1]))

    def tunnel(self, connection: PdnConnection, bearer: Bearer, packet: bytes) -> Address:
        """Sends a packet as a G-PDU, and returns where it went. Raises Dropped."""
        if len(packet) > gtp_u.LARGEST_PACKET:
            raise Dropped("too large", f"a downlink packet of {len(packet)} octets does not fit a GTP-U datagram")
        own, peer = self.endpoints_of(connection, bearer)
        self.send(gtp_u.Message(gtp_u.G_PDU, bearer.peer.teid, packet), own, peer)
        return peer

    def endpoints_of(self, connection: PdnConnection, bearer: Bearer) -> tuple[Address, Address]:
        """Our end of a bearer's tunnel and the gateway's. Raises Dropped."""
        own, host = self._hosts(connection, bearer)
        # A dedicated bearer may get downlink before it has carried any uplink.
        port = self._port(host, bearer.source_port or connection.bearers[connection.ebi].source_port)
        if port is None:
            reason = (
                f"the gateway's end of bearer {bearer.ebi}, {host_and_port(host, gtp_u.PORT)}, is the PGW's own "
                "socket; send an uplink packet first, or give the gateway another address"
            )
            raise Dropped("own socket", reason, "TS 29.281 4.4.2.3")
        return (own, 0), (host, port)

    def _hosts(self, connection: PdnConnection, bearer: Bearer) -> tuple[str, str]:
        """Our address and the gateway's, of one family."""
        bound, peer = self._udp.address[0], bearer.peer
        reached = connection.local[0]
        is_reachable = bound == "::" or (bound == "0.0.0.0" and ":" not in reached)
        own = reached if reached and is_reachable else bound
        if host := peer.ipv6 if ":" in own else peer.ipv4:
            return own, host
        if bound == "::":
            return bound, peer.addresses[0]
        reason = f"the gateway's end of bearer {bearer.ebi}, {peer.addresses[0]}, cannot be reached from {bound}"
        raise Dropped("family", f"{reason}; let pgw-u listen on an address of that family, or on [::]")

    def _port(self, host: str, source_port: int | None) -> int | None:
        if self._would_reach_itself(host):
            return source_port
        return source_port if source_port and self._store.profile.pgw.reply_to_source_port else gtp_u.PORT

    def _would_reach_itself(self, host: str) -> bool:
        bound, port = self._udp.address
        if port != gtp_u.PORT or bound not in _WILDCARDS:
            return port == gtp_u.PORT and host in (bound, *_WILDCARDS)
        is_local = self._is_local.get(host)
        if is_local is None:
            is_local = _is_on_this_machine(host)
            self._is_local.put(host, is_local)
        return is_local


def _is_on_this_machine(host: str) -> bool:
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
    except OSError:
        return False
    return True

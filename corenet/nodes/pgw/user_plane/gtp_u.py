"""The PGW's GTP-U endpoint."""

import socket
from collections.abc import Callable

from corenet.journal import Address
from corenet.nodes.pgw.connections import Bearer, Connections, PdnConnection
from corenet.nodes.pgw.user_plane.downlink import Downlink, send_downlink
from corenet.nodes.pgw.user_plane.drop_log import DropLog, Dropped
from corenet.nodes.pgw.user_plane.forwarding import Router
from corenet.nodes.pgw.user_plane.path_management import PathManagement
from corenet.nodes.pgw.user_plane.sender import Sender
from corenet.nodes.pgw.user_plane.tun import Tun
from corenet.nodes.pgw.user_plane.tun_routes import TunRoutes
from corenet.nodes.session_directory import Action, Inapplicable, Report, SessionDirectory
from corenet.policy.decision import release
from corenet.protocols.gtp import gtp_u
from corenet.runtime.rate_limit import RateLimit
from corenet.runtime.tables import RecentTable
from corenet.runtime.text import host_and_port
from corenet.store import Store
from corenet.transport.environment import Environment
from corenet.transport.udp import UdpSocket

_KNOWN_EXTENSIONS = (gtp_u.UDP_PORT_EXTENSION, gtp_u.PDCP_NUMBER_EXTENSION)  # neither asks anything of a PGW
_INDICATIONS_PER_SECOND = 100
_BEARERS_SEARCHED_PER_SECOND = 1_000_000
_LOST_BEARERS, _RELEASE_TIME = 4_096, 30
_ERROR_INDICATION = "TS 29.281 7.3.1"


class UserPlane:
    """Serves GTP-U. `bearer_lost` is told of a bearer whose tunnel the gateway no longer knows, and why."""

    def __init__(
        self,
        environment: Environment,
        store: Store,
        directory: SessionDirectory,
        connections: Connections,
        bound: socket.socket,
        tun: str | None,
        bearer_lost: Callable[[PdnConnection, Bearer, str], None],
    ) -> None:
        now = environment.clock.now
        self._connections, self._bearer_lost = connections, bearer_lost
        self._tun = None if tun is None else Tun(tun, self._on_device_packet)  # first, because it may fail
        self._routes = TunRoutes(self._tun, environment.clock, store, connections) if self._tun else None
        self._udp = UdpSocket(bound, self._on_datagram)
        self._sender, self._drop_log = Sender(environment, store, self._udp), DropLog(environment)
        self._router = Router(environment, store, connections, self._sender, self._drop_log, self._tun)
        self.path_management = PathManagement(environment.clock, self._sender)
        self._indications = RateLimit(now, _INDICATIONS_PER_SECOND)
        self._searches = RateLimit(now, _BEARERS_SEARCHED_PER_SECOND)
        self._being_released: RecentTable[int, bool] = RecentTable(now, _LOST_BEARERS, _RELEASE_TIME)  # by TEID
        self.is_down = False
        directory.actions["downlink"] = Action(True, Downlink, self._send_downlink)

    def reset(self) -> None:
        for part in (self._drop_log, self._router, self._indications, self._searches):
            part.reset()
        self._being_released.clear()

    def close(self) -> None:
        for part in (self._udp, self._routes, self._tun):
            if part:
                part.close()

    async def _send_downlink(self, connection: PdnConnection, request: Downlink) -> Report:
        if self.is_down:
            raise Inapplicable("the PGW is down")
        if connection not in self._connections:
            raise Inapplicable("the connection has ended")
        return send_downlink(self._router, connection, request)

    def _on_device_packet(self, data: bytes) -> None:
        if not self.is_down:
            self._router.from_device(data)

    def _on_datagram(self, data: bytes, source: Address, destination: Address) -> None:
        if self.is_down:
            return
        name = ""
        try:
            message = gtp_u.decode(data)
            name = message.name
            self._serve(message, source, destination)
        except gtp_u.Malformed as error:
            reason = f"a datagram from {host_and_port(*source)} is not valid GTP-U: {error}"
            clause = _ERROR_INDICATION if name else "TS 29.281 5.1"
            self._drop_log.drop(Dropped(f"malformed {name}", reason, clause), source[0], name)
        except Dropped as dropped:
            self._drop_log.drop(dropped, source[0], name)

    def _serve(self, message: gtp_u.Message, source: Address, destination: Address) -> None:
        self._check_extensions(message, source, destination)
        if message.type == gtp_u.G_PDU:
            self._on_user_packet(message, source, destination)
        elif message.type == gtp_u.ECHO_REQUEST:
            self._sender.respond(gtp_u.echo_response(message), source, destination)
        elif message.type == gtp_u.ECHO_RESPONSE:
            self.path_management.on_response(message, source[0])
        elif message.type == gtp_u.ERROR_INDICATION:
            self._on_error_indication(*gtp_u.lost_tunnel(message), source[0])
        elif message.type != gtp_u.END_MARKER:
            reason = f"the PGW does not serve GTP-U {message.name}, which came from {host_and_port(*source)}"
            raise Dropped("message type", reason, "TS 29.281 6.1")

    def _check_extensions(self, message: gtp_u.Message, source: Address, destination: Address) -> None:
        for extension in message.extensions:
            if extension.must_be_understood and extension.type not in _KNOWN_EXTENSIONS:
                if message.type in (gtp_u.G_PDU, gtp_u.ECHO_REQUEST) and self._indications.take():
                    self._sender.notify(gtp_u.supported_extensions(_KNOWN_EXTENSIONS), source, destination)
                reason = f"extension header {extension.type:#04x} from {source[0]} must be understood, and is unknown"
                raise Dropped("extension", reason, "TS 29.281 5.2.1")

    def _on_user_packet(self, message: gtp_u.Message, source: Address, destination: Address) -> None:
        tunnel = self._connections.tunnels.get(message.teid)
        if tunnel is None:
            if message.teid and self._indications.take():
                self._sender.notify(gtp_u.error_indication(message.teid, destination[0]), source, destination)
            reason = (
                f"no bearer has the TEID {message.teid:#x} that {source[0]} sent to; use the PGW's user-plane F-TEID"
            )
            raise Dropped(f"unknown TEID {message.teid}", reason, _ERROR_INDICATION)
        connection, bearer = tunnel
        bearer.source_port = source[1]
        if self._routes:
            self._routes.follow_profile()
        self._router.from_tunnel(connection, bearer, message.payload)

    def _on_error_indication(self, teid: int, address: str, sender: str) -> None:
        tunnels = self._connections.tunnels
        # They are not indexed by the gateway's TEID. What is skipped here comes again with the next downlink packet.
        if not self._searches.take(len(tunnels)):
            raise Dropped("indications", f"too many Error Indications; one from {sender} is ignored", _ERROR_INDICATION)
        lost = [
            (connection, bearer)
            for connection, bearer in tunnels.values()
            if bearer.peer.teid == teid and address in bearer.peer.addresses and sender in bearer.peer.addresses
        ]
        if not lost:
            reason = f"an Error Indication names TEID {teid:#x} at {address}, but no bearer to {sender} ends there"
            raise Dropped("stray indication", reason, _ERROR_INDICATION)
        for connection, bearer in lost:
            if not self._being_released.get(bearer.teid):
                self._being_released.put(bearer.teid, True)
                reason = f"the gateway sent an Error Indication for TEID {teid:#x}, its end of bearer {bearer.ebi}"
                self._drop_log.decide(release(reason, _ERROR_INDICATION), connection, "Error Indication")
                self._bearer_lost(connection, bearer, reason)

"""One Diameter identity with its connections. Node code sees requests and answers, never a link."""

import asyncio
import socket
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from corenet.journal import Address, Caller, Trace
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import PROXIABLE, REQUEST, AvpValues, Message
from corenet.tables import RecentTable
from corenet.transport.diameter.answers import Answers, standard_avps
from corenet.transport.diameter.channel import Channel, undelivered
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.diameter.links import MemoryLink, StreamLink
from corenet.transport.diameter.peer import Peer, State
from corenet.transport.diameter.server import Server, Service
from corenet.transport.environment import Environment
from corenet.transport.sockets import plain_address

_REMEMBERED_STATE_IDS = 4_096


class Origin(NamedTuple):
    """Who sent a request, and the way back."""

    host: str
    realm: str
    channel: Channel | None

    @classmethod
    def of(cls, request: Message, trace: Trace) -> "Origin":
        return cls(request.get("Origin-Host", ""), request.get("Origin-Realm", ""), trace.channel)


class DiameterNode:
    def __init__(self, environment: Environment, role: str, identity: str, realm: str) -> None:
        self.environment = environment
        self.role, self.identity, self.realm = role, identity, realm
        self.state_id = int(environment.clock.wall()) & 0xFFFFFFFF
        self._origin = {"Origin-Host": identity, "Origin-Realm": realm}
        self.answers = Answers(environment.dictionary, self._origin)
        self.server = Server(environment, self.answers)
        self.address: Address = ("127.0.0.1", 0)
        self.peers: dict[Peer, None] = {}
        self.diallers: dict[str, Dialler] = {}
        # Each is told an Origin-Host in lower case.
        self.on_peer_restart: Callable[[str], None] = lambda host: None
        self.on_peer_lost: Callable[[str], None] = lambda host: None  # its last connection has closed
        self._state_ids: RecentTable[str, int] = RecentTable(environment.clock.now, _REMEMBERED_STATE_IDS)
        self._is_down = False
        self._listener: asyncio.AbstractServer | None = None
        self._templates: dict[tuple[str, str], AvpValues] = {}
        # RFC 6733 3 and 8.8: the time and a random start keep these unique across a restart.
        self._end_to_end = count((self.state_id & 0xFFF) << 20 | environment.random.getrandbits(20))
        self._session_numbers = count(environment.random.getrandbits(31))

    def offer(self, service: Service) -> None:
        self.server.services[self.environment.dictionary.applications[service.application].id] = service

    async def listen(self, bound: socket.socket) -> None:
        self.address = plain_address(bound.getsockname())
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: StreamLink(self._accept(), self.environment), sock=bound, backlog=512
        )

    def dial(self, application: str, target: "Address | DiameterNode", own_node: bool = False) -> Dialler:
        """Requests of `application` go to `target`: over TCP to an address, or in memory to a node."""
        offered = [self.environment.dictionary.applications[application].id]

        def make_peer(reopened: bool) -> Peer:
            return Peer(self, offered, dials=True, journalled=not own_node, reopened=reopened)

        async def connect(peer: Peer) -> None:
            if self._is_down:
                raise OSError(0, "this node is down")
            if isinstance(target, DiameterNode):
                MemoryLink.join(peer, target._accept(), target.address)
            else:
                await asyncio.get_running_loop().create_connection(lambda: StreamLink(peer, self.environment), *target)

        self.diallers[application] = Dialler(self.environment, make_peer, connect)
        return self.diallers[application]

    def new_session_id(self) -> str:
        return f"{self.identity};{self.state_id};{next(self._session_numbers) & 0xFFFFFFFF}"

    def new_request(self, application_name: str, name: str, values: AvpValues) -> Message:
        application = self.environment.dictionary.applications[application_name]
        command = application.requests[name]
        if (application_name, name) not in self._templates:
            self._templates[application_name, name] = standard_avps(command.request, application.id, self._origin)
        flags, values = REQUEST | PROXIABLE * bool(application.id), self._templates[application_name, name] | values
        return Message(application.id, command.code, flags, values, 0, next(self._end_to_end) & 0xFFFFFFFF)

    def request(
        self,
        application: str,
        name: str,
        values: AvpValues,
        caller: Caller,
        emergency: bool = False,
        timeout: float | None = None,
    ) -> asyncio.Future[Message]:
        """Sends at once. The future always gets an answer; 3002 without Origin-Host stands for none."""
        dialler = self.diallers[application]
        request = self.new_request(application, name, values)
        if dialler.peer is None or not dialler.peer.is_usable:
            unanswered: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
            unanswered.set_result(undelivered(request, f"no {application} connection is open"))
            return unanswered
        request.values["Session-Id"] = request.values["Session-Id"] or self.new_session_id()
        request.values["Destination-Realm"] = request.values["Destination-Realm"] or dialler.peer.realm or self.realm
        if emergency:
            request.values["DRMP"] = epc.EMERGENCY_PRIORITY
        return dialler.peer.channel.request(request, caller, timeout or self.environment.limits.answer_timeout)

    def request_back(
        self, origin: Origin, application: str, name: str, values: AvpValues, caller: Caller, emergency: bool = False
    ) -> asyncio.Future[Message]:
        """A server's request to a client. The future always gets an answer, as that of `request` does."""
        address = {"Destination-Host": origin.host, "Destination-Realm": origin.realm}
        request, peer = self.new_request(application, name, address | values), self.way_back(origin)
        if peer is None:
            unanswered: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
            unanswered.set_result(undelivered(request, "no connection to it is open"))
            return unanswered
        request.values["Session-Id"] = request.values["Session-Id"] or self.new_session_id()
        if emergency:
            request.values["DRMP"] = epc.EMERGENCY_PRIORITY
        return peer.channel.request(request, caller, self.environment.limits.answer_timeout)

    def way_back(self, origin: Origin) -> Peer | None:
        """The connection that it came by; else the newest with that host, or with the agent that it came through."""
        usable = [peer for peer in reversed(self.peers) if peer.is_usable]
        same = next((peer for peer in usable if peer.channel is origin.channel), None)
        names = (origin.host.lower(), origin.channel.peer_identity if origin.channel else None)
        return same or next((peer for name in names for peer in usable if peer.channel.peer_identity == name), None)

    def admit(self, peer: Peer) -> str | None:
        """Takes a new connection in, or says why not."""
        limit = self.environment.limits.connections_per_node
        if self._is_down:
            return "this node is down"
        if len(self.peers) >= limit:
            # Connections that never say who they are must not lock out one that does.
            silent = next((other for other in self.peers if other.state is State.WAITING), None)
            if silent is None:
                return f"this node already has {limit} connections"
            silent.close("it sent no CER, and its place was needed")
        self.peers[peer] = None
        return None

    def forget(self, peer: Peer) -> None:
        self.peers.pop(peer, None)
        host = peer.channel.peer_identity
        if host and all(other.channel.peer_identity != host for other in self.peers):
            self.on_peer_lost(host)

    def note_state_id(self, host: str, state_id: int | None) -> None:
        """RFC 6733 8.16: a higher value means that the peer has lost its sessions. Zero tells nothing."""
        if state_id:
            last = self._state_ids.get(host)
            self._state_ids.put(host, state_id)
            if last is not None and state_id > last:
                self.on_peer_restart(host)

    def set_down(self, down: bool) -> None:
        """A node that is down keeps its port and its state, and closes every connection."""
        self._is_down = down
        for peer in list(self.peers) if down else ():
            peer.close("this node is down")

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        self._is_down = True
        for dialler in self.diallers.values():
            await dialler.stop()
        await self.server.reset()
        await asyncio.gather(*(peer.disconnect() for peer in list(self.peers)))

    def _accept(self) -> Peer:
        return Peer(
            self, [number for number, service in self.server.services.items() if not service.is_client], dials=False
        )

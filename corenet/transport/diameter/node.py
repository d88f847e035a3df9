"""One Diameter identity with its connections. Node code sees requests and answers, never a link."""

import asyncio
import socket
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from corenet.journal import Address, Caller, Trace
from corenet.policy.decision import discard
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.runtime.text import host_and_port
from corenet.transport import streams
from corenet.transport.diameter import direct_call
from corenet.transport.diameter.answers import Answers, Unsent, no_answer
from corenet.transport.diameter.channel import Channel
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.diameter.doic_reacting import Throttle
from corenet.transport.diameter.links import StreamLink
from corenet.transport.diameter.peer import LocalNode, Peer
from corenet.transport.diameter.peer_table import PeerTable
from corenet.transport.diameter.redirects import Redirects
from corenet.transport.diameter.requests import Requests
from corenet.transport.diameter.router import Route, Router
from corenet.transport.diameter.server import Server, Service
from corenet.transport.diameter.termination_retries import TerminationRetries
from corenet.transport.environment import Environment
from corenet.transport.sockets import plain_address
from corenet.transport.targets import Target


class Origin(NamedTuple):
    """Who sent a request, and the way back."""

    host: str
    realm: str
    channel: Channel | None

    @classmethod
    def of(cls, request: Message, trace: Trace) -> "Origin":
        """The origin of a request. The sessions that come over a connection from one client share one object."""
        channel, names = trace.channel, (request.get("Origin-Host", ""), request.get("Origin-Realm", ""))
        if not channel.is_open:
            return cls(*names, channel)
        if channel.last_origin is None or channel.last_origin[:2] != names:
            channel.last_origin = cls(*names, channel)
        origin: Origin = channel.last_origin
        return origin


class DiameterNode:
    """Listens, dials and routes for one Origin-Host."""

    def __init__(self, environment: Environment, role: str, identity: str, realm: str) -> None:
        self.environment = environment
        self.role, self.identity, self.realm = role, identity, realm
        self.state_id = int(environment.clock.wall()) & 0xFFFFFFFF
        origin = {"Origin-Host": identity, "Origin-Realm": realm}
        self.requests, self.answers = (
            Requests(environment, origin, self.state_id),
            Answers(environment.dictionary, origin),
        )
        self.server = Server(environment, role, self.answers)
        self.termination_retries = TerminationRetries(environment)
        self.overload = environment.scheduler.meters[role]
        self.address: Address = ("127.0.0.1", 0)
        self.peers = peers = PeerTable(environment.limits.connections_per_node)
        self.diallers: dict[str, Dialler] = {}  # by application, where `dial` gave it one fixed peer
        self.router = Router(environment, realm, Redirects(environment, peers, self._dial_once))
        self._routes: dict[str, list[Route]] = {}  # by application, the preferred one first
        self._outside: dict[Target, tuple[Dialler, list[int]]] = {}  # with the applications that it offers
        self._listeners: list[streams.Listener] = []
        throttle = Throttle(environment.clock.now)
        local = LocalNode(
            role,
            self.state_id,
            self.requests,
            self.answers,
            self.server,
            throttle,
            peers.admit,
            peers.note_state_id,
            peers.remove,
        )
        self._new_peer = partial(Peer, environment, local)

    def offer(self, service: Service) -> None:
        self.server.services[self.environment.dictionary.applications[service.application].id] = service

    @property
    def served_applications(self) -> list[str]:
        return [service.application for service in self.server.services.values() if not service.is_client]

    async def listen(self, bound: socket.socket, scheme: str = "tcp") -> None:
        def make_link() -> StreamLink:
            return StreamLink(self._accept(), self.environment, scheme)

        def on_failure(address: Address, cause: str) -> None:
            self._report(f"the TLS handshake with {host_and_port(*address)} failed: {cause}")

        if not self._listeners:
            self.address = plain_address(bound.getsockname())
        self._listeners.append(await streams.listen(self.environment, scheme, bound, make_link, on_failure))

    def dial(self, application: str, target: "Address | Target | DiameterNode", own_node: bool = False) -> Dialler:
        """Gives an application its only peer: over TCP to an address, or in memory to a node."""
        target = target if isinstance(target, Target | DiameterNode) else Target("tcp", *target)
        offered = [self.environment.dictionary.applications[application].id]
        make_peer = partial(self._new_peer, offered, True, not own_node)
        self.diallers[application] = Dialler(self.environment, make_peer, partial(self._open_link, target))
        return self.diallers[application]

    def connect(self, target: Target, applications: Iterable[str], role: str | None = None) -> Route:
        """Keeps one connection to an outside peer for all that is asked of it, as agents insist (RFC 6733 2.1)."""
        place = target._replace(realm=None)
        if place not in self._outside:
            offered: list[int] = []
            self._outside[place] = self._redial(place, offered, role), offered
        dialler, offered = self._outside[place]
        numbers = [self.environment.dictionary.applications[name].id for name in applications]
        offered += [number for number in numbers if number not in offered]
        return Route(target, dialler)

    def keep_open(self, target: Target, applications: Iterable[str], role: str) -> Dialler:
        """Keeps a connection to a peer that comes and goes. The caller stops the dialler."""
        return self._redial(target, [self.environment.dictionary.applications[name].id for name in applications], role)

    def add_route(self, application: str, target: Target) -> Route:
        """Gives an application one more outside peer, which is tried after those that were added before it."""
        route = self.connect(target, [application])
        self._routes.setdefault(application, []).append(route)
        return route

    def request(
        self,
        application: str,
        name: str,
        values: AvpValues,
        caller: Caller,
        emergency: bool = False,
        timeout: float | None = None,
        opens: bool = False,
    ) -> asyncio.Future[Message]:
        """Sends a client's request. The future always gets an answer; 3002 without Origin-Host stands for none.

        A request that `opens` a session may be held back from an overloaded server, which then looks like 3004.
        So does any but an emergency's that finds no room in an outside server's window.
        """
        request, is_new = self.requests.new(application, name, values), opens and not emergency
        values, timeout = request.values, timeout or self.environment.limits.answer_timeout
        values["Session-Id"] = values["Session-Id"] or self.requests.new_session_id()
        if emergency:
            values["DRMP"] = epc.EMERGENCY_PRIORITY
        dialler = self.diallers.get(application)
        if dialler and (peer := dialler.peer) and peer.is_usable:
            values["Destination-Realm"] = values["Destination-Realm"] or peer.realm or self.realm
            return peer.channel.request(request, caller, timeout, is_new)
        if routes := self._routes.get(application):
            answer = self.router.send(request, routes, caller, timeout, is_new)
            answer.add_done_callback(self._note_if_unsent)
            return answer
        problem = "connection is open" if dialler else "peer is given; see --connect"
        return no_answer(request, f"no {application} {problem}")

    def request_back(
        self,
        origin: Origin,
        application: str,
        name: str,
        values: AvpValues,
        caller: Caller,
        emergency: bool = False,
        timeout: float | None = None,
    ) -> asyncio.Future[Message]:
        """A server's request to a client. The future always gets an answer, as that of `request` does."""
        address = {"Destination-Host": origin.host, "Destination-Realm": origin.realm}
        request, peer = self.requests.new(application, name, address | values), self.way_back(origin)
        if peer is None:
            return no_answer(request, "no connection to it is open")
        request.values["Session-Id"] = request.values["Session-Id"] or self.requests.new_session_id()
        if emergency:
            request.values["DRMP"] = epc.EMERGENCY_PRIORITY
        return peer.channel.request(request, caller, timeout or self.environment.limits.answer_timeout)

    def way_back(self, origin: Origin) -> Peer | None:
        """The connection to a client: the one that it came by, or else the newest with it or with its agent."""
        is_internal = origin.channel is not None and origin.channel.internal  # a peer may claim a name of a node here
        usable = [peer for peer in reversed(self.peers) if peer.is_usable and peer.channel.internal == is_internal]
        same = next((peer for peer in usable if peer.channel is origin.channel), None)
        names = (origin.host.lower(), origin.channel.peer_identity if origin.channel else None)
        return same or next((peer for name in names for peer in usable if peer.channel.peer_identity == name), None)

    def set_down(self, down: bool) -> None:
        """Takes the node down or up. While down it keeps its port and its state, and closes every connection."""
        self.peers.is_down = down
        for peer in list(self.peers) if down else ():
            peer.close("this node is down")

    async def stop(self) -> None:
        for listener in self._listeners:
            listener.close()
        self.peers.is_down = True
        for dialler in (*self.diallers.values(), *(dialler for dialler, _ in self._outside.values())):
            await dialler.stop()
        await self.router.redirects.stop()
        self.server.reset()
        await asyncio.gather(*(peer.disconnect() for peer in list(self.peers)))
        self.termination_retries.reset()

    def _note_if_unsent(self, answer: asyncio.Future[Message]) -> None:
        if not answer.cancelled() and isinstance(answer.result(), Unsent):
            self.overload.note_refused()

    def _accept(self) -> Peer:
        return self._new_peer(
            [number for number, service in self.server.services.items() if not service.is_client], dials=False
        )

    def _redial(self, target: Target, offered: list[int], role: str | None) -> Dialler:
        make_peer = partial(self._new_peer, offered, True, True, role=role)
        dialler = Dialler(self.environment, make_peer, partial(self._open_link, target))
        dialler.on_failure = lambda problem: self._report(f"{target} is not reached, and is tried again: {problem}")
        return dialler

    def _dial_once(self, target: Target, application_id: int) -> Dialler:
        make_peer = partial(self._new_peer, [application_id], True, True)
        dialler = Dialler(self.environment, make_peer, partial(self._open_link, target), redials=False)
        dialler.on_failure = lambda problem: self._report(f"the redirect to {target} is not followed: {problem}")
        return dialler

    async def _open_link(self, target: "Target | DiameterNode", peer: Peer) -> None:
        if self.peers.is_down:
            raise OSError(0, "this node is down")
        if isinstance(target, DiameterNode):
            direct_call.connect(peer, target._accept(), target.server, target.address)
        else:
            await streams.connect(self.environment, target, StreamLink(peer, self.environment, target.scheme))

    def _report(self, problem: str) -> None:
        self.environment.decide(self.role, "base", Caller(), discard(problem, "RFC 6733 2.1"))

"""Takes a request to one of several outside peers: failover, redirects and realms (RFC 6733 5.5.4 and 6.1)."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from corenet.journal import Caller
from corenet.policy.decision import accept
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import RETRANSMITTED, Message
from corenet.runtime.tables import BoundedTable, RecentTable
from corenet.transport.diameter.answers import explain, is_unanswered, no_answer, undelivered
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.diameter.peer import Peer
from corenet.transport.diameter.redirects import Redirects
from corenet.transport.environment import Environment
from corenet.transport.targets import Target

_MOST_REDIRECTS = 3
_TRY_ANOTHER = (results.UNABLE_TO_DELIVER, results.TOO_BUSY)  # RFC 6733 7.1.3
# On these, any failure leads to the next Redirect-Host (TS 29.273 5.1.2.1.1, 7.1.2.1.1 and 9.1.2.2.1).
_ASK_EVERY_HOST = ("STa", "SWm", "S6b")


class Route(NamedTuple):
    """An outside peer that requests may go to."""

    target: Target
    dialler: Dialler


class _Way(NamedTuple):
    peer: Peer
    realm: str | None  # if the user named it
    host: str | None = None  # of the server, where it lies behind the peer
    is_redirected: bool = False  # then the host that the request names is out of date


class _Redirect(NamedTuple):
    answer: Message
    source: _Way
    asked: list[Peer]


@dataclass(slots=True)
class _Delivery:
    request: Message
    routes: Sequence[Route]
    caller: Caller
    timeout: float
    outcome: asyncio.Future[Message]
    is_new: bool
    tried: list[Peer] = field(default_factory=list)
    redirects: int = 0
    redirect: _Redirect | None = None  # the last one
    may_have_arrived: bool = False


class Router:
    """The routing of one node's requests to outside peers."""

    def __init__(self, environment: Environment, realm: str, redirects: Redirects) -> None:
        self._environment, self._realm, self.redirects = environment, realm, redirects
        now, limits = environment.clock.now, environment.limits
        # A session stays with the server that holds its state, also after a preferred peer has come back.
        self._sessions: BoundedTable[str, tuple[_Way, Dialler | None]] = BoundedTable(limits.sessions)
        # The watchdog takes a minute to give a silent peer up. Meanwhile it is asked last.
        self._slow: RecentTable[Peer, bool] = RecentTable(now, limits.connections_per_node, limits.watchdog_interval)

    def reset(self) -> None:
        self._sessions.clear()
        self._slow.clear()

    def send(
        self, request: Message, routes: Sequence[Route], caller: Caller, timeout: float, is_new: bool = False
    ) -> asyncio.Future[Message]:
        """Sends a request by the first route that is open. The future always gets an answer."""
        delivery = _Delivery(request, routes, caller, timeout, asyncio.get_running_loop().create_future(), is_new)
        way = self._next_way(delivery)
        if way is None:
            problems = "; ".join(f"{route.target}: {route.dialler.problem}" for route in routes)
            interface = self._environment.dictionary.interface(request.application_id)
            return no_answer(request, f"no {interface} connection is open ({problems})")
        task = self._environment.tasks.start(self._see_through(delivery, way, self._attempt(delivery, way)))
        task.add_done_callback(lambda done: _conclude(delivery, done))
        return delivery.outcome

    async def _see_through(self, delivery: _Delivery, way: _Way, attempt: asyncio.Future[Message]) -> Message:
        while True:
            answer = await attempt
            other = await self._other_way(delivery, way, answer)
            if other is None:
                self._remember(delivery, way, answer)
                return answer
            channel, interface = other.peer.channel, self._environment.dictionary.interface(answer.application_id)
            reason = f"{explain(answer, f'peer {way.peer.description}')}; trying {other.peer.description}"
            clause = "RFC 6733 6.1.8" if delivery.redirect else "RFC 6733 5.5.4"
            channel.trace(interface, "", delivery.caller).decide(accept(reason, clause))
            way, attempt = other, self._attempt(delivery, other)

    async def _other_way(self, delivery: _Delivery, way: _Way, answer: Message) -> _Way | None:
        if is_unanswered(answer):
            delivery.may_have_arrived = True
            self._slow.put(way.peer, True)
        if answer.result == results.REDIRECT_INDICATION and delivery.redirects < _MOST_REDIRECTS:
            delivery.redirects += 1
            delivery.redirect = _Redirect(answer, way, [])
        elif answer.result not in _TRY_ANOTHER:
            interface = self._environment.dictionary.interface(answer.application_id)
            is_final = _is_accepted(answer) or interface not in _ASK_EVERY_HOST
            return None if is_final else await self._next_redirect_host(delivery)
        return await self._next_redirect_host(delivery) or self._next_way(delivery)

    async def _next_redirect_host(self, delivery: _Delivery) -> _Way | None:
        if delivery.redirect is None:
            return None
        answer, source, asked = delivery.redirect
        if len(asked) < len(answer.all("Redirect-Host")):
            following = asyncio.ensure_future(self.redirects.follow(answer, source.peer, asked))
            try:
                in_time = await self._environment.clock.wait(following, delivery.timeout)
            finally:
                following.cancel()
            if in_time and (peer := following.result()) and peer.is_usable:
                asked.append(peer)
                return _Way(peer, source.realm, is_redirected=True)
        delivery.redirect = None
        return None

    def _next_way(self, delivery: _Delivery) -> _Way | None:
        request = delivery.request
        ways = [_Way(dialler.peer, target.realm) for target, dialler in delivery.routes if dialler.peer]
        ways.sort(key=lambda way: bool(self._slow.get(way.peer)))
        if bound := self._sessions.get(request.get("Session-Id")):
            way, dialler = bound
            ways.insert(0, way._replace(peer=dialler.peer) if dialler and dialler.peer else way)
            if way.host:  # any other agent must reach the same server
                ways = [other._replace(host=way.host) if other.peer.is_relay else other for other in ways]
        usable = (way for way in ways if way.peer.carries(request.application_id) and way.peer not in delivery.tried)
        return next(usable, None)

    def _attempt(self, delivery: _Delivery, way: _Way) -> asyncio.Future[Message]:
        request, peer = delivery.request, way.peer
        delivery.tried.append(peer)
        host = request.get("Destination-Host")
        # A relay's own realm says nothing of the server's.
        realm = request.get("Destination-Realm") or way.realm or (None if peer.is_relay else peer.realm) or self._realm
        if host and way.is_redirected:
            host, realm = (None, realm) if peer.is_relay else (peer.channel.peer_identity, peer.realm or realm)
        address = {"Destination-Realm": realm, "Destination-Host": host or way.host}
        flags = request.flags | RETRANSMITTED * delivery.may_have_arrived
        copy = replace(request, flags=flags, values=request.values | address, wire=None)
        return peer.channel.request_within_window(copy, delivery.caller, delivery.timeout, delivery.is_new)

    def _remember(self, delivery: _Delivery, way: _Way, answer: Message) -> None:
        request, server = delivery.request, answer.get("Origin-Host", "")
        if _keeps_no_state(request):
            self._sessions.pop(request.get("Session-Id"), None)
        elif _is_accepted(answer):
            dialler = next((route.dialler for route in delivery.routes if route.dialler.peer is way.peer), None)
            host = None if server.lower() == way.peer.channel.peer_identity else server or None
            self._sessions.put(request.get("Session-Id"), (way._replace(host=host), dialler))


def _is_accepted(answer: Message) -> bool:
    return answer.succeeded or answer.result == results.MULTI_ROUND_AUTH


def _keeps_no_state(request: Message) -> bool:
    """Whether the request ends its session, or never had one."""
    return (
        bool(request.get("Auth-Session-State"))  # NO_STATE_MAINTAINED
        or request.get("Termination-Cause") is not None
        or request.get("CC-Request-Type") == epc.CreditRequestType.TERMINATION_REQUEST
    )


def _conclude(delivery: _Delivery, task: asyncio.Task[Message]) -> None:
    if not delivery.outcome.done():
        failed = task.cancelled() or task.exception()
        delivery.outcome.set_result(undelivered(delivery.request, "it was given up") if failed else task.result())

"""The life of one connection: capabilities exchange, watchdog and disconnect (RFC 6733 5)."""

import asyncio
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple

from corenet.journal import Caller, Entry, Trace
from corenet.journal.trace import Incident, IncidentKind
from corenet.policy.decision import Refused, accept, discard, release
from corenet.protocols.diameter import capabilities, results, watchdog
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.grammar import first_defect
from corenet.protocols.diameter.message import REQUEST, AvpValues, Defect, Message
from corenet.protocols.diameter.watchdog import Action, Watchdog
from corenet.runtime.clock import Timer
from corenet.runtime.text import host_and_port, quoted
from corenet.transport.diameter.answers import Answers, explain, is_unanswered, refusal_for
from corenet.transport.diameter.channel import Channel
from corenet.transport.diameter.doic_reacting import Throttle
from corenet.transport.diameter.links import Link
from corenet.transport.diameter.requests import Requests
from corenet.transport.diameter.server import Server
from corenet.transport.environment import Environment
from corenet.transport.scheduler import LAST
from corenet.transport.tls import certifies

_REBOOTING = names_in("Disconnect-Cause").REBOOTING
_RELAY = 0xFFFFFFFF  # RFC 6733 2.4


class State(StrEnum):
    WAITING = "waiting"  # for CER or CEA
    OPEN = "open"
    CLOSING = "closing"
    CLOSED = "closed"


# An enumeration is slow to look into.
_WAITING, _OPEN, _CLOSED = State.WAITING, State.OPEN, State.CLOSED
_OKAY, _NOTHING = watchdog.State.OKAY, Action.NONE


class LocalNode(NamedTuple):
    """What a connection needs of the node at our end."""

    role: str
    state_id: int
    requests: Requests
    answers: Answers
    server: Server
    throttle_behind_agents: Throttle  # a report holds on each path to its sender
    admit: Callable[["Peer"], str | None]  # returns why it may not connect
    note_state_id: Callable[[str, int | None], None]
    remove: Callable[["Peer"], None]


class Peer:
    """The peer state machine of one connection. It answers the base protocol, and passes the rest to the server."""

    channel_type = Channel
    channel: Channel
    _watchdog: Watchdog

    def __init__(
        self,
        environment: Environment,
        local: LocalNode,
        offered: list[int],
        dials: bool,
        tapped: bool = True,
        reopened: bool = False,
        role: str | None = None,
    ) -> None:
        self._role = role
        self._environment, self._local = environment, local
        self._offered, self._dials, self._tapped, self._reopened = offered, dials, tapped, reopened
        self._base = self._environment.dictionary.applications["base"]
        self._timer: Timer | None = None
        self.state = State.WAITING
        self.identity: str | None = None
        self.realm: str | None = None
        self.product: str | None = None
        self.applications: list[int] = []
        self.is_relay = False
        self.has_refused_us = False
        self.settled: asyncio.Future[None] = asyncio.get_running_loop().create_future()  # usable, or closed
        self.closed: asyncio.Future[str] = asyncio.get_running_loop().create_future()  # with the reason

    @property
    def is_usable(self) -> bool:
        return self.state is _OPEN and self._watchdog.state is _OKAY

    @property
    def is_dialled_here(self) -> bool:
        return self._dials or self.channel.link.scheme == "memory"

    def carries(self, application_id: int) -> bool:
        return self.is_usable and application_id in self.applications

    def link_opened(self, link: Link) -> None:
        self.channel = self.channel_type(
            self._environment, link, self._local.role, self._role, self._tapped, self.close
        )
        timeout = self._environment.limits.capabilities_timeout
        if refusal := self._local.admit(self):
            self.close(refusal)
        elif self._dials:
            self.channel.name_peer(self._offered[0], internal=False)
            self._ask("CER", self._capabilities(), timeout).add_done_callback(self._on_capabilities_answer)
        else:
            self._set_timer(timeout, partial(self.close, f"no CER came within {timeout:g} s"))

    def link_closed(self, reason: str) -> None:
        self.close(reason)

    def receive(self, message: Message) -> None:
        if self.state is _CLOSED:
            return
        name, is_request = None if message.application_id else self._base_request_name(message), message.flags & REQUEST
        if self.state is _OPEN:
            action = self._watchdog.receive(self._environment.clock.now(), name == "DWR" and not is_request)
            if action is not _NOTHING or not self.settled.done():
                self._act(action)
        if not is_request:
            self.channel.receive_answer(message)
            return
        if name == "CER" and self.state is _WAITING:
            common = capabilities.common_applications(message, self._offered)
            ours = (message.get("Origin-Host"), message.end_to_end) in self._environment.own_requests
            self.channel.name_peer(common[0] if len(common) == 1 else None, ours)
        may_be_shed = name is None and self.state is _OPEN and self._environment.scheduler.is_overloaded
        self.channel.receive(message, self._local.server.recognise(message), self._serve, may_be_shed)

    def framing_lost(self, header: Message, defect: Defect) -> None:
        def answer(trace: Trace, request: Message) -> None:
            self._answer(request, trace, refusal_for(defect))

        if self.state is not _CLOSED and header.is_request:
            header.defects = (defect,)
            self.channel.receive(header, Caller(), answer)
        self.close(f"{defect.reason}, so the stream cannot be read further")

    async def ping(self) -> None:
        if self.is_usable:
            await self._ask("DWR", {"Origin-State-Id": self._local.state_id}, self._environment.limits.answer_timeout)

    async def disconnect(self) -> None:
        """RFC 6733 5.4."""
        if self.state is _OPEN:
            self.state = State.CLOSING
            await self._ask("DPR", {"Disconnect-Cause": _REBOOTING}, self._environment.limits.disconnect_timeout)
        self.close("this node is shutting down")

    def close(self, reason: str) -> None:
        if self.state is _CLOSED:
            return
        self.state = _CLOSED
        if self._timer:
            self._timer.cancel()
        if self._tapped:
            decision = release(f"the connection with {self.description} ended: {reason}", "RFC 6733 5.4")
            self.channel.trace("base", "", Caller()).decide(decision)
        self.channel.close(reason)
        self._local.remove(self)
        self._settle()
        self.closed.set_result(reason)

    def to_json(self) -> dict[str, Any]:
        link = self.channel.link
        return {
            "protocol": "diameter",
            "node": self._local.role,
            "role": self.channel.labels.peer_role,
            "address": host_and_port(*link.remote),
            "transport": link.scheme,
            "interfaces": [self._environment.dictionary.interface(number) for number in self.applications],
            "state": "suspect" if self.state is _OPEN and not self.is_usable else self.state.value,
            "identity": self.identity,
            "realm": self.realm,
            "product": self.product,
        }

    @property
    def description(self) -> str:
        address = host_and_port(*self.channel.link.remote)
        return f"{quoted(self.identity)} at {address}" if self.identity else address

    def _base_request_name(self, message: Message) -> str | None:
        command = None if message.application_id else self._base.commands.get(message.command_code)
        return command.request.name if command else None

    def _serve(self, trace: Trace, request: Message) -> None:
        name = None if request.application_id else self._base_request_name(request)
        if self.state is _CLOSED:
            return
        if self.state is _WAITING and name != "CER":
            trace.decide(discard("the first message on a connection must be a CER", "RFC 6733 5.6.1"))
            subject = Entry(trace.interface, trace.message, trace.caller, trace.seq or 0, 0)
            self._environment.tap.report(Incident(IncidentKind.NO_CER, subject))
            self.close("it did not start with a CER")
        elif name is None:
            self._local.server.serve(request, trace)
        elif name == "CER":
            self._on_capabilities_request(request, trace)
        elif defect := first_defect(request, self._base.requests[name], self._environment.dictionary):
            self._answer(request, trace, refusal_for(defect))
        elif trace.objection:
            self._answer(request, trace, trace.objection)
        elif name == "DWR":
            self._answer(request, trace, {"Origin-State-Id": self._local.state_id})
        elif len(scheduler := self._environment.scheduler):
            scheduler.add(LAST, partial(self._on_disconnect_request, request, trace))  # its earlier requests go first
        else:
            self._on_disconnect_request(request, trace)

    def _on_disconnect_request(self, request: Message, trace: Trace) -> None:
        if self.state is not _CLOSED:
            self._answer(request, trace, {})
            # The sender of DPR closes the connection (5.4); the timer is for one that does not.
            self.state = State.CLOSING
            self._set_timer(self._environment.limits.disconnect_timeout, partial(self.close, "the peer sent DPR"))

    def _on_capabilities_request(self, request: Message, trace: Trace) -> None:
        defect = first_defect(request, self._base.requests["CER"], self._environment.dictionary)
        defect = defect or self._unwelcome(request) or capabilities.incompatibility(request, self._offered)
        if refusal := refusal_for(defect) if defect else trace.objection:
            refusal.values |= self._capabilities()
            self._answer(request, trace, refusal)
            self.close("its CER was refused")
            return
        if self.state is _WAITING:
            self._open(request)
            self._note_connection(trace)
        self._answer(request, trace, self._capabilities())

    def _note_connection(self, trace: Trace) -> None:
        names = ", ".join(map(self._environment.dictionary.interface, self.applications))
        trace.decide(accept(f"{self.description} connected for {names}", "RFC 6733 5.3"))

    def _unwelcome(self, request: Message) -> Defect | None:
        host = request.get("Origin-Host")
        if (certificate := self.channel.link.certificate) and not self._dials and not certifies(certificate, host):
            reason = f"the client's certificate does not name {quoted(host)}"
            return Defect(results.UNKNOWN_PEER, reason, "RFC 6733 13.1")
        if self.channel.internal or self._environment.allows_peer(host):
            return None
        return Defect(results.UNKNOWN_PEER, f"{quoted(host)} is not among diameter.allowed_peers", "RFC 6733 5.3")

    def _on_capabilities_answer(self, future: asyncio.Future[Message]) -> None:
        answer = future.result()
        if not answer.succeeded:
            # TLS 1.3 refuses a client's certificate by closing after the handshake.
            self.has_refused_us = not is_unanswered(answer) or self.channel.link.scheme == "tls"
            self.close(explain(answer, "peer"))
        elif defect := capabilities.incompatibility(answer, self._offered):
            self.has_refused_us = True
            self.close(defect.reason)
        elif self.state is _WAITING:
            self._open(answer)
            if self._tapped:
                self._note_connection(self.channel.trace("base", "CEA", Caller()))

    def _open(self, theirs: Message) -> None:
        environment = self._environment
        self.identity, self.realm, self.product = map(theirs.get, ("Origin-Host", "Origin-Realm", "Product-Name"))
        self.channel.peer_identity = (self.identity or "").lower()
        self.applications = capabilities.common_applications(theirs, self._offered)
        self.is_relay = _RELAY in theirs.all("Auth-Application-Id") + theirs.all("Acct-Application-Id")
        if self.is_relay:
            self.channel.throttle = self._local.throttle_behind_agents
        self.state = _OPEN
        interval = environment.limits.watchdog_interval
        self._watchdog = Watchdog(interval, environment.random, environment.clock.now(), self._reopened)
        self._on_watchdog_timer()
        self._local.note_state_id(self.channel.peer_identity, theirs.get("Origin-State-Id"))

    def _on_watchdog_timer(self) -> None:
        if self.state is _OPEN:
            now = self._environment.clock.now()
            action = self._watchdog.expire(now)
            self._set_timer(self._watchdog.deadline - now, self._on_watchdog_timer)
            self._act(action)

    def _act(self, action: Action) -> None:
        if action is Action.SEND_WATCHDOG:
            self._ask("DWR", {"Origin-State-Id": self._local.state_id}, 3 * self._environment.limits.watchdog_interval)
        elif action is Action.FAIL_OVER:
            self.channel.give_up_on_silent_peer("the peer does not answer watchdog requests")
        elif action is Action.CLOSE:
            self.close("the peer does not answer watchdog requests (RFC 3539 3.4.1)")
        elif self.is_usable:
            self._settle()

    def _settle(self) -> None:
        if not self.settled.done():
            self.settled.set_result(None)

    def _capabilities(self) -> AvpValues:
        address = self._environment.advertised_address or self.channel.link.local[0]
        return capabilities.advertise(address, self._local.state_id, self._offered)

    def _ask(self, name: str, values: AvpValues, timeout: float) -> asyncio.Future[Message]:
        return self.channel.request(self._local.requests.new("base", name, values), Caller(), timeout)

    def _answer(self, request: Message, trace: Trace, outcome: AvpValues | Refused) -> None:
        if isinstance(outcome, Refused):
            trace.decide(outcome.decision)
        self.channel.send(self._local.answers.to(request, outcome), trace.caller)

    def _set_timer(self, delay: float, callback: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._environment.clock.call_later(delay, callback)

"""A GTPv2-C endpoint: Echo, retransmission in both directions, and dispatch (TS 29.274 7.6 and 7.7)."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

from corenet.journal import Address, Caller, Entry, Hop, MessageEntry, Trace
from corenet.journal.gtp_view import GtpView
from corenet.journal.trace import Incident, IncidentKind
from corenet.policy.decision import Refused, accept, discard, refuse
from corenet.protocols.gtp import codec
from corenet.protocols.gtp.message import IeValues, Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.overload import EMERGENCY_PRIORITY
from corenet.protocols.gtp.values import Cause
from corenet.runtime.limits import has_room
from corenet.runtime.tables import BoundedTable, RecentTable
from corenet.runtime.text import host_and_port
from corenet.transport.dispatcher import Dispatcher, Handler
from corenet.transport.environment import Environment
from corenet.transport.gtp_overload import OverloadedPeers
from corenet.transport.scheduler import EMERGENCY, NEW, UNDER_WAY, rank_of_connection
from corenet.transport.udp import UdpSocket

_VIEW = GtpView()
_hop = lru_cache(256)(Hop)  # so that the journal's entries share one
_COMMAND_BIT = 0x800000  # of a sequence number (7.6)
_INVALID_LENGTH = "TS 29.274 7.7.3"  # of the whole message


class Request(NamedTuple):
    message: Message
    source: Address
    destination: Address


class Context(NamedTuple):
    """What a node can tell about a message before any check has been made."""

    interface: str
    peer_role: str
    caller: Caller
    peer_teid: int = 0


@dataclass(slots=True)
class _Exchange:
    request_hash: int
    context: Context
    response: bytes | None = None


@dataclass(slots=True)
class _Pending:
    request: Message
    context: Context
    response: asyncio.Future[Message]
    blameless: bool = False  # if no response comes, a fault is the cause


class GtpEndpoint:
    """Sends requests, and serves those of peers.

    A handler that returns no IEs has answered a Command with the request that it triggers.
    One that raises a refusal without a cause has discarded the request.
    """

    def __init__(
        self,
        environment: Environment,
        role: str,
        bound: socket.socket,
        restart_counter: int,
        recognise: Callable[[Message], Context],
        handlers: Mapping[str, Handler[Request]],
    ) -> None:
        limits, now = environment.limits, environment.clock.now
        self._environment, self._role = environment, role
        self._recognise, self._handlers = recognise, handlers
        self.restart_counter = restart_counter
        self._exchanges: RecentTable[tuple[Address, int], _Exchange] = RecentTable(
            now, limits.remembered_answers, limits.gtp_duplicate_time
        )
        self._dispatcher: Dispatcher[Request] = Dispatcher(Cause(Causes.SYSTEM_FAILURE))
        self._pending: dict[tuple[str, int], _Pending] = {}
        self._sequence = environment.random.getrandbits(23)
        self._udp = UdpSocket(bound, self._on_datagram)
        self.address = self._udp.address
        self.peers: BoundedTable[str, tuple[int, Context]] = BoundedTable(limits.gtp_peers)  # port, by host
        self.overloaded_peers = OverloadedPeers(now, limits.gtp_peers)
        self.is_down = False
        self.add_to_response: Callable[[str, IeValues], None] = lambda name, ies: None
        self.on_message: Callable[[Request], None] = lambda request: None

    async def request(
        self,
        request: Message,
        destination: Address,
        context: Context,
        source: Address | None = None,
        timers: tuple[float, int] | None = None,
        sequence: int | None = None,
    ) -> Message | None:
        """Sends it every T3, N3 times. Returns the response, or the request that a Command triggers; or None.

        A response that has to be discarded ends the retransmissions too, and is returned without its IEs (7.7.1).
        """
        environment = self._environment
        t3, n3 = timers or (environment.limits.gtp_retransmit_interval, environment.limits.gtp_attempts)
        self._sequence = self._sequence + 1 & _COMMAND_BIT - 1
        own_sequence = self._sequence | _COMMAND_BIT * request.type.name.endswith("Command")
        request.sequence = own_sequence if sequence is None else sequence
        response: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        key, pending = (destination[0], request.sequence), _Pending(request, context, response)
        self._pending[key] = pending
        hop = Hop(self._role, context.peer_role, "udp", source or self.address, destination)
        try:
            for _ in range(n3):
                pending.blameless |= not self._send(request, hop, context)
                if await environment.clock.wait(response, t3):
                    return response.result()
            if not pending.blameless:
                entry = MessageEntry(context.interface, request.type.name, context.caller, 0, 0, hop, _VIEW, request)
                environment.tap.report(Incident(IncidentKind.UNANSWERED, entry, clause="TS 29.274 7.6"))
            return None
        finally:
            if self._pending.get(key) is pending:
                del self._pending[key]

    def restart(self, counter: int) -> None:
        """Takes a new restart counter. Each peer is then contacted as for the first time."""
        self.restart_counter = counter
        self.peers.clear()
        self._exchanges.clear()

    def peers_to_json(self) -> list[dict[str, Any]]:
        common = {"protocol": "gtpv2", "node": self._role, "transport": "udp", "state": "seen"}
        return [
            common | {"role": seen.peer_role, "address": host_and_port(host, port), "interfaces": [seen.interface]}
            for host, (port, seen) in self.peers.items()
        ]

    def reset(self) -> None:
        self._dispatcher.cancel()
        self.overloaded_peers.clear()
        self._exchanges.clear()

    def stop(self) -> None:
        self.reset()
        self.is_down = True
        self._udp.close()

    def _on_datagram(self, data: bytes, source: Address, destination: Address) -> None:
        if self.is_down:
            return
        try:
            message = codec.decode(data)
        except codec.NotGtpV2 as error:
            self._on_foreign(error, data, Hop("peer", self._role, "udp", source, destination))
            return
        pending = self._pending.get((source[0], message.sequence))
        if (
            pending
            and message.is_request
            and pending.request.type.name.endswith("Command")
            and not pending.response.done()
        ):
            pending.response.set_result(message)
        if pending and pending.request.type.response != message.type.name:
            pending = None
        if pending:
            pending.blameless = True
        context = pending.context if pending else self._context_of(message, source)
        hop = _hop(context.peer_role, self._role, "udp", source, destination)
        entry = MessageEntry(context.interface, message.type.name, context.caller, 0, 0, hop, _VIEW, data)
        trace = self._trace(context, message.type.name)
        deliver = partial(self._deliver, hop, context, trace, pending.response if pending else None)
        self._environment.tap.arrive(entry, message, trace, deliver)

    def _deliver(
        self, hop: Hop, context: Context, trace: Trace, awaited: asyncio.Future[Message] | None, message: Message
    ) -> None:
        if self.is_down:
            return
        if message.is_request and message.type.name != "Echo Request" and message.type.name not in self._handlers:
            trace.decide(discard("it is not sent in this direction", "TS 29.274 7.7.5"))
            return
        if awaited and message.defects and (defect := message.defects[0]).clause == _INVALID_LENGTH:
            trace.decide(discard(defect.reason, defect.clause))
            message = replace(message, ies={})
        received, is_request = Request(message, hop.source, hop.destination), message.is_request
        if is_request or awaited:
            self.on_message(received)
            if "Overload Control Information" in message.ies:
                self.overloaded_peers.take_reports(hop.source[0], message.ies)
        if is_request:
            self._schedule(received, hop, context, trace)
        elif awaited is None:
            trace.decide(
                discard("it answers no request that is waiting", "TS 29.274 7.7.5")
                if message.type.clause
                else discard("this node does not serve this message type", "TS 29.274 7.7.4")
            )
        elif not awaited.done():
            awaited.set_result(message)

    def _context_of(self, message: Message, source: Address) -> Context:
        known = None if message.type.has_teid else self.peers.get(source[0])
        return Context(*known[1][:2], Caller()) if known else self._recognise(message)

    def _on_foreign(self, error: codec.NotGtpV2, data: bytes, hop: Hop) -> None:
        context = Context("GTP", "peer", Caller())
        reason = f"a datagram from {host_and_port(*hop.source)} is not GTPv2-C: {error.reason}"
        self._trace(context, "").decide(discard(reason, error.clause))
        subject = Entry(context.interface, "", context.caller, 0, 0)
        self._environment.tap.report(Incident(IncidentKind.NOT_GTPV2, subject, reason, error.clause))
        indication = Message.new("Version Not Supported Indication", {})
        if error.version and error.version > codec.VERSION and data[1] != indication.type.number:
            self._send(indication, hop.reversed(), context)

    def _schedule(self, request: Request, hop: Hop, context: Context, trace: Trace) -> None:
        scheduler = self._environment.scheduler
        rank = _rank_of(request.message, context, self._environment.default_priority())
        if scheduler.admits(rank, self._role):
            self._serve(request, hop, context, trace)
        else:
            refusal = Cause(Causes.GTPC_ENTITY_CONGESTION) if rank >= NEW else None
            scheduler.add(rank, partial(self._serve, request, hop, context, trace), trace, refusal)

    def _serve(self, request: Request, hop: Hop, context: Context, trace: Trace) -> None:
        if self.is_down:
            return
        message = request.message
        key, exchange = (hop.source, message.sequence), _Exchange(hash(message.wire), context)
        earlier = self._exchanges.get(key)
        if earlier and earlier.request_hash == exchange.request_hash:
            trace.caller.learn(earlier.context.caller.imsi, earlier.context.caller.imei)
            if earlier.response is None:
                trace.decide(discard("it is a retransmission of a request that is still being served", "TS 29.274 7.6"))
            else:
                trace.decide(accept("it is a retransmission, and gets the same response", "TS 29.274 7.6"))
                self._send(codec.decode(earlier.response), hop.reversed(), earlier.context)
        elif message.type.name == "Echo Request":
            self._is_first_contact(hop.source, context)
            self._send(message.response({"Recovery": self.restart_counter}), hop.reversed(), context)
        else:
            self._exchanges.put(key, exchange)
            self._dispatcher.run(
                self._check_and_handle, request, trace, partial(self._finish, message, hop, trace, exchange)
            )

    def _check_and_handle(self, request: Request, trace: Trace) -> IeValues | Awaitable[IeValues]:
        message, limit = request.message, self._environment.limits.requests_in_progress
        if defect := message.fatal_defect:
            raise Refused(refuse(defect.cause, defect.reason, defect.clause))
        if trace.objection:
            raise trace.objection
        if not has_room(len(self._dispatcher), limit, trace.caller.emergency):
            reason = f"{limit} requests are already in progress"
            raise Refused(refuse(Cause(Causes.GTPC_ENTITY_CONGESTION), reason, "TS 29.274 12.3.10.2.3"))
        return self._handlers[message.type.name](request, trace)

    def _finish(
        self, request: Message, hop: Hop, trace: Trace, exchange: _Exchange, outcome: IeValues | Refused
    ) -> None:
        if isinstance(outcome, Refused):
            trace.decide(outcome.decision)
            outcome = {"Cause": outcome.decision.code, **outcome.values} if outcome.decision.code else {}
        if not outcome:
            return
        if self._is_first_contact(hop.source, exchange.context):
            outcome["Recovery"] = self.restart_counter
        self.add_to_response(request.type.response or "", outcome)
        response = request.response(outcome, exchange.context.peer_teid)
        exchange.response = response.wire = codec.encode(response)
        self._send(response, hop.reversed(), exchange.context)

    def _is_first_contact(self, source: Address, context: Context) -> bool:
        is_first = self.peers.get(source[0]) is None
        self.peers.put(source[0], (source[1], context))
        return is_first

    def _send(self, message: Message, hop: Hop, context: Context) -> bool:
        """Sends a message through the tap. Returns whether it left unaltered."""
        entry = MessageEntry(context.interface, message.type.name, context.caller, 0, 0, hop, _VIEW, message)
        return not self.is_down and self._environment.tap.depart(entry, message, partial(self._transmit, hop, context))

    def _transmit(self, hop: Hop, context: Context, message: Message) -> bytes:
        wire, is_urgent = codec.encode(message), context.caller.emergency or message.priority == EMERGENCY_PRIORITY
        (self._udp.send if is_urgent else self._udp.send_soon)(wire, hop.source, hop.destination)
        return wire

    def _trace(self, context: Context, name: str) -> Trace:
        return Trace(self._environment.tap, self._role, context.interface, name, context.caller, None, False)


def _rank_of(request: Message, context: Context, default_priority: int) -> int:
    if context.caller.emergency or not request.type.has_teid:  # nor must an Echo wait
        return EMERGENCY
    if request.type.name != "Create Session Request" or "HI" in request.ies.get("Indication", ()):
        return UNDER_WAY
    return rank_of_connection(default_priority if request.priority is None else request.priority)

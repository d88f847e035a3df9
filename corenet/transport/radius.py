"""A RADIUS server's sockets: secrets, duplicates and dispatch (RFC 2865, RFC 5080 2.2.2)."""

import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from corenet.journal import Address, Caller, Hop, MessageEntry, Trace
from corenet.journal.radius_view import RadiusView
from corenet.journal.trace import Incident, IncidentKind
from corenet.policy.decision import Decision, Refused, accept, discard, refuse
from corenet.protocols import radius
from corenet.protocols.diameter import results
from corenet.protocols.eap import packet as eap
from corenet.protocols.radius import Packet
from corenet.runtime.limits import has_room
from corenet.runtime.tables import BoundedTable, RecentTable
from corenet.runtime.text import host_and_port
from corenet.transport.dispatcher import Dispatcher, Handler, Values
from corenet.transport.environment import Environment
from corenet.transport.scheduler import EMERGENCY, NEW, UNDER_WAY
from corenet.transport.udp import UdpSocket

_INTERFACE, _CLIENT, _SERVER = "RADIUS", "AP", "AAA"
_AUTHENTICATOR_CLAUSES = {
    "Access-Request": "RFC 3579 3.2",
    "Accounting-Request": "RFC 2866 3",
    "Status-Server": "RFC 5997 3",
}
# The client is not at fault: without EAP, the attribute is optional (RFC 3579 3.2).
_UNSIGNED = discard("this server takes only requests with Message-Authenticator", "RFC 5080 2.2.2")


class Request(NamedTuple):
    packet: Packet
    client: str
    secret: bytes


@dataclass(slots=True)
class _Exchange:
    authenticator: bytes
    response: Packet | None = None


class RadiusServer:
    """Serves RADIUS clients. `handler` returns the attributes of the response, and under `response` its name."""

    def __init__(
        self,
        environment: Environment,
        sockets: list[socket.socket],
        secret_for: Callable[[str], bytes | None],
        recognise: Callable[[Packet, str], Caller],
        handler: Handler[Request],
    ) -> None:
        limits, now = environment.limits, environment.clock.now
        self._environment, self._view = environment, RadiusView(environment.twan)
        self._secret_for, self._recognise, self._handler = secret_for, recognise, handler
        self._exchanges: RecentTable[tuple[Address, int, int], _Exchange] = RecentTable(
            now, limits.remembered_answers, limits.gtp_duplicate_time
        )
        self._clients: BoundedTable[str, int] = BoundedTable(limits.gtp_peers)
        self._dispatcher: Dispatcher[Request] = Dispatcher(results.UNABLE_TO_COMPLY)
        self._sockets = [UdpSocket(bound, partial(self._on_datagram, index)) for index, bound in enumerate(sockets)]
        self.is_down = False

    def peers_to_json(self) -> list[dict[str, Any]]:
        common = {"protocol": "radius", "node": _SERVER, "role": _CLIENT, "transport": "udp", "state": "seen"}
        return [
            common | {"address": host_and_port(*client), "interfaces": [_INTERFACE]} for client in self._clients.items()
        ]

    def reset(self) -> None:
        self._dispatcher.cancel()
        self._exchanges.clear()

    def close(self) -> None:
        for udp in self._sockets:
            udp.close()

    def _on_datagram(self, index: int, data: bytes, source: Address, destination: Address) -> None:
        if self.is_down:
            return
        packet, secret = radius.decode(data), self._secret_for(source[0])
        flaw = _flaw_in(packet, source[0], secret)
        caller = Caller() if flaw else self._recognise(packet, source[0])
        hop = Hop(_CLIENT, _SERVER, "udp", source, destination)
        entry = MessageEntry(_INTERFACE, packet.name, caller, 0, 0, hop, self._view, data)
        trace = Trace(self._environment.tap, _SERVER, _INTERFACE, packet.name, caller, None, False)

        def deliver(delivered: Packet) -> None:
            is_corrupted = delivered.wire not in (None, data)
            if decision := flaw or (_flaw_in(delivered, source[0], secret) if is_corrupted else None):
                trace.decide(decision)
                if flaw and flaw is not _UNSIGNED and secret:
                    is_malformed = packet.defect or not packet.is_request
                    kind = IncidentKind.RADIUS_MALFORMED if is_malformed else IncidentKind.RADIUS_UNAUTHENTIC
                    self._environment.tap.report(Incident(kind, entry, flaw.reason, flaw.clause))
            elif secret and not self.is_down:
                send = partial(self._send, index, hop.reversed(), caller)
                serve = partial(self._serve, Request(delivered, source[0], secret), trace, send, source, index)
                scheduler = self._environment.scheduler
                rank = _rank_of(delivered, caller, self._environment.default_priority())
                if scheduler.admits(rank, _SERVER):
                    serve()
                else:
                    scheduler.add(rank, serve, trace, results.TOO_BUSY if rank >= NEW else None)

        self._environment.tap.arrive(entry, packet, trace, deliver)

    def _serve(
        self, request: Request, trace: Trace, send: Callable[[Packet], None], source: Address, index: int
    ) -> None:
        self._clients.put(*source)
        key, authenticator = (source, index, request.packet.identifier), request.packet.authenticator
        earlier = self._exchanges.get(key)
        if earlier is None or earlier.authenticator != authenticator:
            self._exchanges.put(key, exchange := _Exchange(authenticator))
            self._dispatcher.run(
                self._check_and_handle, request, trace, partial(self._finish, request, trace, exchange, send)
            )
        elif earlier.response:
            trace.decide(accept("it is a retransmission, and gets the same response", "RFC 5080 2.2.2"))
            send(earlier.response)
        else:
            trace.decide(discard("it is a retransmission of a request that is still being served", "RFC 5080 2.2.2"))

    def _check_and_handle(self, request: Request, trace: Trace) -> Values | Awaitable[Values]:
        limit = self._environment.limits.requests_in_progress
        if trace.objection:
            raise trace.objection
        if not has_room(len(self._dispatcher), limit, trace.caller.emergency):
            raise Refused(refuse(results.TOO_BUSY, f"{limit} requests are already in progress", "RFC 5080 2.2.3"))
        return self._handler(request, trace)

    def _finish(
        self,
        request: Request,
        trace: Trace,
        exchange: _Exchange,
        send: Callable[[Packet], None],
        outcome: Values | Refused,
    ) -> None:
        if isinstance(outcome, Refused):
            trace.decide(outcome.decision)
            if request.packet.name != "Access-Request":
                return  # RFC 2866 2: accounting has no way to refuse
            payload = request.packet.get("EAP-Message", b"")
            failure = eap.Packet(eap.Code.FAILURE, payload[1]).encode() if len(payload) > 1 else None
            outcome = {"response": "Access-Reject", "EAP-Message": failure}
        exchange.response = request.packet.response(outcome.pop("response"), outcome, request.secret)
        send(exchange.response)

    def _send(self, index: int, hop: Hop, caller: Caller, response: Packet) -> None:
        def transmit(packet: Packet) -> bytes:
            wire = radius.encode(packet)
            self._sockets[index].send(wire, hop.source, hop.destination)
            return wire

        if not self.is_down:
            entry = MessageEntry(_INTERFACE, response.name, caller, 0, 0, hop, self._view, response)
            self._environment.tap.depart(entry, response, transmit)


def _rank_of(packet: Packet, caller: Caller, priority: int) -> int:
    is_new = packet.name == "Access-Request" and packet.get("State") is None
    return EMERGENCY if caller.emergency else NEW + priority if is_new else UNDER_WAY


def _flaw_in(packet: Packet, host: str, secret: bytes | None) -> Decision | None:
    if secret is None:
        return discard(f"{host} is not among radius.clients of the profile", "RFC 2865 3")
    if packet.defect:
        return discard(packet.defect, packet.defect_clause)
    if not packet.is_request:
        return discard(f"{packet.name} is not a request that this server takes", "RFC 2865 3")
    clause = _AUTHENTICATOR_CLAUSES[packet.name]
    if packet.name != "Accounting-Request" and packet.get("Message-Authenticator") is None:
        is_optional = packet.name == "Access-Request" and packet.get("EAP-Message") is None
        return _UNSIGNED if is_optional else discard("Message-Authenticator is missing", clause)
    if not radius.is_authentic(packet, secret):
        return discard(f"the authenticator does not verify with the secret for {host}", clause)
    return None

"""One Diameter connection as a carrier of requests and answers, and the place where they are journalled."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from corenet.clock import Timer
from corenet.journal import Caller, Hop, Trace
from corenet.journal.diameter_view import DiameterView
from corenet.policy.decision import discard
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import Message
from corenet.transport.diameter.links import Link
from corenet.transport.environment import Environment


class _Pending(NamedTuple):
    request: Message
    caller: Caller
    answer: asyncio.Future[Message]
    timer: Timer


def undelivered(request: Message, reason: str) -> Message:
    """Stands in for an answer that will not come, as an agent's would (RFC 6733 7.1.3). It is never sent."""
    return request.answer({**results.UNABLE_TO_DELIVER.avps(), "Error-Message": reason}, error=True)


class Channel:
    """Where both ends are nodes of this core, the end that dialled is not `journalled`, so nothing shows twice."""

    def __init__(self, environment: Environment, link: Link, role: str, journalled: bool) -> None:
        self._environment = environment
        self._view = DiameterView(environment.dictionary)
        self._role = role
        self._journalled = journalled
        self._pending: dict[int, _Pending] = {}
        self._hop_by_hop = environment.random.getrandbits(32)
        self._hops: dict[int, tuple[Hop, Hop]] = {}
        self.link = link
        self.internal = not journalled
        self.peer_role = "peer"
        self.requests_in_progress = 0

    def meet(self, application_id: int | None, internal: bool) -> None:
        """Names the peer for the journal."""
        self.peer_role = self._peer_role_in(application_id or 0)
        self.internal = self.internal or internal
        self._hops.clear()

    def trace(self, interface: str, name: str, caller: Caller, seq: int | None = None) -> Trace:
        return Trace(self._environment.journal, self._role, interface, name, caller, seq, self.internal)

    def receive_request(self, request: Message, caller: Caller, serve: Callable[[Message, Trace], None]) -> None:
        serve(request, self._record_arrival(request, caller))

    def receive_answer(self, answer: Message) -> None:
        pending = self._pending.get(answer.hop_by_hop)
        if pending is None or pending.request.command_code != answer.command_code:
            trace = self._record_arrival(answer, Caller())
            trace.decide(discard("the answer matches no request that is still waiting", "RFC 6733 6.2"))
        else:
            self._record_arrival(answer, pending.caller)
            self._settle(answer.hop_by_hop, answer)

    def send(self, message: Message, caller: Caller) -> bytes | None:
        wire = self.link.send(message)
        if self._journalled:
            environment = self._environment
            interface, hop = environment.dictionary.interface(message.application_id), self._hops_of(message)[1]
            environment.journal.add_message(
                interface, self._view.name(message), caller, hop, self._view, wire or message
            )
        return wire

    def request(self, request: Message, caller: Caller, timeout: float) -> asyncio.Future[Message]:
        """The future always gets an answer: the peer's, or one that says why there is none."""
        request.hop_by_hop = self._hop_by_hop = self._hop_by_hop + 1 & 0xFFFFFFFF
        answer: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        timer = self._environment.clock.call_later(timeout, self._expire, request, timeout)
        self._pending[request.hop_by_hop] = _Pending(request, caller, answer, timer)
        self._environment.own_requests[request.values["Origin-Host"], request.end_to_end] = caller
        self.send(request, caller)
        return answer

    def abandon_requests(self, reason: str) -> None:
        for hop_by_hop, pending in list(self._pending.items()):
            self._settle(hop_by_hop, undelivered(pending.request, reason))

    def _expire(self, request: Message, timeout: float) -> None:
        self._settle(request.hop_by_hop, undelivered(request, f"no answer came within {timeout:g} s"))

    def _settle(self, hop_by_hop: int, answer: Message) -> None:
        if pending := self._pending.pop(hop_by_hop, None):
            pending.timer.cancel()
            self._environment.own_requests.pop(
                (pending.request.values["Origin-Host"], pending.request.end_to_end), None
            )
            if not pending.answer.done():
                pending.answer.set_result(answer)

    def _record_arrival(self, message: Message, caller: Caller) -> Trace:
        environment, seq = self._environment, None
        interface, name = environment.dictionary.interface(message.application_id), self._view.name(message)
        if self._journalled:
            hop = self._hops_of(message)[0]
            entry = environment.journal.add_message(interface, name, caller, hop, self._view, message.wire or message)
            seq = entry.seq
            if environment.inspector and not self.internal:
                environment.inspector.inspect(entry, message)
        return self.trace(interface, name, caller, seq)

    def _hops_of(self, message: Message) -> tuple[Hop, Hop]:
        """Inwards and outwards."""
        known = message.application_id in self._environment.dictionary.applications_by_id
        application_id = message.application_id if known else 0
        if application_id not in self._hops:
            link, peer = self.link, self._peer_role_in(application_id)
            inwards = Hop(peer, self._role, link.scheme, link.remote, link.local, self.internal)
            self._hops[application_id] = inwards, inwards.reversed()
        return self._hops[application_id]

    def _peer_role_in(self, application_id: int) -> str:
        application = self._environment.dictionary.applications_by_id[application_id]
        if application_id == 0:
            return self.peer_role
        return application.server if application.client == self._role else application.client

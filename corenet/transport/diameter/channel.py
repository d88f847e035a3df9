"""One Diameter connection as a carrier of requests and answers."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from corenet.clock import Timer
from corenet.journal import Caller, Hop, MessageEntry, Trace
from corenet.journal.diameter_view import DiameterView
from corenet.policy.decision import discard
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import Message
from corenet.transport.diameter.links import Link
from corenet.transport.environment import Environment


@dataclass(slots=True)
class _Pending:
    request: Message
    caller: Caller
    answer: asyncio.Future[Message]
    timer: Timer
    blameless: bool = False  # if no answer comes, a fault is the cause


def undelivered(request: Message, reason: str) -> Message:
    """Stands in for an answer that will not come, as an agent's would (RFC 6733 7.1.3). It is never sent."""
    return request.answer({**results.UNABLE_TO_DELIVER.avps(), "Error-Message": reason}, error=True)


def no_answer(request: Message, reason: str) -> asyncio.Future[Message]:
    answer: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
    answer.set_result(undelivered(request, reason))
    return answer


class Channel:
    """Where both ends are nodes of this core, the end that dialled is not `journalled`, so nothing shows twice."""

    def __init__(
        self, environment: Environment, link: Link, role: str, journalled: bool, close: Callable[[str], None]
    ) -> None:
        self._close = close
        self._environment = environment
        self._view = DiameterView(environment.dictionary, environment.twan)
        self._role = role
        self._journalled = journalled
        self._pending: dict[int, _Pending] = {}
        self._hop_by_hop = environment.random.getrandbits(32)
        self._hops: dict[int, tuple[Hop, Hop]] = {}
        self.link = link
        self.internal = not journalled
        self.peer_role = "peer"
        self.fixed_peer_role: str | None = None  # where the application does not tell it
        self.peer_identity = ""  # in lower case
        self.requests_in_progress = 0

    def meet(self, application_id: int | None, internal: bool) -> None:
        """Names the peer for the journal."""
        self.peer_role = self._peer_role_in(application_id or 0)
        self.internal = self.internal or internal
        self._hops.clear()

    def trace(self, interface: str, name: str, caller: Caller) -> Trace:
        return Trace(self._environment.journal, self._role, interface, name, caller, None, self.internal, self)

    def receive_request(self, request: Message, caller: Caller, serve: Callable[[Trace, Message], None]) -> None:
        self._arrive(request, caller, serve)

    def receive_answer(self, answer: Message) -> None:
        pending = self._pending.get(answer.hop_by_hop)
        if pending:
            pending.blameless = True
        self._arrive(answer, pending.caller if pending else Caller(), self._match_answer)

    def send(self, message: Message, caller: Caller) -> bool:
        """False if a fault interfered."""
        if not self._journalled:
            self.link.send(message)
            return True
        return self._environment.tap.depart(self._entry(message, caller, 1), message, self.link.send, self._close)

    def request(self, request: Message, caller: Caller, timeout: float) -> asyncio.Future[Message]:
        """The future always gets an answer: the peer's, or one that says why there is none."""
        request.hop_by_hop = self._hop_by_hop = self._hop_by_hop + 1 & 0xFFFFFFFF
        answer: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        timer = self._environment.clock.call_later(timeout, self._expire, request, timeout)
        self._pending[request.hop_by_hop] = pending = _Pending(request, caller, answer, timer)
        self._environment.own_requests[request.values["Origin-Host"], request.end_to_end] = caller
        pending.blameless = not self.send(request, caller)
        return answer

    def give_up_on_silent_peer(self, reason: str) -> None:
        for pending in self._pending.values():
            self._blame(pending)
        self.abandon_requests(reason)

    def abandon_requests(self, reason: str) -> None:
        for hop_by_hop, pending in list(self._pending.items()):
            self._settle(hop_by_hop, undelivered(pending.request, reason))

    def _expire(self, request: Message, timeout: float) -> None:
        self._blame(self._pending[request.hop_by_hop])
        self._settle(request.hop_by_hop, undelivered(request, f"no answer came within {timeout:g} s"))

    def _settle(self, hop_by_hop: int, answer: Message) -> None:
        if pending := self._pending.pop(hop_by_hop, None):
            pending.timer.cancel()
            self._environment.own_requests.pop(
                (pending.request.values["Origin-Host"], pending.request.end_to_end), None
            )
            if not pending.answer.done():
                pending.answer.set_result(answer)

    def _blame(self, pending: _Pending) -> None:
        inspector = self._environment.tap.inspector
        if inspector and not (self.internal or pending.blameless):
            inspector.unanswered(self._entry(pending.request, pending.caller, 1))

    def _match_answer(self, trace: Trace, answer: Message) -> None:
        pending = self._pending.get(answer.hop_by_hop)
        if pending is None or pending.request.command_code != answer.command_code:
            trace.decide(discard("the answer matches no request that is still waiting", "RFC 6733 6.2"))
        else:
            self._settle(answer.hop_by_hop, answer)

    def _arrive(self, message: Message, caller: Caller, deliver: Callable[[Trace, Message], None]) -> None:
        entry = self._entry(message, caller, 0)
        trace = self.trace(entry.interface, entry.message, caller)
        if self._journalled:
            self._environment.tap.arrive(entry, message, trace, partial(deliver, trace), self._close)
        else:
            if message.is_request and (injector := self._environment.tap.injector):
                trace.objection = injector.objections.pop(message.end_to_end)
            deliver(trace, message)

    def _entry(self, message: Message, caller: Caller, outwards: int) -> MessageEntry:
        interface, hop = (
            self._environment.dictionary.interface(message.application_id),
            self._hops_of(message)[outwards],
        )
        return MessageEntry(interface, self._view.name(message), caller, 0, 0, hop, self._view, message.wire or message)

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
        if self.fixed_peer_role or application_id == 0:
            return self.fixed_peer_role or self.peer_role
        return application.server if application.client == self._role else application.client

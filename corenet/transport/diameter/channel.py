"""One Diameter connection as a carrier of requests and answers."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from corenet.journal import Caller, Hop, MessageEntry, Trace
from corenet.journal.diameter_view import DiameterView
from corenet.journal.entries import Label
from corenet.policy.decision import discard
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import REQUEST, Message
from corenet.runtime.clock import Timer
from corenet.runtime.tables import BoundedTable
from corenet.transport.diameter.answers import undelivered
from corenet.transport.diameter.doic_reacting import Throttle
from corenet.transport.diameter.links import Link
from corenet.transport.diameter.send_queue import Outgoing, SendQueue, rank_of
from corenet.transport.environment import Environment

_MOST_CLIENTS = 256  # behind one agent
_MOST_REALMS = 64  # with a window of their own; further ones share one


@dataclass(slots=True)
class _Pending:
    request: Message
    caller: Caller
    answer: asyncio.Future[Message]
    timer: Timer
    blameless: bool = False  # if no answer comes, a fault is the cause


def no_answer(request: Message, reason: str) -> asyncio.Future[Message]:
    answer: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
    answer.set_result(undelivered(request, reason))
    return answer


class Channel:
    """Where both ends are nodes of this core, the end that dialled is not `journalled`, so nothing shows twice."""

    def __init__(
        self, environment: Environment, link: Link, role: str, journalled: bool, close: Callable[[str], None]
    ) -> None:
        self._close: Callable[[str], None] | None = close
        self._environment = environment
        self._view = DiameterView(environment.dictionary, environment.twan)
        self._role = role
        self._journalled = journalled
        self._pending: dict[int, _Pending] = {}
        self._hop_by_hop = environment.random.getrandbits(32)
        self._labels: dict[tuple[int, int, int], tuple[Label, Label]] = {}
        self._new_future: Callable[[], asyncio.Future[Message]] = asyncio.get_running_loop().create_future
        self.link = link
        self.internal = not journalled
        self.peer_role = "peer"
        self.fixed_peer_role: str | None = None  # where the application does not tell it
        self.peer_identity = ""  # in lower case
        self.requests_in_progress = 0
        self.last_origin: tuple[str, str, Channel] | None = None
        # Where the peer is a node in this process: serves a request, and returns the answer unless it has to wait.
        self.shortcut: Callable[[Message, Caller], Message | None] | None = None
        self.throttle = Throttle(environment.clock.now)  # by the peer's overload reports
        self.send_queues: dict[
            tuple[int, str], SendQueue
        ] = {}  # by application and realm, since an agent has many servers
        # By application and client: the number of the last overload report that it was sent, and when that expires.
        self.reports_sent: BoundedTable[tuple[int, str], tuple[int, float]] = BoundedTable(_MOST_CLIENTS)

    def meet(self, application_id: int | None, internal: bool) -> None:
        """Names the peer for the journal."""
        self.peer_role = self._peer_role_in(application_id or 0)
        self.internal = self.internal or internal
        self._labels.clear()

    def trace(self, interface: str, name: str, caller: Caller) -> Trace:
        return Trace(self._environment.journal, self._role, interface, name, caller, None, self.internal, self)

    @property
    def is_open(self) -> bool:
        return self._close is not None

    def has_thinned(self, request: Message) -> bool:
        """Whether it has passed its sender's abatement, so that none is due here too (RFC 7683 5.2.3)."""
        if not self.reports_sent or "OC-Supported-Features" not in request.values:
            return False
        _, until = self.reports_sent.get((request.application_id, request.get("Origin-Host")), (0, 0.0))
        return until > self._environment.clock.now()

    def forget_overload(self) -> None:
        self.throttle.clear()
        self.reports_sent.clear()
        for send_queue in self.send_queues.values():
            send_queue.abandon("the core was reset", keeps_releases=True)

    def labels_of(self, message: Message, outwards: bool = False) -> tuple[Label, Label]:
        """For the request of its command, going the way that is given, and for the answer, going back."""
        try:
            return self._labels[message.application_id, message.command_code, outwards]
        except KeyError:
            labels = self._new_labels(message, outwards)
        if self._environment.dictionary.command(message.application_id, message.command_code):
            self._labels[message.application_id, message.command_code, outwards] = labels
        return labels

    def receive(
        self, message: Message, caller: Caller, deliver: Callable[[Trace, Message], None], may_be_shed: bool = False
    ) -> None:
        entry = self._entry(message, caller, False)
        trace = Trace(
            self._environment.journal, self._role, entry.interface, entry.message, caller, None, self.internal, self
        )
        if self._journalled:
            self._environment.tap.arrive(entry, message, trace, partial(deliver, trace), self._close, may_be_shed)
        else:
            if message.is_request and (injector := self._environment.tap.injector):
                trace.objection = injector.objections.pop(message.end_to_end)
            deliver(trace, message)

    def receive_answer(self, answer: Message) -> None:
        pending = self._pending.get(answer.hop_by_hop)
        if pending:
            pending.blameless = True
        self.receive(answer, pending.caller if pending else Caller(), self._match_answer)

    def send(self, message: Message, caller: Caller) -> bool:
        """False if a fault interfered."""
        if not self._journalled:
            self.link.send(message)
            return True
        transmit = self._send_now if caller.emergency else self.link.send
        return self._environment.tap.depart(self._entry(message, caller, True), message, transmit, self._close)

    def request(
        self, request: Message, caller: Caller, timeout: float, is_new: bool = False
    ) -> asyncio.Future[Message]:
        """The future always gets an answer: the peer's, or one that says why there is none.

        A request that `is_new`, opening a session that is no emergency, may be held back from an overloaded peer.
        """
        answer, injector = self._new_future(), self._environment.tap.injector
        if is_new and not self.throttle.is_idle and (refusal := self._held_back(request)):
            answer.set_result(refusal)
            return answer
        request.hop_by_hop = self._hop_by_hop = self._hop_by_hop + 1 & 0xFFFFFFFF
        shortcut = self.shortcut if request.application_id and not (injector and injector.faults) else None
        if shortcut and (ready := shortcut(request, caller)) is not None:
            if "OC-OLR" in ready.values or not self.throttle.is_idle:
                self.throttle.note_answer(request, ready)
            answer.set_result(ready)
            return answer
        timer = self._environment.clock.call_later(timeout, self._expire, request, timeout)
        self._pending[request.hop_by_hop] = pending = _Pending(request, caller, answer, timer)
        self._environment.own_requests[request.values["Origin-Host"], request.end_to_end] = caller
        pending.blameless = bool(shortcut) or not self.send(request, caller)
        return answer

    def request_in_turn(
        self, request: Message, caller: Caller, timeout: float, is_new: bool = False
    ) -> asyncio.Future[Message]:
        """The same, but to an outside server it waits for room in the window. Its time-out starts when it leaves."""
        if self.internal:
            return self.request(request, caller, timeout, is_new)
        answer, environment = self._new_future(), self._environment
        obeys = is_new and not self.throttle.is_idle and "Route-Record" not in request.values  # else the client does
        if obeys and (refusal := self._held_back(request)):
            answer.set_result(refusal)
        else:
            rank = rank_of(request, caller.emergency, is_new, environment.default_priority())
            outgoing = Outgoing(request, rank, environment.clock.now(), timeout, caller, answer)
            self._send_queue_for(request, timeout).add(outgoing)
        return answer

    def give_up_on_silent_peer(self, reason: str) -> None:
        for pending in self._pending.values():
            self._blame(pending)
        self.abandon_requests(reason)

    def close(self, reason: str) -> None:
        self.link.close()
        self.abandon_requests(reason)
        self._close = self.last_origin = None  # each points back here
        self.send_queues.clear()

    def abandon_requests(self, reason: str) -> None:
        for hop_by_hop, pending in list(self._pending.items()):
            self._settle(hop_by_hop, undelivered(pending.request, reason))
        for send_queue in self.send_queues.values():
            send_queue.abandon(reason)

    def _held_back(self, request: Message) -> Message | None:
        return self.throttle.held_back(request, self.peer_identity, self._environment.default_priority())

    def _send_queue_for(self, request: Message, timeout: float) -> SendQueue:
        key = request.application_id, request.get("Destination-Realm", "").lower()
        if key not in self.send_queues and len(self.send_queues) >= _MOST_REALMS:
            key = request.application_id, ""
        if key not in self.send_queues:
            clock, limits = self._environment.clock, self._environment.limits
            self.send_queues[key] = SendQueue(clock, limits, timeout, self.request, self._note_unsent)
        return self.send_queues[key]

    def _note_unsent(self, request: Message, caller: Caller, cause: str) -> None:
        label = self.labels_of(request, True)[0]
        reason = f"the {label.name} is not sent to the {label.hop.receiver}: {cause}"
        self.trace(label.interface, label.name, caller).decide(discard(reason, "RFC 7683 8"))

    def _send_now(self, message: Message) -> bytes | None:
        wire = self.link.send(message)
        self.link.flush()
        return wire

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
            inspector.unanswered(self._entry(pending.request, pending.caller, True))

    def _match_answer(self, trace: Trace, answer: Message) -> None:
        pending = self._pending.get(answer.hop_by_hop)
        if pending is None or pending.request.command_code != answer.command_code:
            trace.decide(discard("the answer matches no request that is still waiting", "RFC 6733 6.2.1"))
            if answer.succeeded and (end := self._environment.given_up.pop((answer.application_id, answer.end_to_end))):
                end()
        else:
            if "OC-OLR" in answer.values or not self.throttle.is_idle:
                self.throttle.note_answer(pending.request, answer)
            self._settle(answer.hop_by_hop, answer)

    def _entry(self, message: Message, caller: Caller, outwards: bool) -> MessageEntry:
        if message.flags & REQUEST:
            label = self.labels_of(message, outwards)[0]
        else:
            label = self.labels_of(message, not outwards)[1]
        return MessageEntry(label.interface, label.name, caller, 0, 0, label.hop, label.view, message.wire or message)

    def _new_labels(self, message: Message, outwards: bool) -> tuple[Label, Label]:
        dictionary, link, application_id = self._environment.dictionary, self.link, message.application_id
        peer = self._peer_role_in(application_id if application_id in dictionary.applications_by_id else 0)
        hop = Hop(peer, self._role, link.scheme, link.remote, link.local, self.internal)
        hop, interface = hop.reversed() if outwards else hop, dictionary.interface(application_id)
        request, answer = (self._view.name(Message(application_id, message.command_code, r, {})) for r in (REQUEST, 0))
        count_of = self._environment.journal.counters.count_of
        return (
            Label(interface, request, hop, self._view, count_of((interface, request, None))),
            Label(interface, answer, hop.reversed(), self._view, count_of((interface, answer, results.SUCCESS.code))),
        )

    def _peer_role_in(self, application_id: int) -> str:
        application = self._environment.dictionary.applications_by_id[application_id]
        if self.fixed_peer_role or application_id == 0:
            return self.fixed_peer_role or self.peer_role
        return application.server if application.client == self._role else application.client

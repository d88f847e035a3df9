"""One Diameter connection as a carrier of requests and answers. It knows nothing of CER, watchdog or disconnect."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from corenet.journal import Caller, Trace
from corenet.journal.trace import Incident, IncidentKind
from corenet.policy.decision import discard
from corenet.protocols.diameter.message import Message
from corenet.runtime.clock import Timer
from corenet.transport.diameter.answers import undelivered
from corenet.transport.diameter.doic_reacting import Throttle
from corenet.transport.diameter.doic_reporting import SentReports
from corenet.transport.diameter.journal_labels import Labels
from corenet.transport.diameter.links import Link
from corenet.transport.diameter.send_queue import Outgoing, SendQueue, rank_of
from corenet.transport.environment import Environment

_MOST_REALMS = 64  # with a window of their own; further ones share one


@dataclass(slots=True)
class _Pending:
    request: Message
    caller: Caller
    answer: asyncio.Future[Message]
    timer: Timer
    blameless: bool = False  # if no answer comes, a fault is the cause


class Channel:
    """Passes messages through the tap in both directions, and matches answers to requests.

    Where both ends are nodes of this core, the end that dialled is not `tapped`, so that nothing shows twice.
    """

    def __init__(
        self,
        environment: Environment,
        link: Link,
        role: str,
        peer_role: str | None,
        tapped: bool,
        close: Callable[[str], None],
    ) -> None:
        self._environment, self._tap, self._role, self._tapped = environment, environment.tap, role, tapped
        self._close: Callable[[str], None] | None = close
        self._pending: dict[int, _Pending] = {}  # by Hop-by-Hop Identifier
        self._new_future: Callable[[], asyncio.Future[Message]] = asyncio.get_running_loop().create_future
        self._hop_by_hop = environment.random.getrandbits(32)
        self.link, self.labels = link, Labels(environment, link, role, peer_role)
        self.is_open = True
        self.internal = not tapped  # the peer is a node of this core
        self.peer_identity = ""  # in lower case
        self.requests_in_progress = 0  # of the peer's
        self.last_origin: tuple[str, str, Channel] | None = None  # so that the peer's sessions can share one
        self.throttle = Throttle(environment.clock.now)  # by the peer's overload reports
        self.sent_reports = SentReports(environment.clock.now)
        self.send_queues: dict[tuple[int, str], SendQueue] = {}  # by application and realm: an agent has many servers

    def name_peer(self, application_id: int | None, internal: bool) -> None:
        self.internal = self.internal or internal
        self.labels.name_peer(application_id, self.internal)

    def trace(self, interface: str, name: str, caller: Caller) -> Trace:
        return Trace(self._tap, self._role, interface, name, caller, None, self.internal, self)

    # Any message

    def receive(
        self, message: Message, caller: Caller, deliver: Callable[[Trace, Message], None], may_be_shed: bool = False
    ) -> None:
        """Passes an arriving message through the tap, and then to `deliver` with its trace."""
        entry = self.labels.entry(message, caller, False)
        trace = self.trace(entry.interface, entry.message, caller)
        if self._tapped:
            trace.may_be_shed = may_be_shed
            self._tap.arrive(entry, message, trace, partial(deliver, trace), self._close)
        else:
            trace.objection = self._tap.objection_to(message) if message.is_request else None
            deliver(trace, message)

    def send(self, message: Message, caller: Caller) -> bool:
        """Sends a message, an emergency's without waiting for others. Returns whether it left unaltered."""
        if not self._tapped:
            self.link.send(message)
            return True
        transmit = self._send_and_flush if caller.emergency else self.link.send
        return self._tap.depart(self.labels.entry(message, caller, True), message, transmit, self._close)

    def _send_and_flush(self, message: Message) -> bytes | None:
        wire = self.link.send(message)
        self.link.flush()
        return wire

    # Our requests

    def request_within_window(
        self, request: Message, caller: Caller, timeout: float, is_new: bool = False
    ) -> asyncio.Future[Message]:
        """Sends a request when an outside server's window has room for it. Its time-out starts when it leaves."""
        if self.internal:
            return self.request(request, caller, timeout, is_new)
        obeys = is_new and not self.throttle.is_idle and "Route-Record" not in request.values  # else the client does
        if obeys and (refusal := self._held_back(request)):
            return self._answered(refusal)
        environment, answer = self._environment, self._new_future()
        rank = rank_of(request, caller.emergency, is_new, environment.default_priority())
        self._send_queue_for(request, timeout).add(
            Outgoing(request, rank, environment.clock.now(), timeout, caller, answer)
        )
        return answer

    def _send_queue_for(self, request: Message, timeout: float) -> SendQueue:
        key = request.application_id, request.get("Destination-Realm", "").lower()
        if key not in self.send_queues and len(self.send_queues) >= _MOST_REALMS:
            key = request.application_id, ""
        if key not in self.send_queues:
            clock, limits = self._environment.clock, self._environment.limits
            self.send_queues[key] = SendQueue(clock, limits, timeout, self.request, self._note_unsent)
        return self.send_queues[key]

    def _note_unsent(self, request: Message, caller: Caller, cause: str) -> None:
        entry = self.labels.entry(request, caller, True)
        reason = f"the {entry.message} is not sent to the {entry.hop.receiver}: {cause}"
        self.trace(entry.interface, entry.message, caller).decide(discard(reason, "RFC 7683 8"))

    def request(
        self, request: Message, caller: Caller, timeout: float, is_new: bool = False
    ) -> asyncio.Future[Message]:
        """Sends a request. The future always gets an answer: the peer's, or one that says why there is none.

        A request that `is_new`, opening a session that is no emergency, may be held back from an overloaded peer.
        """
        if is_new and not self.throttle.is_idle and (refusal := self._held_back(request)):
            return self._answered(refusal)
        request.hop_by_hop = self._hop_by_hop = self._hop_by_hop + 1 & 0xFFFFFFFF
        return self._transmit(request, caller, timeout)

    def _held_back(self, request: Message) -> Message | None:
        return self.throttle.held_back(request, self.peer_identity, self._environment.default_priority())

    def _answered(self, answer: Message) -> asyncio.Future[Message]:
        future = self._new_future()
        future.set_result(answer)
        return future

    def _transmit(self, request: Message, caller: Caller, timeout: float) -> asyncio.Future[Message]:
        """Sends a numbered request. `direct_call` overrides this step."""
        pending = self._await_answer(request, caller, timeout)
        pending.blameless = not self.send(request, caller)
        return pending.answer

    def _await_answer(self, request: Message, caller: Caller, timeout: float) -> _Pending:
        timer = self._environment.clock.call_later(timeout, self._expire, request, timeout)
        pending = _Pending(request, caller, self._new_future(), timer)
        self._pending[request.hop_by_hop] = pending
        self._environment.own_requests[request.values["Origin-Host"], request.end_to_end] = caller
        return pending

    # Their answers

    def receive_answer(self, answer: Message) -> None:
        pending = self._pending.get(answer.hop_by_hop)
        if pending:
            pending.blameless = True
        self.receive(answer, pending.caller if pending else Caller(), self._match_answer)

    def _match_answer(self, trace: Trace, answer: Message) -> None:
        pending = self._pending.get(answer.hop_by_hop)
        if pending and pending.request.command_code == answer.command_code:
            self.throttle.note_answer(pending.request, answer)
            self._settle(answer.hop_by_hop, answer)
            return
        trace.decide(discard("the answer matches no request that is still waiting", "RFC 6733 6.2.1"))
        if answer.succeeded and (end := self._environment.given_up.pop((answer.application_id, answer.end_to_end))):
            end()

    def _expire(self, request: Message, timeout: float) -> None:
        self._report_unanswered(self._pending[request.hop_by_hop])
        self._settle(request.hop_by_hop, undelivered(request, f"no answer came within {timeout:g} s"))

    def _report_unanswered(self, pending: _Pending) -> None:
        if not (self.internal or pending.blameless):
            entry = self.labels.entry(pending.request, pending.caller, True)
            self._tap.report(Incident(IncidentKind.UNANSWERED, entry))

    def _settle(self, hop_by_hop: int, answer: Message) -> None:
        if pending := self._pending.pop(hop_by_hop, None):
            request = pending.request
            pending.timer.cancel()
            self._environment.own_requests.pop((request.values["Origin-Host"], request.end_to_end), None)
            if not pending.answer.done():
                pending.answer.set_result(answer)

    # A reset, and the end

    def forget_overload(self) -> None:
        self.throttle.clear()
        self.sent_reports.clear()
        for send_queue in self.send_queues.values():
            send_queue.abandon("the core was reset", keeps_releases=True)

    def give_up_on_silent_peer(self, reason: str) -> None:
        for pending in self._pending.values():
            self._report_unanswered(pending)
        self.abandon_requests(reason)

    def abandon_requests(self, reason: str) -> None:
        for hop_by_hop, pending in list(self._pending.items()):
            self._settle(hop_by_hop, undelivered(pending.request, reason))
        for send_queue in self.send_queues.values():
            send_queue.abandon(reason)

    def close(self, reason: str) -> None:
        self.is_open = False
        self.link.close()
        self.abandon_requests(reason)
        self._close = self.last_origin = None  # each points back here
        self.send_queues.clear()

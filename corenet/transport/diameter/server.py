"""Serves the requests of applications: duplicates, grammar and dispatch."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from corenet.journal import Caller, Trace
from corenet.policy.congestion import Shed
from corenet.policy.decision import Refused, accept, refuse
from corenet.protocols.diameter import codec, doic, epc, results
from corenet.protocols.diameter.grammar import first_defect
from corenet.protocols.diameter.message import RETRANSMITTED, AvpValues, Message, PlainMessage
from corenet.runtime.eager_task import EagerTask
from corenet.runtime.limits import has_room
from corenet.runtime.tables import RecentTable
from corenet.transport.diameter.answers import Answers, Verbatim, refusal_for
from corenet.transport.diameter.channel import Channel
from corenet.transport.diameter.doic_reporting import Reporter
from corenet.transport.dispatcher import Dispatcher, Handler
from corenet.transport.environment import Environment
from corenet.transport.scheduler import EMERGENCY, NEW, UNDER_WAY

_WAITING_DUPLICATES = 4
_LARGEST_REMEMBERED = 4096
_SUCCESS = results.SUCCESS.code


@dataclass(frozen=True, slots=True)
class Service:
    """A node's side of one application. `recognise` and `opens` are asked before any check has been made."""

    application: str
    handlers: Mapping[str, Handler[Message]]
    recognise: Callable[[Message], Caller]  # whom a request is about
    is_client: bool = False  # it takes the requests that its server starts, and is not offered to peers that dial in
    opens: Callable[[str, Message], bool] | None = None  # given its name: whether it starts a session, and may be shed
    reporter: Reporter | None = None


async def outcome_of(handler: Handler[Message], request: Message, trace: Trace) -> AvpValues:
    """For a handler that stands before another."""
    outcome = handler(request, trace)
    return outcome if isinstance(outcome, dict) else await outcome


@dataclass(slots=True)
class _Exchange:
    retransmitted: bool
    answer: bytes | None = None
    waiting: tuple[tuple[Channel, Message, Caller], ...] = ()


class Server:
    def __init__(self, environment: Environment, role: str, answers: Answers) -> None:
        limits = environment.limits
        self._environment = environment
        self._role, self._answers = role, answers
        self._exchanges: RecentTable[int, _Exchange] = RecentTable(
            environment.clock.now, limits.remembered_answers, limits.diameter_duplicate_time
        )
        self._dispatcher: Dispatcher[Message] = Dispatcher(results.UNABLE_TO_COMPLY)
        self._opening: dict[str, int] = {}  # the ranks of new sessions that wait in the backlog
        self.services: dict[int, Service] = {}

    def recognise(self, request: Message) -> Caller:
        caller = self._environment.own_requests.get((request.get("Origin-Host"), request.end_to_end))
        service = self.services.get(request.application_id)
        return caller or (service.recognise(request) if service else Caller())

    def serve(self, channel: Channel, request: Message, trace: Trace) -> None:
        """A peer's request may have to wait its turn. One from a node here is part of work that has had its turn."""
        if channel.internal:
            self._serve(channel, request, trace)
            return
        scheduler, service = self._environment.scheduler, self.services.get(request.application_id)
        session_id, refusal = request.get("Session-Id"), None
        if trace.caller.emergency:
            rank = EMERGENCY
        elif service and service.opens and service.opens(trace.message, request):
            rank, refusal = NEW + doic.priority_of(request, self._environment.default_priority()), results.TOO_BUSY
        else:
            rank = self._opening.get(session_id, UNDER_WAY)  # it must not overtake the start of its own session
        is_admitted = scheduler.admits(rank, self._role)
        if trace.inspection and (is_admitted or rank < NEW):
            trace.objection, trace.inspection = trace.inspection(), None
        if is_admitted:
            self._serve(channel, request, trace)
        else:
            if refusal:
                self._opening[session_id] = rank
            scheduler.add(rank, partial(self._serve_after_waiting, channel, request, trace), trace, refusal)

    def serve_at_once(self, channel: Channel, request: Message, caller: Caller) -> Message | None:
        """For a node in this process, while no fault is armed. An answer that has to wait is sent as any other.

        Its requests are sound, announce overload control where it is served, and are bounded where its work came in.
        """
        journal, (asking, answering) = self._environment.journal, channel.labels_of(request)
        journal.add_passing(asking, caller, request, asking.usual_count)
        trace = Trace(journal, self._role, asking.interface, asking.name, caller, journal.last_seq, True, channel)
        service = self.services[request.application_id]
        outcome = self._dispatcher.begin(service.handlers[asking.name], request, trace)
        if type(outcome) is dict:
            answer = self._answers.to(request, outcome)
            if service.reporter:
                service.reporter.add_to(answer.values, request, channel)
        elif isinstance(outcome, EagerTask):
            channel.requests_in_progress += 1
            self._dispatcher.follow(outcome, trace, partial(self._finish, channel, request, trace, _Exchange(False)))
            return None
        else:
            answer = self._answer_to(request, trace, outcome)
        count = answering.usual_count
        if answer.values.get("Result-Code") != _SUCCESS:
            count = journal.counters.count_of((answering.interface, answering.name, answer.result.code))
        journal.add_passing(answering, caller, answer, count)
        return answer

    def reset(self) -> None:
        self._dispatcher.cancel()
        self._exchanges.clear()

    def _serve_after_waiting(self, channel: Channel, request: Message, trace: Trace) -> None:
        self._opening.pop(request.get("Session-Id"), None)
        if trace.inspection and not trace.objection:
            trace.objection = trace.inspection()
        self._serve(channel, request, trace)

    def _serve(self, channel: Channel, request: Message, trace: Trace) -> None:
        exchange = _Exchange(bool(request.flags & RETRANSMITTED))
        if request.wire is not None:
            key = hash(
                (request.get("Origin-Host"), request.end_to_end, request.command_code, request.get("Session-Id"))
            )
            earlier = self._exchanges.get(key)
            # The copy with the T flag may overtake the original.
            if earlier and (earlier.retransmitted or exchange.retransmitted):
                trace.decide(accept("the request is a duplicate, and gets the same answer", "RFC 6733 3"))
                self._repeat(earlier, channel, request, trace.caller)
                return
            self._exchanges.put(key, exchange)
        outcome = self._dispatcher.begin(self._dispatch, request, trace)
        channel.requests_in_progress += 1
        if isinstance(outcome, EagerTask):
            self._dispatcher.follow(outcome, trace, partial(self._finish, channel, request, trace, exchange))
        else:
            self._finish(channel, request, trace, exchange, outcome)

    def _dispatch(self, request: Message, trace: Trace) -> AvpValues | Awaitable[AvpValues]:
        dictionary, limit = self._environment.dictionary, self._environment.limits.requests_in_progress
        service = self.services.get(request.application_id)
        if service is None and request.application_id:
            served = ", ".join(f"{service.application} ({number})" for number, service in self.services.items())
            reason = f"the header names application {request.application_id}, and this node serves {served or 'none'}"
            raise Refused(refuse(results.APPLICATION_UNSUPPORTED, reason, "RFC 6733 7.1.3"))
        if service is None or trace.message not in service.handlers:
            reason = f"command {request.command_code} is not served in application {request.application_id}"
            raise Refused(refuse(results.COMMAND_UNSUPPORTED, reason, "RFC 6733 7.1.3"))
        if request.wire is not None and not (type(request) is PlainMessage and request.is_sound):
            command = dictionary.command(request.application_id, request.command_code)
            if command and (defect := first_defect(request, command, dictionary)):
                raise refusal_for(defect)
        if trace.objection:
            raise trace.objection
        in_progress = trace.channel.requests_in_progress
        if in_progress >= limit and not has_room(in_progress, limit, trace.caller.emergency):
            reason = f"this connection already has {limit} requests in progress"
            raise Shed(refuse(results.TOO_BUSY, reason, "RFC 7683 8"))
        return service.handlers[trace.message](request, trace)

    def _answer_to(self, request: Message, trace: Trace, outcome: AvpValues | Refused) -> Message:
        if isinstance(outcome, Refused):
            trace.objection = None
            if isinstance(outcome, Shed) and request.get("Destination-Host"):  # no other path will do (RFC 7683 8)
                outcome = Refused(outcome.decision._replace(code=results.UNABLE_TO_COMPLY), outcome.values)
            trace.decide(outcome.decision)
        answer = self._answers.to(request, outcome)
        if trace.caller.emergency and not trace.internal and doic.drmp_of(request) != epc.EMERGENCY_PRIORITY:
            answer.values["DRMP"] = epc.EMERGENCY_PRIORITY  # otherwise it has the request's (RFC 7944 8)
        if "OC-Supported-Features" in request.values and not isinstance(outcome, Verbatim):
            service = self.services.get(request.application_id)
            if service and service.reporter:
                service.reporter.add_to(answer.values, request, trace.channel)
        return answer

    def _finish(
        self, channel: Channel, request: Message, trace: Trace, exchange: _Exchange, outcome: AvpValues | Refused
    ) -> None:
        channel.requests_in_progress -= 1
        answer = self._answer_to(request, trace, outcome)
        if request.wire is not None:
            answer.wire = codec.encode(answer, self._environment.dictionary)
        exchange.answer = answer.wire if answer.wire and len(answer.wire) <= _LARGEST_REMEMBERED else b""
        channel.send(answer, trace.caller)
        if duplicates := exchange.waiting:
            exchange.waiting = ()
            for duplicate in duplicates:
                self._repeat(exchange, *duplicate)

    def _repeat(self, exchange: _Exchange, channel: Channel, request: Message, caller: Caller) -> None:
        if exchange.answer is None:
            exchange.waiting = (*exchange.waiting, (channel, request, caller))[-_WAITING_DUPLICATES:]
        elif exchange.answer:
            answer = codec.decode(exchange.answer, self._environment.dictionary)
            values = answer.values | {"Proxy-Info": request.values.get("Proxy-Info")}
            channel.send(replace(answer, values=values, hop_by_hop=request.hop_by_hop, wire=None), caller)
        else:
            reason = f"the first answer was not kept, being larger than {_LARGEST_REMEMBERED} octets"
            channel.send(self._answers.to(request, Refused(refuse(results.UNABLE_TO_COMPLY, reason, ""))), caller)

"""The way of an application's request through a node: scheduling, duplicates, checks, the handler, the answer."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial

from corenet.journal import Caller, Trace
from corenet.policy.congestion import Shed
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import codec, doic, epc, results
from corenet.protocols.diameter.grammar import first_defect
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.results import Result
from corenet.runtime.limits import has_room
from corenet.transport.diameter.answers import Answers, Verbatim, refusal_for
from corenet.transport.diameter.doic_reporting import Reporter
from corenet.transport.diameter.duplicates import Duplicates, Transaction
from corenet.transport.dispatcher import Dispatcher, Handler
from corenet.transport.environment import Environment
from corenet.transport.scheduler import EMERGENCY, NEW, UNDER_WAY


@dataclass(frozen=True, slots=True)
class Service:
    """A node's side of one application. `recognise` and `opens` are asked before any check has been made."""

    application: str
    handlers: Mapping[str, Handler[Message]]
    recognise: Callable[[Message], Caller]  # whom a request is about
    is_client: bool = False  # it takes the requests that its server starts, and is not offered to peers that dial in
    opens: Callable[[str, Message], bool] | None = None  # given its name: whether it starts a session, and may be shed
    reporter: Reporter | None = None


class Server:
    """Serves the requests of a node's applications. The methods stand in the order of the steps."""

    def __init__(self, environment: Environment, role: str, answers: Answers) -> None:
        self._environment, self._role, self._answers = environment, role, answers
        self._duplicates = Duplicates(environment, answers)
        self._opening: dict[str, int] = {}  # the ranks of new sessions that wait in the scheduler
        self.dispatcher: Dispatcher[Message] = Dispatcher(results.UNABLE_TO_COMPLY)
        self.services: dict[int, Service] = {}

    def reset(self) -> None:
        self.dispatcher.cancel()
        self._duplicates.clear()

    def recognise(self, request: Message) -> Caller:
        """Whom a request is about. It is asked before the request passes the tap."""
        caller = self._environment.own_requests.get((request.get("Origin-Host"), request.end_to_end))
        service = self.services.get(request.application_id)
        return caller or (service.recognise(request) if service else Caller())

    def serve(self, request: Message, trace: Trace) -> None:
        """Schedules a request. One from a node here never waits, being part of work that has been scheduled."""
        if trace.internal:
            self._begin(request, trace)
            return
        scheduler, (rank, refusal) = self._environment.scheduler, self._rank_of(request, trace)
        is_admitted = scheduler.admits(rank, self._role)
        if trace.inspection and (is_admitted or rank < NEW):  # the tap put it off, in case the request is shed
            trace.objection, trace.inspection = trace.inspection(), None
        if is_admitted:
            self._begin(request, trace)
        else:
            if refusal:
                self._opening[request.get("Session-Id")] = rank
            scheduler.add(rank, partial(self._begin_after_waiting, request, trace), trace, refusal)

    def _rank_of(self, request: Message, trace: Trace) -> tuple[int, Result | None]:
        """Its rank in the scheduler, and the result with which it may be shed."""
        if trace.caller.emergency:
            return EMERGENCY, None
        service = self.services.get(request.application_id)
        if service and service.opens and service.opens(trace.message, request):
            return NEW + doic.priority_of(request, self._environment.default_priority()), results.TOO_BUSY
        return self._opening.get(request.get("Session-Id"), UNDER_WAY), None  # it must not overtake its session's start

    def _begin_after_waiting(self, request: Message, trace: Trace) -> None:
        self._opening.pop(request.get("Session-Id"), None)
        if trace.inspection and not trace.objection:
            trace.objection = trace.inspection()
        self._begin(request, trace)

    def _begin(self, request: Message, trace: Trace) -> None:
        transaction = None  # nothing is sent twice on a link in memory
        if request.wire is not None and (transaction := self._duplicates.begin(request, trace)) is None:
            return
        trace.channel.requests_in_progress += 1
        self.dispatcher.run(self._check_and_handle, request, trace, partial(self.finish, request, trace, transaction))

    def _check_and_handle(self, request: Message, trace: Trace) -> AvpValues | Awaitable[AvpValues]:
        dictionary, limit = self._environment.dictionary, self._environment.limits.requests_in_progress
        service = self.services.get(request.application_id)
        if service is None and request.application_id:
            served = ", ".join(f"{service.application} ({number})" for number, service in self.services.items())
            reason = f"the header names application {request.application_id}, and this node serves {served or 'none'}"
            raise Refused(refuse(results.APPLICATION_UNSUPPORTED, reason, "RFC 6733 7.1.3"))
        if service is None or trace.message not in service.handlers:
            reason = f"command {request.command_code} is not served in application {request.application_id}"
            raise Refused(refuse(results.COMMAND_UNSUPPORTED, reason, "RFC 6733 7.1.3"))
        command = dictionary.command(request.application_id, request.command_code)
        if request.wire is not None and command and (defect := first_defect(request, command, dictionary)):
            raise refusal_for(defect)
        if trace.objection:
            raise trace.objection
        if not has_room(trace.channel.requests_in_progress - 1, limit, trace.caller.emergency):
            reason = f"this connection already has {limit} requests in progress"
            raise Shed(refuse(results.TOO_BUSY, reason, "RFC 7683 8"))
        return service.handlers[trace.message](request, trace)

    def finish(
        self, request: Message, trace: Trace, transaction: Transaction | None, outcome: AvpValues | Refused
    ) -> None:
        """Sends the answer that the handler's outcome calls for."""
        trace.channel.requests_in_progress -= 1
        answer = self.answer_to(request, trace, outcome)
        if transaction is None:
            trace.channel.send(answer, trace.caller)
        else:
            answer.wire = wire = codec.encode(answer, self._environment.dictionary)
            trace.channel.send(answer, trace.caller)
            self._duplicates.end(transaction, wire)

    def answer_to(self, request: Message, trace: Trace, outcome: AvpValues | Refused) -> Message:
        """Makes that answer, and tells the tap of a refusal. `direct_call` also uses these last two steps."""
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
                service.reporter.add_to(answer.values, request, trace.internal, trace.channel.sent_reports)
        return answer

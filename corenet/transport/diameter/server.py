"""Serves the requests of applications: duplicates, grammar and dispatch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from corenet.journal import Caller, Trace
from corenet.limits import has_room
from corenet.policy.decision import Refused, accept, refuse
from corenet.protocols.diameter import codec, results
from corenet.protocols.diameter.grammar import first_defect
from corenet.protocols.diameter.message import RETRANSMITTED, AvpValues, Message
from corenet.tables import RecentTable
from corenet.transport.diameter.answers import Answers, refusal_for
from corenet.transport.diameter.channel import Channel
from corenet.transport.environment import Environment
from corenet.transport.work import Handler, Work

_WAITING_DUPLICATES = 4
_LARGEST_REMEMBERED = 4096


@dataclass(frozen=True, slots=True)
class Service:
    """A node's side of one application. `recognise` says whom a request is about, before any check has been made."""

    application: str
    handlers: Mapping[str, Handler[Message]]
    recognise: Callable[[Message], Caller]
    is_client: bool = False  # it takes the requests that its server starts, and is not offered to peers that dial in


async def outcome_of(handler: Handler[Message], request: Message, trace: Trace) -> AvpValues:
    """For a handler that stands before another."""
    outcome = handler(request, trace)
    return outcome if isinstance(outcome, dict) else await outcome


@dataclass(slots=True)
class _Exchange:
    retransmitted: bool
    answer: bytes | None = None
    waiting: list[tuple[Channel, Message, Caller]] = field(default_factory=list)


class Server:
    def __init__(self, environment: Environment, answers: Answers) -> None:
        limits = environment.limits
        self._environment = environment
        self._answers = answers
        self._exchanges: RecentTable[int, _Exchange] = RecentTable(
            environment.clock.now, limits.remembered_answers, limits.diameter_duplicate_time
        )
        self._work: Work[Message] = Work(results.UNABLE_TO_COMPLY)
        self.services: dict[int, Service] = {}

    def recognise(self, request: Message) -> Caller:
        caller = self._environment.own_requests.get((request.get("Origin-Host"), request.end_to_end))
        service = self.services.get(request.application_id)
        return caller or (service.recognise(request) if service else Caller())

    def serve(self, channel: Channel, request: Message, trace: Trace) -> None:
        exchange = _Exchange(bool(request.flags & RETRANSMITTED))
        if request.wire is not None:
            key = hash(
                (request.get("Origin-Host"), request.end_to_end, request.command_code, request.get("Session-Id"))
            )
            earlier = self._exchanges.get(key)
            # The copy with the T flag may overtake the original.
            if earlier and (earlier.retransmitted or exchange.retransmitted):
                trace.decide(accept("the request is a duplicate, and gets the same answer", "RFC 6733 5.5.4"))
                self._repeat(earlier, channel, request, trace.caller)
                return
            self._exchanges.put(key, exchange)
        channel.requests_in_progress += 1
        finish = partial(self._finish, channel, request, trace, exchange)
        try:
            handler = self._handler_for(channel, request, trace)
        except Refused as refusal:
            finish(refusal)
        else:
            self._work.run(handler, request, trace, finish)

    async def reset(self) -> None:
        await self._work.cancel()
        self._exchanges.clear()

    def _handler_for(self, channel: Channel, request: Message, trace: Trace) -> Handler[Message]:
        dictionary, limit = self._environment.dictionary, self._environment.limits.requests_in_progress
        service = self.services.get(request.application_id)
        if service is None and request.application_id:
            served = ", ".join(f"{service.application} ({number})" for number, service in self.services.items())
            reason = f"the header names application {request.application_id}, and this node serves {served or 'none'}"
            raise Refused(refuse(results.APPLICATION_UNSUPPORTED, reason, "RFC 6733 7.1.3"))
        command = dictionary.command(request.application_id, request.command_code)
        if service is None or command is None or command.request.name not in service.handlers:
            reason = f"command {request.command_code} is not served in application {request.application_id}"
            raise Refused(refuse(results.COMMAND_UNSUPPORTED, reason, "RFC 6733 7.1.3"))
        if defect := first_defect(request, command, dictionary):
            raise refusal_for(defect)
        if trace.objection:
            raise trace.objection
        if not has_room(channel.requests_in_progress - 1, limit, trace.caller.emergency):
            reason = f"this connection already has {limit} requests in progress"
            raise Refused(refuse(results.TOO_BUSY, reason, "RFC 6733 7.1.3"))
        return service.handlers[command.request.name]

    def _finish(
        self, channel: Channel, request: Message, trace: Trace, exchange: _Exchange, outcome: AvpValues | Refused
    ) -> None:
        channel.requests_in_progress -= 1
        if isinstance(outcome, Refused):
            trace.decide(outcome.decision)
        answer = self._answers.to(request, outcome)
        if request.wire is not None:
            answer.wire = codec.encode(answer, self._environment.dictionary)
        exchange.answer = answer.wire if answer.wire and len(answer.wire) <= _LARGEST_REMEMBERED else b""
        channel.send(answer, trace.caller)
        while exchange.waiting:
            self._repeat(exchange, *exchange.waiting.pop())

    def _repeat(self, exchange: _Exchange, channel: Channel, request: Message, caller: Caller) -> None:
        if exchange.answer is None:
            exchange.waiting = [*exchange.waiting, (channel, request, caller)][-_WAITING_DUPLICATES:]
        elif exchange.answer:
            answer = codec.decode(exchange.answer, self._environment.dictionary)
            values = answer.values | {"Proxy-Info": request.values.get("Proxy-Info")}
            channel.send(replace(answer, values=values, hop_by_hop=request.hop_by_hop, wire=None), caller)
        else:
            reason = f"the first answer was not kept, being larger than {_LARGEST_REMEMBERED} octets"
            channel.send(self._answers.to(request, Refused(refuse(results.UNABLE_TO_COMPLY, reason, ""))), caller)

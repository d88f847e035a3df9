"""Duplicate detection: a request that is sent again gets the first one's answer (RFC 6733 3)."""

from dataclasses import dataclass, replace

from corenet.journal import Caller, Trace
from corenet.policy.decision import Refused, accept, refuse
from corenet.protocols.diameter import codec, results
from corenet.protocols.diameter.message import RETRANSMITTED, Message
from corenet.runtime.tables import RecentTable
from corenet.transport.diameter.answers import Answers
from corenet.transport.diameter.channel import Channel
from corenet.transport.environment import Environment

_MOST_WAITING = 4
_LARGEST_REMEMBERED = 4096


@dataclass(slots=True)
class Transaction:
    """A request from the wire, and its answer once there is one."""

    retransmitted: bool
    answer: bytes | None = None  # empty if it was too large to keep
    waiting: tuple[tuple[Channel, Message, Caller], ...] = ()  # duplicates that came before the answer


class Duplicates:
    """The recent transactions of one node."""

    def __init__(self, environment: Environment, answers: Answers) -> None:
        limits = environment.limits
        self._dictionary, self._answers = environment.dictionary, answers
        self._recent: RecentTable[int, Transaction] = RecentTable(
            environment.clock.now, limits.remembered_answers, limits.diameter_duplicate_time
        )

    def begin(self, request: Message, trace: Trace) -> Transaction | None:
        """Starts a request's transaction. Returns None for a duplicate, which is answered here."""
        key = hash((request.get("Origin-Host"), request.end_to_end, request.command_code, request.get("Session-Id")))
        earlier, new = self._recent.get(key), Transaction(bool(request.flags & RETRANSMITTED))
        if earlier and (earlier.retransmitted or new.retransmitted):  # the copy with the T flag may come first
            trace.decide(accept("the request is a duplicate, and gets the same answer", "RFC 6733 3"))
            self._repeat(earlier, trace.channel, request, trace.caller)
            return None
        self._recent.put(key, new)
        return new

    def end(self, transaction: Transaction, answer: bytes) -> None:
        transaction.answer = answer if len(answer) <= _LARGEST_REMEMBERED else b""
        waiting, transaction.waiting = transaction.waiting, ()
        for duplicate in waiting:
            self._repeat(transaction, *duplicate)

    def clear(self) -> None:
        self._recent.clear()

    def _repeat(self, transaction: Transaction, channel: Channel, request: Message, caller: Caller) -> None:
        if transaction.answer is None:
            transaction.waiting = (*transaction.waiting, (channel, request, caller))[-_MOST_WAITING:]
        elif transaction.answer:
            answer = codec.decode(transaction.answer, self._dictionary)
            values = answer.values | {"Proxy-Info": request.values.get("Proxy-Info")}
            channel.send(replace(answer, values=values, hop_by_hop=request.hop_by_hop, wire=None), caller)
        else:
            reason = f"the first answer was not kept, being larger than {_LARGEST_REMEMBERED} octets"
            channel.send(self._answers.to(request, Refused(refuse(results.UNABLE_TO_COMPLY, reason, ""))), caller)

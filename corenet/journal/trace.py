"""What a transport and its tap tell each other beside the messages."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

from corenet.journal.entries import Caller, DecisionEntry, Entry
from corenet.policy.decision import Decision, Refused

Deliver = Callable[[Any], None]
Transmit = Callable[[Any], bytes | None]  # returns the octets, if it had to make them
Close = Callable[[str], None] | None  # closes the message's connection, given the reason


class DecisionLog(Protocol):
    def add_decision(self, entry: DecisionEntry) -> None: ...


@dataclass(slots=True)
class Trace:
    """The context of one request. A node gets it with the request, and says through it what it has decided."""

    log: DecisionLog
    node: str
    interface: str
    message: str
    caller: Caller
    seq: int | None
    internal: bool
    channel: Any = None  # the Diameter connection that it came by, if any; only the transport and the nodes read it
    objection: Refused | None = None  # set by a fault, by `strict` or by overload: the request is not to be served
    may_be_shed: bool = False  # then the tap may put its inspection off, so that a refusal need not pay for it
    inspection: Callable[[], Refused | None] | None = None  # if it was put off; it returns the objection

    def decide(self, decision: Decision) -> None:
        entry = DecisionEntry(
            self.interface, self.message, self.caller, 0, 0, self.seq, self.node, self.internal, decision
        )
        self.log.add_decision(entry)


class IncidentKind(Enum):
    UNANSWERED = auto()
    NO_CER = auto()
    NOT_GTPV2 = auto()
    RADIUS_MALFORMED = auto()
    RADIUS_UNAUTHENTIC = auto()


class Incident(NamedTuple):
    """Something that a peer did and that only the transport can tell, such as leaving a request unanswered."""

    kind: IncidentKind
    subject: Entry  # the message that it is about
    reason: str = ""
    clause: str | None = None

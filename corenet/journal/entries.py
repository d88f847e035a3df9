"""What the journal holds. A message is decoded for people only when someone reads it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

from corenet.policy.decision import Code, Decision
from corenet.runtime.text import host_and_port

Address = tuple[str, int]
Json = dict[str, Any]

SIZE_OF_ENTRY = 300  # roughly what one holds on to, beside its text or its message


@dataclass(slots=True, eq=False)
class Caller:
    """Whom entries are about. They share one, so an identity that is learnt late reaches the earlier ones too."""

    imsi: str | None = None
    imei: str | None = None
    emergency: bool = False

    def learn(self, imsi: str | None = None, imei: str | None = None, emergency: bool = False) -> None:
        self.imsi = self.imsi or imsi
        self.imei = self.imei or imei
        self.emergency = self.emergency or emergency


class Hop(NamedTuple):
    sender: str
    receiver: str
    transport: str
    source: Address
    destination: Address
    internal: bool = False  # between two nodes of this core

    def reversed(self) -> "Hop":
        return Hop(self.receiver, self.sender, self.transport, self.destination, self.source, self.internal)


class View(Protocol):
    """How the messages of one protocol are stored and shown."""

    protocol: str

    def decode(self, wire: bytes) -> Any: ...
    def encode(self, message: Any) -> bytes: ...
    def header(self, message: Any) -> Json: ...
    def fields(self, message: Any) -> Json: ...
    def summary(self, message: Any) -> str: ...
    def result(self, message: Any) -> Code | None: ...


@runtime_checkable
class ViewOfIes(Protocol):
    """A view that can also show a message in its order, with each IE taken apart."""

    def ies(self, message: Any) -> list[Json]: ...


@dataclass(slots=True, eq=False)
class Entry:
    kind: ClassVar[str]
    interface: str
    message: str
    caller: Caller
    seq: int
    time: float

    def to_json(self) -> Json:
        time = datetime.fromtimestamp(self.time, UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
        return {
            "seq": self.seq,
            "time": time,
            "kind": self.kind,
            "interface": self.interface,
            "message": self.message,
            "imsi": self.caller.imsi,
            "imei": self.caller.imei,
            "emergency": self.caller.emergency,
            **self.details(),
        }

    def details(self) -> Json:
        raise NotImplementedError


@dataclass(slots=True, eq=False)
class MessageEntry(Entry):
    kind = "message"
    hop: Hop
    view: View
    content: Any  # the octets, or the message itself if it never was encoded

    def decoded(self) -> Any:
        return self.view.decode(self.content) if isinstance(self.content, bytes) else self.content

    def wire(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else self.view.encode(self.content)

    def details(self) -> Json:
        message, hop = self.decoded(), self.hop
        result = self.view.result(message)
        return {
            "from": hop.sender,
            "to": hop.receiver,
            "internal": hop.internal,
            "transport": hop.transport,
            "source": host_and_port(*hop.source),
            "destination": host_and_port(*hop.destination),
            "summary": self.view.summary(message),
            "code": result and result.code,
            "header": self.view.header(message),
            "fields": self.view.fields(message),
            **({"ies": self.view.ies(message)} if isinstance(self.view, ViewOfIes) else {}),
        }


@dataclass(slots=True, eq=False)
class EventEntry(Entry):
    """Something said about a message."""

    message_seq: int | None

    @property
    def text_size(self) -> int:
        return 0

    @property
    def sentence(self) -> str:
        raise NotImplementedError

    def details(self) -> Json:
        return {"message_seq": self.message_seq, "summary": self.sentence, **self.particulars()}

    def particulars(self) -> Json:
        raise NotImplementedError


@dataclass(slots=True, eq=False)
class DecisionEntry(EventEntry):
    kind = "decision"
    node: str
    internal: bool
    decision: Decision

    @property
    def sentence(self) -> str:
        outcome, _, _, code = self.decision
        return f"{outcome} with {code}: {self.decision}" if outcome == "refuse" else f"{outcome}: {self.decision}"

    def particulars(self) -> Json:
        outcome, reason, clause, code = self.decision
        return {
            "node": self.node,
            "outcome": outcome.value,
            "code": code and code.code,
            "result": code and str(code),
            "reason": reason,
            "clause": clause,
        }


@dataclass(slots=True, eq=False)
class FindingEntry(EventEntry):
    kind = "finding"
    rule: str
    severity: str
    clause: str
    text: str

    @property
    def text_size(self) -> int:
        return len(self.text)

    @property
    def sentence(self) -> str:
        return f"{self.severity} {self.rule}: {self.text} ({self.clause})"

    def particulars(self) -> Json:
        return {"rule": self.rule, "severity": self.severity, "clause": self.clause, "text": self.text}

    def to_item(self) -> Json:
        """The finding as an item of `GET /v1/findings`, where `seq` is the message's."""
        item = self.to_json() | {"id": self.seq, "seq": self.message_seq}
        del item["kind"]
        return item


@dataclass(slots=True, eq=False)
class FaultEntry(EventEntry):
    kind = "fault"
    fault_id: int
    action: str
    deed: str

    @property
    def sentence(self) -> str:
        return f"fault {self.fault_id} {self.deed}"

    def particulars(self) -> Json:
        return {"fault_id": self.fault_id, "action": self.action, "reason": self.sentence}

"""Holds the faults, and applies them to passing messages."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from random import Random
from typing import Any, NamedTuple

from corenet.faults import schema
from corenet.faults.diameter_editor import DiameterEditor
from corenet.faults.dns_editor import DnsEditor
from corenet.faults.editing import Editor
from corenet.faults.gtp_editor import GtpEditor
from corenet.faults.planning import Plan, plan
from corenet.faults.radius_editor import RadiusEditor
from corenet.journal import Caller, FaultEntry, Journal, MessageEntry, Trace
from corenet.policy.decision import Refused, refuse
from corenet.profile.fields import Inconsistent
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.runtime.clock import Clock, Timer
from corenet.runtime.limits import Limits
from corenet.runtime.tables import RecentTable


class Passage(NamedTuple):
    """One message on its way into or out of a node."""

    entry: MessageEntry  # in the journal already if the message is arriving
    message: Any
    forward: Callable[[Any], None]
    close: Callable[[str], None] | None
    trace: Trace | None = None  # of an arriving message


@dataclass(eq=False)
class Fault:
    id: int
    request: schema.FaultRequest
    plan: Plan
    random: Random
    hits: int = 0
    holds_node_down: bool = False
    timer: Timer | None = None

    def to_json(self) -> dict[str, Any]:
        times = self.request.times
        given = self.request.model_dump(mode="json", exclude_none=True)
        return {"id": self.id, **given, "times": times, "hits": self.hits, "remaining": times and times - self.hits}


class Injector:
    """The armed faults. The oldest one that matches a message applies, and no other."""

    def __init__(
        self,
        journal: Journal,
        clock: Clock,
        limits: Limits,
        dictionary: Dictionary,
        new_random: Callable[[], Random],
        set_down: Callable[[str, bool], None],
    ) -> None:
        self._journal, self._clock, self._limits = journal, clock, limits
        self._new_random, self._set_down = new_random, set_down
        self._editors: dict[str, Editor] = {
            "diameter": DiameterEditor(dictionary),
            "gtpv2": GtpEditor(),
            "radius": RadiusEditor(),
            "dns": DnsEditor(),
        }
        self._random = new_random()
        self._numbers = count(1)
        self._delayed: dict[int, Timer] = {}
        self._delay_numbers = count()
        # To requests that leave for the end of an inner link that is not tapped; by End-to-End Identifier.
        self.objections: RecentTable[int, Refused] = RecentTable(clock.now, limits.faults, limits.answer_timeout)
        # Exchanges between the nodes whose answer may not be what the server did, or would have done.
        self.touched: RecentTable[tuple[int, int], bool] = RecentTable(
            clock.now, limits.remembered_answers, limits.eap_round_timeout
        )
        self.faults: dict[int, Fault] = {}

    def add(self, request: schema.FaultRequest) -> Fault:
        """Arms a fault. Raises Inconsistent."""
        planned = plan(request, self._editors)
        if len(self.faults) >= self._limits.faults:
            spent = next((fault for fault in self.faults.values() if _is_spent(fault)), None)
            if spent is None:
                raise Inconsistent((), f"there are already {self._limits.faults} faults; delete some")
            self.remove(spent)
        fault = Fault(next(self._numbers), request, planned, Random(self._random.getrandbits(64)))
        self.faults[fault.id] = fault
        if isinstance(request.action, schema.Down) and not request.match.model_dump(exclude_none=True):
            fault.plan = {}
            self._record(fault, None, f"took the {request.action.node.upper()} down")
            self._hold_down(fault, True)
        return fault

    def remove(self, fault: Fault) -> None:
        del self.faults[fault.id]
        self._hold_down(fault, False)

    def reset(self) -> None:
        """Removes all faults. Messages that are being delayed are lost."""
        for fault in list(self.faults.values()):
            self.remove(fault)
        while self._delayed:
            self._delayed.popitem()[1].cancel()
        self._random, self._numbers = self._new_random(), count(1)

    def intercept(self, passage: Passage) -> bool:
        """Applies a fault to the message. Returns False if none matches; then the caller passes the message on."""
        entry = passage.entry
        for fault in self.faults.values():
            request = fault.request
            if (entry.interface, entry.message) not in fault.plan or fault.hits == request.times:
                continue
            if (
                isinstance(request.action, schema.Reject)
                and passage.message.is_request
                and not (passage.trace or entry.hop.internal)
            ):
                continue  # the core's own request to a peer is the peer's to reject
            if (
                not fault.holds_node_down
                and request.match.matches(entry)
                and fault.random.random() < request.probability
            ):
                self._apply(fault, passage)
                return True
        return False

    def _apply(self, fault: Fault, passage: Passage) -> None:
        entry, message, forward, close, trace = passage
        editor, argument = self._editors[entry.view.protocol], fault.plan[entry.interface, entry.message]

        if entry.hop.internal:
            self.touched.put((message.application_id, message.end_to_end), True)

        def record(deed: str) -> None:
            self._record(fault, entry, deed.replace("{}", f"the {entry.message}"))

        match action := fault.request.action:
            case schema.Reject() if message.is_request:
                record(f"rejected {{}} with {argument}")
                decision = refuse(argument, f"fault {fault.id} rejects the request", "")
                objection = Refused(decision, editor.refusal_values(message, argument))
                if trace:
                    trace.objection = objection
                else:
                    self.objections.put(message.end_to_end, objection)
                forward(message)
            case schema.Reject():
                record(f"replaced {{}} by one with {argument}")
                forward(editor.as_refusal(message, argument))
            case schema.Delay() if len(self._delayed) < self._limits.delayed_messages:
                record(f"delayed {{}} by {action.seconds:g} s")
                number = next(self._delay_numbers)
                self._delayed[number] = self._clock.call_later(action.seconds, self._release, number, passage)
            case schema.Delay():
                record(f"dropped {{}}, because {len(self._delayed)} messages are already being delayed")
            case schema.Drop():
                record("dropped {}")
            case schema.Duplicate():
                record("duplicated {}")
                for copy in editor.copies(message):
                    forward(copy)
            case schema.Set() | schema.Remove():
                record(f"set {action.field} in {{}}" if action.type == "set" else f"removed {action.field} from {{}}")
                forward(editor.with_field(message, action.field.split("."), argument))
            case schema.Corrupt():
                wire, start = _corrupted(entry.wire(), action, editor.header_size, fault.random)
                record(f"corrupted {{}} from octet {start}")
                if close and start < 4 and (trace or entry.hop.transport == "memory"):
                    close(f"fault {fault.id} corrupted the version or length, so the stream cannot be read further")
                else:
                    forward(replace(entry.view.decode(wire), wire=wire))
            case schema.Close():
                assert close is not None
                record("closed the connection in place of passing {} on")
                close(f"fault {fault.id} closed it")
            case schema.Down():
                record(f"took the {action.node.upper()} down at {{}}")
                self._hold_down(fault, True)
                forward(message)

    def _release(self, number: int, passage: Passage) -> None:
        del self._delayed[number]
        passage.forward(passage.message)

    def _hold_down(self, fault: Fault, down: bool) -> None:
        action = fault.request.action
        if not isinstance(action, schema.Down) or fault.holds_node_down == down:
            return
        fault.holds_node_down = down
        if fault.timer:
            fault.timer.cancel()
        if down and action.seconds:
            fault.timer = self._clock.call_later(action.seconds, self._hold_down, fault, False)
        holders = (other.request.action for other in self.faults.values() if other.holds_node_down)
        self._set_down(action.node, any(isinstance(held, schema.Down) and held.node == action.node for held in holders))

    def _record(self, fault: Fault, entry: MessageEntry | None, deed: str) -> None:
        fault.hits += 1
        kind = fault.request.action.type
        subject = (entry.interface, entry.message, entry.caller) if entry else ("base", "", Caller())
        self._journal.add(FaultEntry(*subject, 0, 0, entry.seq or None if entry else None, fault.id, kind, deed))
        self._journal.counters.faults[kind] += 1


def _is_spent(fault: Fault) -> bool:
    return not fault.holds_node_down and (fault.hits == fault.request.times or not fault.plan)


def _corrupted(wire: bytes, action: schema.Corrupt, header_size: int, random: Random) -> tuple[bytes, int]:
    last = len(wire) - 1
    start = random.randint(min(header_size, last), last) if action.offset is None else min(action.offset, last)
    end = start + action.length
    return wire[:start] + bytes(octet ^ 0xFF for octet in wire[start:end]) + wire[end:], start

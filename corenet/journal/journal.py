"""The stream itself."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from corenet.journal.counters import Count, Counters
from corenet.journal.entries import SIZE_OF_ENTRY, Caller, DecisionEntry, Entry, Label, MessageEntry, NoteEntry
from corenet.policy.decision import Decision, Refused
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.threads import let_go

Listener = Callable[[Entry], None]
_Passing = tuple[Label, Caller, float, Any]  # with the time and the message; it becomes an entry when it is read

_SIZE_OF_UNENCODED_MESSAGE = SIZE_OF_ENTRY + 1500
_SLACK = 256 << 10  # what may be added before the bounds are looked at again; a reader never sees it


class Journal:
    """Past its bounds it drops the oldest entries, and counts them. `seq` starts at 1 and never repeats."""

    def __init__(self, clock: Clock, limits: Limits) -> None:
        self._wall = clock.wall
        self._limits = limits
        self._keeps_none = not limits.journal_entries  # as that of a reference gateway
        self._entries: list[Entry | _Passing | None] = []
        self._gone = 0  # how many at the front are None; moving the rest up each time would cost more
        self._starts: list[int] = []  # for each, the size of all that were added before it
        self._size = self._trim_at = 0  # of all that were ever added
        self.listeners: list[Listener] = []
        self.note_listeners: list[Callable[[NoteEntry], None]] = []  # told of what is said about peers
        self.on_clear: list[Callable[[], None]] = []
        self.last_seq = 0
        self.cleared_at = 0  # the last seq before the latest clearing
        self.counters = Counters()

    @property
    def first_seq(self) -> int:
        if self._trim_at - self._size != _SLACK:
            self._trim()
        return self.last_seq - len(self._entries) + self._gone + 1

    @property
    def dropped(self) -> int:
        return self.first_seq - 1 - self.cleared_at

    def add(self, entry: NoteEntry) -> None:
        self._add(entry, SIZE_OF_ENTRY + entry.text_size)
        for listener in self.note_listeners:
            listener(entry)

    def add_decision(self, entry: DecisionEntry) -> None:
        self._add(entry, SIZE_OF_ENTRY + len(entry.decision.reason))
        if not entry.internal:
            for listener in self.note_listeners:
                listener(entry)

    def add_message(self, entry: MessageEntry, message: Any) -> None:
        if self._keeps_none and not self.listeners:
            return
        result, content = entry.view.result(message), entry.content
        series = entry.interface, entry.message, result.code if result else None
        self.counters.count_of(series)[entry.caller.emergency] += 1
        self._add(entry, SIZE_OF_ENTRY + len(content) if type(content) is bytes else _SIZE_OF_UNENCODED_MESSAGE)

    def add_passing(self, label: Label, caller: Caller, message: Any, count: Count) -> None:
        """The cheap way, for a message between two nodes here that no fault and no finding can concern."""
        count[caller.emergency] += 1
        self.last_seq += 1
        self._entries.append(passing := (label, caller, self._wall(), message))
        self._starts.append(self._size)
        self._size += _SIZE_OF_UNENCODED_MESSAGE
        if self._size > self._trim_at:
            self._trim()
        if self.listeners:
            self._tell(_entry_of(passing, self.last_seq))

    def decide(self, node: str, interface: str, caller: Caller, decision: Decision) -> None:
        """For a decision that no request led to."""
        self.add_decision(DecisionEntry(interface, "", caller, 0, 0, None, node, False, decision))

    def after(self, seq: int = 0) -> Iterator[Entry]:
        """Oldest first. The reader may pause: what is dropped meanwhile is skipped."""
        last = self.last_seq
        while (seq := max(seq + 1, first := self.first_seq)) <= last:
            entry = self._entries[self._gone + seq - first]
            assert entry is not None
            yield _entry_of(entry, seq) if isinstance(entry, tuple) else entry

    def clear(self) -> None:
        let_go(self._entries)
        self._entries.clear()
        self._starts.clear()
        self._size = self._trim_at = self._gone = 0
        self.cleared_at = self.last_seq
        for callback in self.on_clear:
            callback()

    def _add(self, entry: Entry, size: int) -> None:
        entry.seq = self.last_seq = self.last_seq + 1
        entry.time = self._wall()
        self._entries.append(entry)
        self._starts.append(self._size)
        self._size += size
        if self._size > self._trim_at:
            self._trim()
        if self.listeners:
            self._tell(entry)

    def _tell(self, entry: Entry) -> None:
        for listener in self.listeners:
            listener(entry)

    def _trim(self) -> None:
        entries, limits, gone = self._entries, self._limits, self._gone
        first = max(
            len(entries) - limits.journal_entries, bisect_left(self._starts, self._size - limits.journal_size, gone)
        )
        if first > len(entries) // 4:
            del entries[:first], self._starts[:first]
            self._gone = 0
        else:
            entries[gone:first], self._gone = [None] * (first - gone), first
        self._trim_at = self._size + _SLACK


def _entry_of(passing: _Passing, seq: int) -> MessageEntry:
    label, caller, time, message = passing
    return MessageEntry(label.interface, label.name, caller, seq, time, label.hop, label.view, message)


@dataclass(slots=True)
class Trace:
    """Given to a node with each request, to say what it decided about it."""

    journal: Journal
    node: str
    interface: str
    message: str
    caller: Caller
    seq: int | None
    internal: bool
    channel: Any = None  # the Diameter connection that the request came by
    objection: Refused | None = None  # set by a fault, by `strict` or by overload: the request is not to be served
    inspection: Callable[[], Refused | None] | None = None  # if it was put off; it returns the objection

    def decide(self, decision: Decision) -> None:
        entry = DecisionEntry(
            self.interface, self.message, self.caller, 0, 0, self.seq, self.node, self.internal, decision
        )
        self.journal.add_decision(entry)

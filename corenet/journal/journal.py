"""The stream itself."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from corenet.clock import Clock
from corenet.journal.counters import Counters
from corenet.journal.entries import SIZE_OF_ENTRY, Caller, DecisionEntry, Entry, MessageEntry, NoteEntry
from corenet.limits import Limits
from corenet.policy.decision import Decision, Refused

Listener = Callable[[Entry], None]

_SIZE_OF_UNENCODED_MESSAGE = SIZE_OF_ENTRY + 1500


class Journal:
    """Past its bounds it drops the oldest entries, and counts them. `seq` starts at 1 and never repeats."""

    def __init__(self, clock: Clock, limits: Limits) -> None:
        self._wall = clock.wall
        self._limits = limits
        self._entries: deque[Entry] = deque()
        self._sizes: deque[int] = deque()
        self._size = 0
        self.listeners: list[Listener] = []
        self.note_listeners: list[Callable[[NoteEntry], None]] = []  # told of all but messages
        self.on_clear: list[Callable[[], None]] = []
        self.last_seq = 0
        self.dropped = 0
        self.cleared_at = 0  # the last seq before the latest clearing
        self.counters = Counters()

    @property
    def first_seq(self) -> int:
        return self.last_seq - len(self._entries) + 1

    def add(self, entry: NoteEntry) -> None:
        self._append(entry, entry.size)
        for listener in self.note_listeners:
            listener(entry)

    def add_message(self, entry: MessageEntry, message: Any) -> None:
        result, counts = entry.view.result(message), self.counters.messages
        series = (entry.interface, entry.message, result.code if result else None, entry.caller.emergency)
        try:
            counts[series] += 1
        except KeyError:
            self.counters.start_series(series)
        content = entry.content
        self._append(entry, SIZE_OF_ENTRY + len(content) if content.__class__ is bytes else _SIZE_OF_UNENCODED_MESSAGE)

    def decide(self, node: str, interface: str, caller: Caller, decision: Decision) -> None:
        """For a decision that no request led to."""
        self.add(DecisionEntry(interface, "", caller, 0, 0, None, node, False, decision))

    def after(self, seq: int = 0) -> Iterator[Entry]:
        """Oldest first. The reader may pause: what is dropped meanwhile is skipped."""
        last = self.last_seq
        while (seq := max(seq + 1, self.first_seq)) <= last:
            yield self._entries[seq - self.first_seq]

    def clear(self) -> None:
        self._entries.clear()
        self._sizes.clear()
        self._size = self.dropped = 0
        self.cleared_at = self.last_seq
        for callback in self.on_clear:
            callback()

    def _append(self, entry: Entry, size: int) -> None:
        entry.seq = self.last_seq = self.last_seq + 1
        entry.time = self._wall()
        entries, limits = self._entries, self._limits
        entries.append(entry)
        self._sizes.append(size)
        self._size += size
        while self._size > limits.journal_size or len(entries) > limits.journal_entries:
            entries.popleft()
            self._size -= self._sizes.popleft()
            self.dropped += 1
        for listener in self.listeners:
            listener(entry)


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
    objection: Refused | None = None  # set by a fault or by `strict`: the request is not to be served

    def decide(self, decision: Decision) -> None:
        entry = DecisionEntry(
            self.interface, self.message, self.caller, 0, 0, self.seq, self.node, self.internal, decision
        )
        self.journal.add(entry)

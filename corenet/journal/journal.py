"""The journal: the newest entries in their order, and those who listen to new ones."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Any

from corenet.journal.counters import Counters
from corenet.journal.entries import SIZE_OF_ENTRY, DecisionEntry, Entry, EventEntry, MessageEntry
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.threads import free_in_slices

Listener = Callable[[Entry], None]

_SIZE_OF_UNENCODED_MESSAGE = SIZE_OF_ENTRY + 1500
_SLACK = 256 << 10  # what may be added before the bounds are looked at again; a reader never sees it


class Journal:
    """A bounded list of entries. It drops the oldest, and counts them. `seq` starts at 1 and never repeats."""

    def __init__(self, clock: Clock, limits: Limits) -> None:
        self._wall = clock.wall
        self._limits = limits
        self._entries: list[Entry | None] = []
        self._gone = 0  # how many at the front are None; moving the rest up each time would cost more
        self._starts: list[int] = []  # for each, the size of all that were added before it
        self._size = self._trim_at = 0  # of all that were ever added
        self.listeners: list[Listener] = []
        self.event_listeners: list[Callable[[EventEntry], None]] = []  # told of what is said about peers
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

    def add(self, entry: EventEntry) -> None:
        self._add(entry, SIZE_OF_ENTRY + entry.text_size)
        for listener in self.event_listeners:
            listener(entry)

    def add_decision(self, entry: DecisionEntry) -> None:
        self._add(entry, SIZE_OF_ENTRY + len(entry.decision.reason))
        if not entry.internal:
            for listener in self.event_listeners:
                listener(entry)

    def add_message(self, entry: MessageEntry, message: Any) -> None:
        content, result = entry.content, entry.view.result(message)
        series = entry.interface, entry.message, result.code if result else None
        self.counters.by_series[series][entry.caller.emergency] += 1
        self._add(entry, SIZE_OF_ENTRY + len(content) if type(content) is bytes else _SIZE_OF_UNENCODED_MESSAGE)

    def after(self, seq: int = 0) -> Iterator[Entry]:
        """The entries after `seq`, oldest first. The reader may pause: what is dropped meanwhile is skipped."""
        last = self.last_seq
        while (seq := max(seq + 1, first := self.first_seq)) <= last:
            entry = self._entries[self._gone + seq - first]
            assert entry is not None
            yield entry

    def clear(self) -> None:
        free_in_slices(self._entries)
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

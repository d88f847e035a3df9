"""Reads the journal for an HTTP client: in slices, so that a long search does not stall the nodes, and as it grows."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager

from corenet.control.problems import HttpProblem
from corenet.control.routing import Call
from corenet.journal import Entry, Matcher

_SLICE = 0.005  # seconds
_UNDECIDED = 500


class JournalReader:
    """One client's position in the journal, from which it reads the entries that match its filter."""

    def __init__(self, call: Call, matcher: Matcher, after: int) -> None:
        self._call, self._journal, self._matcher = (
            call,
            call.network.journal,
            call.network.vocabulary.with_numbers(matcher),
        )
        self._grown = asyncio.Event()
        # Entries that will match if their caller turns out to be the wanted one.
        self._undecided: deque[Entry] = deque(maxlen=_UNDECIDED)
        self.position = after

    async def matches(self) -> AsyncIterator[Entry]:
        """The matching entries that have not been yielded yet."""
        self._grown.clear()
        matcher, pause_at = self._matcher, time.monotonic() + _SLICE
        earlier, self._undecided = self._undecided, deque(maxlen=_UNDECIDED)
        for entries in (earlier, self._journal.after(self.position)):
            for entry in entries:
                self.position = max(self.position, entry.seq)
                if not matcher.matches_caller(entry.caller):
                    if matcher.may_match_later(entry.caller) and entry.interface != "base":
                        self._undecided.append(entry)
                elif entry.seq > self._journal.cleared_at and matcher.matches_content(entry):
                    yield entry
                if time.monotonic() > pause_at:
                    await asyncio.sleep(0)
                    pause_at = time.monotonic() + _SLICE

    async def wait_for_more(self, timeout: float) -> bool:
        """Waits for the journal to change, and says whether it did in time. It works only inside `listening`."""
        grown = asyncio.ensure_future(self._grown.wait())
        try:
            return timeout > 0 and await self._call.network.environment.clock.wait(grown, timeout)
        finally:
            grown.cancel()

    @contextmanager
    def listening(self) -> Iterator[None]:
        shared, limit = self._call.shared, self._call.network.environment.limits.journal_readers
        if shared.journal_readers >= limit:
            raise HttpProblem(429, f"{limit} requests are already waiting for the journal; close some")
        shared.journal_readers += 1
        self._journal.listeners.append(self._wake)
        self._journal.on_clear.append(self._grown.set)
        try:
            yield
        finally:
            shared.journal_readers -= 1
            self._journal.listeners.remove(self._wake)
            self._journal.on_clear.remove(self._grown.set)

    def _wake(self, entry: Entry) -> None:
        self._grown.set()

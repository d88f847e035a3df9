"""The one point that every message passes: it is journalled, inspected, and exposed to faults."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from corenet.faults import Injector, Passage
from corenet.findings import Inspector
from corenet.journal import Journal, MessageEntry, Trace

Close = Callable[[str], None] | None
_MOST_HELD = 10_000


class Tap:
    """A peer's message is inspected as it came, and the core's as it left, so that no fault is blamed on a peer."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._held: list[Callable[[], None]] | None = None
        self.inspector: Inspector | None = None
        self.injector: Injector | None = None

    def arrive(
        self,
        entry: MessageEntry,
        message: Any,
        trace: Trace,
        deliver: Callable[[Any], None],
        close: Close = None,
        may_be_shed: bool = False,
    ) -> None:
        """If it `may_be_shed`, its inspection can be left in the trace, so that a refusal need not pay for it."""
        if self._held is not None and not entry.hop.internal and len(self._held) < _MOST_HELD:
            self._held.append(partial(self.arrive, entry, message, trace, deliver, close))
            return
        self._journal.add_message(entry, message)
        trace.seq = entry.seq
        injector = self.injector if self.injector and self.injector.faults else None
        if self.inspector and not entry.hop.internal:
            if may_be_shed and not injector:
                trace.inspection = partial(self.inspector.received, entry, message)
            else:
                trace.objection = self.inspector.received(entry, message)
        if not (injector and injector.intercept(Passage(entry, message, deliver, close, trace))):
            deliver(message)

    def depart(
        self, entry: MessageEntry, message: Any, transmit: Callable[[Any], bytes | None], close: Close = None
    ) -> bool:
        """`transmit` returns the octets if it had to make them. False if a fault interfered."""
        injector = self.injector
        if injector and injector.faults:
            forward = partial(self._transmit_copy, entry, transmit)
            if injector.intercept(Passage(entry, message, forward, close)):
                return False
        self._transmit(entry, transmit, message)
        return True

    @contextmanager
    def holding_peers_back(self) -> Iterator[None]:
        """What peers send meanwhile arrives afterwards."""
        held: list[Callable[[], None]] = []
        self._held = held
        try:
            yield
        finally:
            self._held = None
            for arrive in held:
                arrive()

    def _transmit_copy(self, entry: MessageEntry, transmit: Callable[[Any], bytes | None], message: Any) -> None:
        self._transmit(replace(entry), transmit, message)

    def _transmit(self, entry: MessageEntry, transmit: Callable[[Any], bytes | None], message: Any) -> None:
        entry.content = transmit(message) or message
        self._journal.add_message(entry, message)
        if self.inspector and not entry.hop.internal:
            self.inspector.sent(entry, message)

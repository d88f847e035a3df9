"""The core's tap: every message of the nodes is journalled, inspected for findings, and exposed to faults here."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from corenet.faults import Injector, Passage
from corenet.findings import Inspector
from corenet.journal import Journal, MessageEntry, Trace
from corenet.journal.trace import Close, Deliver, Incident, Transmit
from corenet.policy.decision import Refused

_MOST_HELD = 10_000


class CoreTap:
    """The tap that journals, inspects and applies faults. It implements `transport.tap.Tap`.

    A peer's message is inspected as it came, and the core's as it left, so that no fault is blamed on a peer.
    """

    def __init__(self, journal: Journal, inspector: Inspector, injector: Injector) -> None:
        self._inspector, self._injector = inspector, injector
        self._held: list[Callable[[], None]] | None = None
        self.observe, self.add_decision = journal.add_message, journal.add_decision

    @property
    def is_altering(self) -> bool:
        return bool(self._injector.faults)

    def arrive(self, entry: MessageEntry, message: Any, trace: Trace, deliver: Deliver, close: Close = None) -> None:
        is_from_peer, has_faults = not entry.hop.internal, self._injector.faults
        if is_from_peer and self._held is not None and len(self._held) < _MOST_HELD:
            trace.may_be_shed = False
            self._held.append(partial(self.arrive, entry, message, trace, deliver, close))
            return
        self.observe(entry, message)
        trace.seq = entry.seq
        if is_from_peer and trace.may_be_shed and not has_faults:
            trace.inspection = partial(self._inspector.received, entry, message)
        elif is_from_peer:
            trace.objection = self._inspector.received(entry, message)
        if not (has_faults and self._injector.intercept(Passage(entry, message, deliver, close, trace))):
            deliver(message)

    def depart(self, entry: MessageEntry, message: Any, transmit: Transmit, close: Close = None) -> bool:
        if self._injector.faults:
            forward = partial(self._transmit_copy, entry, transmit)
            if self._injector.intercept(Passage(entry, message, forward, close)):
                return False
        self._transmit(entry, transmit, message)
        return True

    def report(self, incident: Incident) -> None:
        self._inspector.note(incident)

    def has_altered(self, message: Any) -> bool:
        return bool(self._injector.touched.get((message.application_id, message.end_to_end)))

    def objection_to(self, request: Any) -> Refused | None:
        return self._injector.objections.pop(request.end_to_end)

    @contextmanager
    def holding_peers_back(self) -> Iterator[None]:
        """Lets what peers send meanwhile arrive afterwards."""
        held: list[Callable[[], None]] = []
        self._held = held
        try:
            yield
        finally:
            self._held = None
            for arrive in held:
                arrive()

    def _transmit_copy(self, entry: MessageEntry, transmit: Transmit, message: Any) -> None:
        self._transmit(replace(entry), transmit, message)

    def _transmit(self, entry: MessageEntry, transmit: Transmit, message: Any) -> None:
        entry.content = transmit(message) or message
        self.observe(entry, message)
        if not entry.hop.internal:
            self._inspector.sent(entry, message)

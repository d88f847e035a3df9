"""The environment of a UE whose messages and decisions are to be shown, with the findings on its ePDG."""

from dataclasses import dataclass, field
from typing import Any

from corenet.findings.catalogue import Departure
from corenet.findings.swu import SwuInspector
from corenet.journal import Caller, Journal, MessageEntry
from corenet.journal.tap import JournalTap
from corenet.transport.environment import Environment
from corenet.transport.ike import INTERFACE


class _InspectingTap(JournalTap):
    def __init__(self, journal: Journal, inspector: SwuInspector) -> None:
        super().__init__(journal)
        self._inspector, self.observe = inspector, self._inspect

    def _inspect(self, entry: MessageEntry, message: Any) -> None:
        self.journal.add_message(entry, message)
        for finding in self._inspector.inspect(entry, message) if entry.interface == INTERFACE else ():
            self.journal.add(finding)


@dataclass
class JournalledEnvironment(Environment):
    journal: Journal = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.journal = Journal(self.clock, self.limits)
        self._inspector = SwuInspector()
        self.tap = _InspectingTap(self.journal, self._inspector)

    def report(self, caller: Caller, departure: Departure) -> None:
        """Raises a finding on the ePDG's latest message, for what only the holder of the MSK can see."""
        for finding in self._inspector.on_latest(caller, departure):
            self.journal.add(finding)

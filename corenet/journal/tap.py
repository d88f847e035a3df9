"""The tap that journals what passes a transport, and alters nothing."""

from typing import Any

from corenet.journal.entries import MessageEntry
from corenet.journal.journal import Journal
from corenet.journal.trace import Close, Deliver, Incident, Trace, Transmit
from corenet.policy.decision import Refused


class JournalTap:
    """The tap that only journals. It implements `transport.tap.Tap`."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.observe, self.add_decision = journal.add_message, journal.add_decision

    @property
    def is_altering(self) -> bool:
        return False

    def arrive(self, entry: MessageEntry, message: Any, trace: Trace, deliver: Deliver, close: Close = None) -> None:
        self.observe(entry, message)
        trace.seq = entry.seq
        deliver(message)

    def depart(self, entry: MessageEntry, message: Any, transmit: Transmit, close: Close = None) -> bool:
        entry.content = transmit(message) or message
        self.observe(entry, message)
        return True

    def report(self, incident: Incident) -> None:
        """The decision that goes with it is journalled already."""

    def has_altered(self, message: Any) -> bool:
        return False

    def objection_to(self, request: Any) -> Refused | None:
        return None

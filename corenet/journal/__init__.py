"""One bounded stream of messages, decisions, findings and faults."""

from corenet.journal.entries import Address, Caller, DecisionEntry, Entry, FaultEntry, FindingEntry, Hop, MessageEntry
from corenet.journal.journal import Journal
from corenet.journal.matcher import EntryMatcher, Matcher
from corenet.journal.trace import Trace

__all__ = [
    "Address",
    "Caller",
    "DecisionEntry",
    "Entry",
    "EntryMatcher",
    "FaultEntry",
    "FindingEntry",
    "Hop",
    "Journal",
    "Matcher",
    "MessageEntry",
    "Trace",
]

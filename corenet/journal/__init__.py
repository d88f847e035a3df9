"""One bounded stream of messages, decisions and findings."""

from corenet.journal.entries import Address, Caller, DecisionEntry, Entry, FindingEntry, Hop, MessageEntry
from corenet.journal.journal import Journal, Trace
from corenet.journal.matcher import Matcher

__all__ = [
    "Address",
    "Caller",
    "DecisionEntry",
    "Entry",
    "FindingEntry",
    "Hop",
    "Journal",
    "Matcher",
    "MessageEntry",
    "Trace",
]

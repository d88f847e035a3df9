"""Totals since the start, which outlast the journal's bounds and a reset."""

from collections import Counter
from typing import Any

from corenet.journal.entries import MessageEntry

_MOST_SERIES = 2_000  # a peer chooses the command and the result code


class Counters:
    def __init__(self) -> None:
        self.messages: Counter[tuple[str, str, int | None, bool]] = Counter()  # interface, message, result, emergency
        self.findings: Counter[tuple[str, str]] = Counter()  # rule, severity
        self.faults: Counter[str] = Counter()  # action

    def count_message(self, entry: MessageEntry, message: Any) -> None:
        result = entry.view.result(message)
        key = (entry.interface, entry.message, result.code if result else None, entry.caller.emergency)
        if len(self.messages) >= _MOST_SERIES and key not in self.messages:
            key = ("other", "other", None, entry.caller.emergency)
        self.messages[key] += 1

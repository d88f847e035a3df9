"""Totals since the start, which outlast the journal's bounds and a reset."""

from collections import Counter

_MOST_SERIES = 2_000  # a peer chooses the command and the result code

Series = tuple[str, str, int | None, bool]  # interface, message, result, emergency


class Counters:
    def __init__(self) -> None:
        self.messages: dict[Series, int] = {}
        self.findings: Counter[tuple[str, str]] = Counter()  # rule, severity
        self.faults: Counter[str] = Counter()  # action

    def count_message(self, series: Series) -> None:
        if series not in self.messages and len(self.messages) >= _MOST_SERIES:
            series = ("other", "other", None, series[-1])
        self.messages[series] = self.messages.get(series, 0) + 1

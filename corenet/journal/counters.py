"""Counters of messages, findings and faults since the start. They outlast the journal's bounds and a reset."""

from collections import Counter

_MOST_SERIES = 2_000  # a peer chooses the command and the result code

Series = tuple[str, str, int | None]  # interface, message, result
Count = list[int]  # of ordinary callers, and of emergencies


class _MessageCounts(dict[Series, Count]):
    def __missing__(self, series: Series) -> Count:
        return self.setdefault(series if len(self) < _MOST_SERIES else ("other", "other", None), [0, 0])


class Counters:
    def __init__(self) -> None:
        self.by_series = _MessageCounts()
        self.findings: Counter[tuple[str, str]] = Counter()  # rule, severity
        self.faults: Counter[str] = Counter()  # action

    @property
    def messages(self) -> dict[tuple[str, str, int | None, bool], int]:
        """The totals by interface, message, result, and whether the call was an emergency."""
        return {
            (*series, emergency): count[emergency]
            for series, count in self.by_series.items()
            for emergency in (False, True)
            if count[emergency]
        }

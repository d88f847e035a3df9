"""Counters of messages, findings and faults since the start. They outlast the journal's bounds and a reset."""

from collections import Counter

_MOST_SERIES = 2_000  # a peer chooses the command and the result code

Series = tuple[str, str, int | None]  # interface, message, result
Count = list[int]  # of ordinary callers, and of emergencies


class Counters:
    def __init__(self) -> None:
        self._messages: dict[Series, Count] = {}
        self.findings: Counter[tuple[str, str]] = Counter()  # rule, severity
        self.faults: Counter[str] = Counter()  # action

    @property
    def messages(self) -> dict[tuple[str, str, int | None, bool], int]:
        """The totals by interface, message, result, and whether the call was an emergency."""
        return {
            (*series, emergency): count[emergency]
            for series, count in self._messages.items()
            for emergency in (False, True)
            if count[emergency]
        }

    def count_of(self, series: Series) -> Count:
        """The mutable count of a series. Whoever asks adds to it, and may keep it."""
        return self._messages.get(series) or self._messages.setdefault(
            series if len(self._messages) < _MOST_SERIES else ("other", "other", None), [0, 0]
        )

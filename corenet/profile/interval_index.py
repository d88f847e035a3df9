"""Finds the narrowest of many overlapping spans of numbers in logarithmic time."""

from bisect import bisect_right
from collections.abc import Iterable
from heapq import heappop, heappush


class IntervalIndex:
    """Overlapping spans, cut into stretches that do not overlap, each with the position of its narrowest span."""

    def __init__(self, spans: Iterable[tuple[int, int]]) -> None:
        """Takes each span as its first and last number. It uses heaps: one `sorted` would hold up other threads."""
        self._starts: list[int] = []
        self._winners: list[int | None] = []
        coming: list[tuple[int, int, int]] = []
        for position, (first, last) in enumerate(spans):
            heappush(coming, (first, last, position))
        covering: list[tuple[int, int, int]] = []  # width, position and end
        while coming or covering:
            start = min(([coming[0][0]] if coming else []) + ([covering[0][2]] if covering else []))
            while coming and coming[0][0] == start:
                first, last, position = heappop(coming)
                heappush(covering, (last - first, position, last + 1))
            while covering and covering[0][2] <= start:
                heappop(covering)
            self._starts.append(start)
            self._winners.append(covering[0][1] if covering else None)

    def __eq__(self, other: object) -> bool:
        """Two equal profiles stay equal with their indexes."""
        return isinstance(other, IntervalIndex) and vars(self) == vars(other)

    def narrowest(self, number: int) -> int | None:
        """The position of the narrowest span that holds the number; of two as narrow, the first."""
        stretch = bisect_right(self._starts, number)
        return self._winners[stretch - 1] if stretch else None

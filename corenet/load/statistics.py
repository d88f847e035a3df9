"""What a load run counts. Its size does not depend on the number of calls."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

CONNECTED = "connected"

_STEP = math.log(1.01)
_SHORTEST = 1e-6


class Histogram:
    """A histogram of durations, whose steps are 1% wide."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[math.ceil(math.log(max(seconds, _SHORTEST)) / _STEP)] += 1

    @classmethod
    def together(cls, parts: Iterable["Histogram"]) -> "Histogram":
        whole = cls()
        for part in parts:
            whole._counts += part._counts
        return whole

    def percentile(self, percent: float) -> float | None:
        """The percentile in milliseconds, by the nearest rank."""
        left = math.ceil(self._counts.total() * percent / 100)
        for step in sorted(self._counts):
            if (left := left - self._counts[step]) <= 0:
                return round(math.exp(step * _STEP) * 1000, 2)
        return None

    def to_json(self) -> dict[str, float | None]:
        return {
            name: self.percentile(percent) for name, percent in (("p50", 50), ("p90", 90), ("p99", 99), ("max", 100))
        }


@dataclass
class Statistics:
    """The counts and latencies of one class of calls."""

    offered: int = 0
    connected_in_time: int = 0  # before the run's end
    failed_detaches: int = 0
    outcomes: Counter[str] = field(default_factory=Counter)
    latency: Histogram = field(default_factory=Histogram)  # of those that connected

    def to_json(self, seconds: float) -> dict[str, Any]:
        return {
            "offered": self.offered,
            "connected": self.outcomes[CONNECTED],
            "offered_per_second": round(self.offered / seconds, 1),
            "connected_per_second": round(self.connected_in_time / seconds, 1),
            "outcomes": dict(self.outcomes.most_common()),
            "failed_detaches": self.failed_detaches,
            "latency_ms": self.latency.to_json(),
        }

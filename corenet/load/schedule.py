"""When each call of a load run is due, and of which class it is."""

from collections.abc import Iterator, Mapping
from itertools import islice
from random import Random

_SHUFFLED_TOGETHER = 16


class Schedule:
    """The due times of `total` calls, evenly spread over `duration` seconds."""

    def __init__(self, weights: Mapping[str, float], total: int, duration: float) -> None:
        self._names = _shuffled(islice(weighted_round_robin(weights), total))
        self._total, self._duration, self._taken = total, duration, 0

    @property
    def next_due(self) -> float:
        return self._duration * self._taken / self._total if self._taken < self._total else self._duration

    def take(self, elapsed: float, most: int) -> Iterator[tuple[str, float]]:
        """The calls that are due, each with its time."""
        for _ in range(min(most, self._total - self._taken)):
            if (due := self.next_due) > elapsed:
                return
            self._taken += 1
            yield next(self._names), due


def separate_schedules(
    emergencies: Mapping[str, float], others: Mapping[str, float], total: int, duration: float
) -> list[Schedule]:
    """Gives the emergencies a schedule of their own, so that they are not late when the other calls are."""
    share = round(total * sum(emergencies.values()) / sum([*emergencies.values(), *others.values()]))
    return [Schedule(emergencies, share, duration), Schedule(others, total - share, duration)]


def weighted_round_robin(weights: Mapping[str, float]) -> Iterator[str]:
    """Yields each name by its weight, spread as evenly as can be."""
    credit, total = dict.fromkeys(weights, 0.0), sum(weights.values())
    while True:
        for name, weight in weights.items():
            credit[name] += weight
        chosen = max(credit, key=credit.__getitem__)
        credit[chosen] -= total
        yield chosen


def _shuffled(names: Iterator[str]) -> Iterator[str]:
    """Shuffles the names in blocks, so that a core that sheds every second call does not always meet one class."""
    random = Random(0)
    while some := list(islice(names, _SHUFFLED_TOGETHER)):
        yield from random.sample(some, len(some))

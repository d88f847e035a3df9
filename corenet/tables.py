"""A table that cannot grow without bound."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")

_SWEEP_INTERVAL = 0.25  # seconds


class RecentTable(Generic[K, V]):
    """Forgets an item after `lifetime` seconds, or the oldest when it holds more than `limit`."""

    def __init__(self, now: Callable[[], float], limit: int, lifetime: float = float("inf")) -> None:
        self._now = now
        self._limit = limit
        self._lifetime = lifetime
        self._items: OrderedDict[K, tuple[float, V]] = OrderedDict()
        self._next_sweep = float("-inf")

    def __len__(self) -> int:
        return len(self._items)

    def put(self, key: K, value: V) -> None:
        items, now = self._items, self._now()
        items[key] = (now + self._lifetime, value)
        items.move_to_end(key)
        if len(items) > self._limit:
            items.popitem(last=False)
        if now >= self._next_sweep:
            while items and next(iter(items.values()))[0] <= now:
                items.popitem(last=False)
            self._next_sweep = now + _SWEEP_INTERVAL

    def put_or_drop(self, key: K, value: V) -> None:
        """An empty value takes no room."""
        if value:
            self.put(key, value)
        else:
            self.pop(key)

    def get(self, key: K) -> V | None:
        item = self._items.get(key)
        return item[1] if item is not None and item[0] > self._now() else None

    def pop(self, key: K) -> V | None:
        item = self._items.pop(key, None)
        return item[1] if item is not None and item[0] > self._now() else None

    def items(self) -> list[tuple[K, V]]:
        now = self._now()
        return [(key, value) for key, (deadline, value) in self._items.items() if deadline > now]

    def clear(self) -> None:
        self._items.clear()

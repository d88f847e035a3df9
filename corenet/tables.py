"""A table that cannot grow without bound."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class RecentTable(Generic[K, V]):
    """Forgets an item after `lifetime` seconds, or the oldest when it holds more than `limit`."""

    def __init__(self, now: Callable[[], float], limit: int, lifetime: float = float("inf")) -> None:
        self._now = now
        self._limit = limit
        self._lifetime = lifetime
        self._items: OrderedDict[K, tuple[float, V]] = OrderedDict()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, key: K, value: V) -> None:
        items, now = self._items, self._now()
        items[key] = (now + self._lifetime, value)
        items.move_to_end(key)
        while len(items) > self._limit or (items and next(iter(items.values()))[0] <= now):
            items.popitem(last=False)

    def put_or_drop(self, key: K, value: V) -> None:
        """An empty value takes no room."""
        if value:
            self.put(key, value)
        else:
            self.pop(key)

    def get(self, key: K) -> V | None:
        return self._if_alive(self._items.get(key))

    def pop(self, key: K) -> V | None:
        return self._if_alive(self._items.pop(key, None))

    def items(self) -> list[tuple[K, V]]:
        now = self._now()
        return [(key, value) for key, (deadline, value) in self._items.items() if deadline > now]

    def clear(self) -> None:
        self._items.clear()

    def _if_alive(self, item: tuple[float, V] | None) -> V | None:
        return item[1] if item is not None and item[0] > self._now() else None

"""Tables that cannot grow without bound."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import islice, takewhile
from typing import Generic, Protocol, TypeVar, cast

from corenet.runtime.threads import free_in_slices

K = TypeVar("K")
V = TypeVar("V")

_SWEEP_INTERVAL = 0.25  # seconds


def _one_copy(value: K) -> K:
    """An equal value that was seen lately, or else this one. Many sessions then hold the same object."""
    return value


one_copy = cast("_Same", lru_cache(4096, typed=True)(_one_copy))


class _Same(Protocol):
    def __call__(self, value: K, /) -> K: ...


class BoundedTable(dict[K, V]):
    """A dict that forgets its oldest items when it holds more than `limit`. Add them with `put`."""

    __slots__ = ("_limit",)

    def __init__(self, limit: int) -> None:
        self._limit = limit

    def put(self, key: K, value: V) -> None:
        self.pop(key, None)
        self[key] = value
        if len(self) > self._limit:
            for old in list(islice(self, 1 + self._limit // 1024)):  # several, since a dict is slow to find its first
                del self[old]

    def clear(self) -> None:
        free_in_slices(self.values())
        super().clear()

    def put_or_drop(self, key: K, value: V) -> None:
        """Puts the value, or removes the key if the value is empty, so that it takes no room."""
        if value:
            self.put(key, value)
        else:
            self.pop(key, None)


class RecentTable(Generic[K, V]):
    """A table that forgets an item after `lifetime` seconds, or the oldest when it holds more than `limit`."""

    def __init__(self, now: Callable[[], float], limit: int, lifetime: float) -> None:
        self._now = now
        self._limit = limit
        self._lifetime = lifetime
        self._items: dict[K, tuple[float, V]] = {}  # the oldest first
        self._next_sweep = float("-inf")

    def __len__(self) -> int:
        return len(self._items)

    def put(self, key: K, value: V) -> None:
        items, now = self._items, self._now()
        if key in items:
            del items[key]
        items[key] = (now + self._lifetime, value)
        if now >= self._next_sweep or len(items) > self._limit:
            self._sweep(now)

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
        free_in_slices(self._items.values())
        self._items.clear()

    def _sweep(self, now: float) -> None:
        items = self._items
        if now >= self._next_sweep:
            for key in list(takewhile(lambda key: items[key][0] <= now, items)):
                del items[key]
            self._next_sweep = now + _SWEEP_INTERVAL
        if len(items) > self._limit:
            for key in list(islice(items, 1 + self._limit // 256)):  # several, since a dict is slow to find its first
                del items[key]


def one_by_one(table: Mapping[K, V], remove: Callable[[V], object]) -> Iterator[None]:
    """Removes an item at each step. The table may change between the steps."""
    for key in list(table):
        if (item := table.get(key)) is not None:
            remove(item)
        yield


def popping(table: dict[K, V]) -> Iterator[None]:
    """Removes an item at each step."""
    while table:
        table.popitem()
        yield

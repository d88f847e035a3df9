"""Grouped AVPs that are the same in many messages. Each is made, encoded and read only once."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

from corenet.protocols.diameter.message import Avps, AvpValues

P = ParamSpec("P")
T = TypeVar("T")

_MOST_KEPT = 512  # of each kind


class SharedGroup(dict[str, Any]):
    """Nobody changes one."""

    __slots__ = ("encodings", "readings")

    def __init__(self, members: AvpValues) -> None:
        super().__init__(members)
        self.encodings: dict[frozenset[str], bytes] = {}  # by the AVPs whose M bit the application clears
        self.readings: dict[object, Any] = {}  # by the function that read it


def made_once(make: Callable[P, AvpValues]) -> Callable[P, AvpValues]:
    """For a pure function of hashable arguments."""

    @lru_cache(_MOST_KEPT)
    @wraps(make)
    def shared(*arguments: P.args, **keywords: P.kwargs) -> AvpValues:
        return SharedGroup(make(*arguments, **keywords))

    return cast(Callable[P, AvpValues], shared)


def read_once(read: Callable[[Avps], T]) -> Callable[[Avps], T]:
    """For a pure function whose result nobody changes."""

    @wraps(read)
    def remembering(group: Avps) -> T:
        members = group.values
        if not isinstance(members, SharedGroup):
            return read(group)
        if read not in members.readings:
            members.readings[read] = read(group)
        reading: T = members.readings[read]
        return reading

    return remembering

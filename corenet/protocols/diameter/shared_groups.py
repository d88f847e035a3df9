"""Grouped AVPs that are the same in many messages. Each is made, encoded and read only once."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

from corenet.protocols.diameter.message import Avps, AvpValues

P = ParamSpec("P")
T = TypeVar("T")

MOST_AVPS_KEPT = 2048  # by the codec

_MOST_MADE = 512  # of each kind


class SharedGroup(dict[str, Any]):
    """A grouped AVP that many messages hold. Nobody changes one, so it can be a key."""

    __slots__ = ("readings",)
    __hash__ = object.__hash__  # type: ignore[assignment]

    def __init__(self, members: AvpValues) -> None:
        self.update(members)
        self.readings: dict[object, Any] = {}  # by the function that read it


def made_once(make: Callable[P, AvpValues]) -> Callable[P, AvpValues]:
    """Caches a pure function that makes a grouped AVP from hashable arguments."""

    @lru_cache(_MOST_MADE)
    @wraps(make)
    def shared(*arguments: P.args, **keywords: P.kwargs) -> AvpValues:
        return SharedGroup(make(*arguments, **keywords))

    return cast(Callable[P, AvpValues], shared)


def read_once(read: Callable[[Avps], T]) -> Callable[[Avps], T]:
    """Caches a pure function that reads a grouped AVP. Nobody may change its result."""

    @wraps(read)
    def remembering(group: Avps) -> T:
        members = group.values
        if type(members) is not SharedGroup:
            return read(group)
        if read not in members.readings:
            members.readings[read] = read(group)
        reading: T = members.readings[read]
        return reading

    return remembering

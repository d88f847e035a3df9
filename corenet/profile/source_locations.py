"""Where the values of a document stand in their files.

Only a problem asks for a place, so lines are kept compactly, and places are worked out on demand.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

Path = tuple[str | int, ...]
Place = tuple[str, int | None]  # file and line
Places = Callable[[Path], Place]  # of a path, or of the nearest value on the way to it


class MultiLine(NamedTuple):
    """The line numbers of a map or a list that takes several lines."""

    line: int | None
    members: "dict[str, Lines] | list[Lines]"


Lines: TypeAlias = int | MultiLine | None


def nowhere(path: Path) -> Place:
    return "", None


def places_in(file: str, lines: Lines) -> Places:
    def place(path: Path) -> Place:
        nearest = lines
        for part in path:
            if not (isinstance(nearest, MultiLine) and _has(nearest.members, part)):
                break
            nearest = nearest.members[part]  # type: ignore[index]
        return file, nearest.line if isinstance(nearest, MultiLine) else nearest

    return place


def reach(data: Any, path: Path) -> tuple[int, bool]:
    """How much of the path the data has, and whether that leads to a list."""
    for depth, part in enumerate(path):
        if isinstance(data, list) or not _has(data, part):
            return depth, isinstance(data, list)
        data = data[part]
    return len(path), isinstance(data, list)


def _has(members: Any, part: str | int) -> bool:
    if isinstance(members, list):
        return isinstance(part, int) and part < len(members)
    return isinstance(members, dict) and part in members

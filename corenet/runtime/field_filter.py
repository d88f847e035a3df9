"""Compares the fields that someone wants with those of a journal item. The core and its clients share this."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple


class Difference(NamedTuple):
    field: str
    wanted: Any
    actual: Any  # None if the field is absent


def differences(wanted: Mapping[str, Any], actual: Any, prefix: str = "") -> Iterator[Difference]:
    """The wanted fields that `actual` lacks or has otherwise.

    Only what is wanted counts. A dotted name or a nested map reaches into a group, and None wants absence.
    """
    for name, value in wanted.items():
        first, _, rest = str(name).partition(".")
        found = actual.get(first) if isinstance(actual, Mapping) else None
        yield from _compare({rest: value} if rest else value, found, prefix + first)


def _compare(wanted: Any, actual: Any, path: str) -> list[Difference]:
    if isinstance(wanted, list | tuple):
        met = all(not _compare(item, actual, path) for item in wanted)
    elif isinstance(actual, list) and actual:
        # A repeated field matches if any one of its values does.
        nearest = min((_compare(wanted, item, path) for item in actual), key=len)
        return nearest if isinstance(wanted, Mapping) or not nearest else [Difference(path, wanted, actual)]
    elif isinstance(wanted, Mapping) and wanted:
        return list(differences(wanted, actual, f"{path}."))
    elif isinstance(wanted, Mapping):
        met = actual is not None
    else:
        met = _as_text(wanted) == _as_text(actual)
    return [] if met else [Difference(path, wanted, actual)]


def _as_text(value: Any) -> str | None:
    """A value as text for comparison, since a query string or a YAML scalar cannot say whether it is a number."""
    if isinstance(value, bool):
        return str(value).lower()
    return None if value is None else value.hex() if isinstance(value, bytes) else str(value)

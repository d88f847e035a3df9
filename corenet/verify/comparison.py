"""One field of a message beside the value that it should have."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

Item = dict[str, Any]

_LONGEST = 120  # characters of a value


class Mismatch(NamedTuple):
    message: str
    field: str
    wanted: str  # in words
    source: str
    got: str | None
    clause: str
    seq: int | None = None  # in the core's journal
    is_error: bool = True  # else the text leaves it open

    @property
    def cause(self) -> tuple[object, ...]:
        """What is the same when another tunnel shows the same mistake."""
        return self.message, self.field, self.source, self.got is None

    def __str__(self) -> str:
        where = self.message if self.seq is None else f"{self.message} (seq {self.seq})"
        got = "but it is absent" if self.got is None else f"got {self.got}"
        return f"in the {where}, {self.field}: expected {self.wanted} {self.source}, {got} ({self.clause})"


class Mismatches:
    """Those of a whole run, by interface. Of those with one cause it keeps the first, and counts the others."""

    def __init__(self) -> None:
        self._found: dict[str, dict[tuple[object, ...], tuple[Mismatch, int]]] = {}

    def add(self, interface: str, mismatches: Iterable[Mismatch]) -> None:
        known = self._found.setdefault(interface, {})
        for mismatch in mismatches:
            first, times = known.get(mismatch.cause, (mismatch, 0))
            known[mismatch.cause] = first, times + 1

    def on(self, interface: str) -> list[tuple[Mismatch, int]] | None:
        """Each with how often it was seen. None if no tunnel was checked on this interface."""
        return list(self._found[interface].values()) if interface in self._found else None


def shown(value: object) -> str:
    text = value.hex() if isinstance(value, bytes) else repr(value)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."


def at(fields: object, path: str) -> Any:
    """The value under a dotted name, or None. Of a repeated group it takes the first."""
    for name in path.split("."):
        fields = fields[0] if isinstance(fields, list) and fields else fields
        fields = fields.get(name) if isinstance(fields, Mapping) else None
    return fields


def in_any_case(value: object) -> str:
    return str(value).lower()


class Sent:
    """A message of the ePDG in the core's journal. `header.NAME` names a field of its header."""

    def __init__(self, item: Item, clause: str) -> None:
        self._item, self._clause = item, clause

    def __getitem__(self, field: str) -> Any:
        return at(self._item if field.startswith("header.") else self._item["fields"], field)

    def must_have(
        self, field: str, wanted: object, source: str, key: Callable[[Any], object] | None = None, clause: str = ""
    ) -> Iterator[Mismatch]:
        """Compares the field with `wanted`, each through `key`. None wants it absent."""
        got = self[field]
        if key(got) != key(wanted) if key and None not in (got, wanted) else got != wanted:
            yield self.wrong(field, "none" if wanted is None else shown(wanted), source, clause)

    def may_have(
        self, field: str, wanted: object, source: str, key: Callable[[Any], object] | None = None, clause: str = ""
    ) -> Iterator[Mismatch]:
        """The same, if the field is there."""
        if self[field] is not None:
            yield from self.must_have(field, wanted, source, key, clause)

    def wrong(self, field: str, wanted: str, source: str, clause: str = "") -> Mismatch:
        item, got = self._item, None if self[field] is None else shown(self[field])
        name = f"{item['interface']} {item['message']}"
        return Mismatch(name, field, wanted, source, got, clause or self._clause, item["seq"])

"""Reads YAML and JSON just as it was written: every scalar is text, and every value knows its line.

YAML's own guesses turn the IMSI 001010000000001 into an octal number and `off` into false. Here the schema, which knows
what a key holds, does the converting.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import yaml

from corenet.errors import Problem, ProfileError
from corenet.profile.decoding import YamlStream, decode_text
from corenet.profile.source_locations import MultiLine, Place, Places, nowhere, places_in, reach
from corenet.profile.source_locations import Path as Path
from corenet.runtime.masking import without_keys as without_keys
from corenet.runtime.threads import empty

MAX_NESTING = 32
MAX_ALIAS_EXPANSION = 100_000  # values added by aliases
MAX_KEYS_IN_A_BODY = 10_000  # of one map, which is copied and freed in one step. An export's SQNs are more
MAX_VALUE_SIZE = 200_000  # characters; a fault may set 64 KiB as hexadecimal

# A value takes memory however short it is, so each must be paid for with so many characters of the file.
_SCALAR_WEIGHT, _COLLECTION_WEIGHT, _FREE_WEIGHT = 3, 10, 200_000
_TEXT_PER_VALUE = 100  # characters of an aliased text that count as one more value
_SHARED_KEYS = 1_000
_LONGEST_MESSAGE = 1_000
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_MENDS = {
    "cannot start any token": "indent with spaces, not tabs, and quote a value that starts with @, % or `",
    "tab character": "indent with spaces, not tabs",
    "mapping values are not allowed": "check the indentation, and quote a value that holds a colon and a space",
    "alphabetic or numeric character": 'write the wildcard as "*", in quotes',
    "expected ',' or": "close the bracket, or quote a value that holds a comma or a colon",
}


@dataclass
class Document:
    """Parsed data, and the file and line of each of its values."""

    data: Any
    places: Places = nowhere

    def problem(self, path: Path, message: str) -> Problem:
        """A problem at the nearest place on `path` that stands in a file."""
        return Problem(without_keys(message), without_keys(_dotted(path))[:200], *self.places(path))

    def places_over(self, base: "Document") -> Places:
        """The places of this document merged into `base`, where a list replaces a list."""
        own, inherited = self.places, base.places

        def place(path: Path) -> Place:
            depth, is_list = reach(self.data, path)
            return own(path) if is_list or depth >= reach(base.data, path)[0] else inherited(path)

        return place


def _dotted(path: Path) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part!s:.{_LONGEST_MESSAGE}}" for part in path).lstrip(
        "."
    )


def read_document(data: bytes, file: str, most_values: int = sys.maxsize) -> Document:
    return read_text(decode_text(data), file, most_values)


def read_text(pieces: Iterable[str], file: str, most_values: int = sys.maxsize) -> Document:
    builder = _Builder(file, most_values)
    try:
        for event in yaml.parse(YamlStream(pieces), _PARSER):  # type: ignore[arg-type,unused-ignore]
            builder.take(event)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        mend = next((mend for sign, mend in _MENDS.items() if sign in str(error.problem)), "check the indentation")
        message = without_keys(f"not valid YAML ({error.problem}); {mend}")
        raise ProfileError([Problem(message, "", file, mark.line + 1 if mark else None)]) from None
    except yaml.YAMLError:
        raise ProfileError([Problem("not a text file: it holds control characters", "", file)]) from None
    finally:
        builder.drop_unfinished()
    return builder.document


@dataclass(slots=True)
class _Open:
    """A map or a list whose end has not come yet."""

    value: Any
    lines: Any  # of its members
    line: int
    anchor: str | None
    size: int = 1
    key: str | None = None
    key_line: int = 0
    is_multi_line: bool = False


class _Builder:
    """Builds a document from the parser's events, not its node tree, so that limits apply before anything is built."""

    def __init__(self, file: str, most_values: int) -> None:
        self.document = Document(None, places_in(file, None))
        self._file, self._most_values = file, most_values
        self._line = 0
        self._open: list[_Open] = []
        self._anchors: dict[str | None, tuple[Any, int]] = {}
        self._keys: dict[str, str] = {}  # so that all entries share one copy of each
        self._values = self._expansion = self._weight = 0

    def take(self, event: Any) -> None:
        self._line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            self._count(event, _SCALAR_WEIGHT)
            value: Any = event.value
            if len(value) > MAX_VALUE_SIZE:
                raise self._error(f"a value has more than {MAX_VALUE_SIZE:,} characters; check its quotation marks")
            is_null = value in _NULLS and not event.style and not self._key_is_due
            self._add(None if is_null else value, 1 + len(value) // _TEXT_PER_VALUE, event.anchor, self._line)
        elif isinstance(event, yaml.AliasEvent):
            self._add_alias(event.anchor)
        elif isinstance(event, yaml.CollectionStartEvent):
            self._count(event, _COLLECTION_WEIGHT)
            if len(self._open) >= MAX_NESTING:
                raise self._error(f"nested more than {MAX_NESTING} deep", ())
            kind = dict if isinstance(event, yaml.MappingStartEvent) else list
            self._open.append(_Open(kind(), kind(), self._line, event.anchor))
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = self._open.pop()
            if isinstance(closed.value, dict) and "<<" in closed.value:
                closed.value = self._with_merge_key(closed.value)
            self._add(
                closed.value, closed.size, closed.anchor, closed.line, closed.lines if closed.is_multi_line else None
            )

    def drop_unfinished(self) -> None:
        """Frees the unfinished lists in slices. Left to the exception, each would go in one step, on the event loop."""
        for unfinished in self._open:
            if isinstance(unfinished.value, list):
                empty(unfinished.value)
                empty(unfinished.lines)

    def _count(self, event: Any, weight: int) -> None:
        self._values += 1
        self._weight += weight
        if self._values > self._most_values:
            raise self._error(f"holds more than {self._most_values:,} values", ())
        if self._weight > event.start_mark.index + _FREE_WEIGHT:
            raise self._error("holds tens of thousands of values that are empty, or nearly so; fill them in", ())

    @property
    def _key_is_due(self) -> bool:
        return bool(self._open) and isinstance(self._open[-1].value, dict) and self._open[-1].key is None

    @property
    def _path(self) -> Path:
        parts = (len(one.value) if isinstance(one.value, list) else one.key for one in self._open)
        return tuple(part for part in parts if part is not None)

    def _add_alias(self, anchor: str | None) -> None:
        if anchor not in self._anchors:
            raise self._error(f"the alias *{anchor} has no anchor before it; quote the value if it is text")
        value, size = self._anchors[anchor]
        self._expansion += size
        self._values += size
        if self._expansion > (most := min(MAX_ALIAS_EXPANSION, self._most_values)):
            raise self._error(f"aliases expand to more than {most} values")
        self._add(value, size, None, self._line)

    def _add(self, value: Any, size: int, anchor: str | None, line: int, members: Any = None) -> None:
        """Adds a finished value to its parent. `members` are the lines within the value, if they differ."""
        if anchor:
            self._anchors[anchor] = (value, size)
        if not self._open:
            if value is not None and self.document.data is not None:
                raise self._error("a second YAML document starts here; remove the --- line")
            if value is not None:
                lines = MultiLine(None, members or _all_on(line, value))
                self.document = Document(value, places_in(self._file, lines))
            return
        parent = self._open[-1]
        parent.size += size
        if members or line != parent.line:
            parent.is_multi_line = True
        if type(parent.value) is list:
            parent.value.append(value)
            parent.lines.append(MultiLine(line, members) if members else line)
        elif parent.key is not None:
            if line != parent.key_line and not members:
                members = _all_on(line, value)
            parent.lines[parent.key] = MultiLine(parent.key_line, members) if members else parent.key_line
            parent.value[parent.key], parent.key = value, None
        elif not isinstance(value, str):
            raise self._error("a key must be plain text")
        else:
            parent.key = self._keys.setdefault(value, value) if len(self._keys) < _SHARED_KEYS else value
            parent.key_line = line
            if len(parent.value) >= MAX_KEYS_IN_A_BODY and self._file == "body":
                raise self._error(f"a map has more than {MAX_KEYS_IN_A_BODY:,} keys", self._path[:-1])
            if value in parent.value:
                raise self._error(f"this key is also on line {places_in('', parent.lines[value])(())[1]}; keep one")

    def _with_merge_key(self, mapping: dict[str, Any]) -> dict[str, Any]:
        sources, merged = mapping.pop("<<"), dict[str, Any]()
        for source in reversed(sources) if isinstance(sources, list) else [sources]:
            if not isinstance(source, dict):
                raise self._error("<< takes a map or a list of maps")
            merged |= source
        return merged | mapping

    def _error(self, message: str, path: Path | None = None) -> ProfileError:
        problem = self.document.problem(self._path if path is None else path, message[:_LONGEST_MESSAGE])
        return ProfileError([Problem(problem.message, problem.key, self._file, self._line)])


def _all_on(line: int, value: Any) -> Any:
    return (
        dict.fromkeys(value, line)
        if isinstance(value, dict)
        else [line] * len(value)
        if isinstance(value, list)
        else []
    )

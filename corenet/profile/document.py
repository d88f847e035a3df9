"""YAML and JSON read as typed: every scalar is text, and every value knows its line.

YAML's own guesses turn the IMSI 001010000000001 into an octal number and `off` into false. Here the schema, which
knows what a key holds, does the converting.
"""

import codecs
import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from corenet.errors import Problem, ProfileError

MAX_NESTING = 32
MAX_ALIAS_EXPANSION = 100_000  # values added by aliases

Path = tuple[str | int, ...]
Place = tuple[str, int | None]  # file and line

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_MENDS = {
    "cannot start any token": "indent with spaces, not tabs, and quote a value that starts with @, % or `",
    "tab character": "indent with spaces, not tabs",
    "mapping values are not allowed": "check the indentation, and quote a value that holds a colon and a space",
    "alphabetic or numeric character": 'write the wildcard as "*", in quotes',
    "expected ',' or": "close the bracket, or quote a value that holds a comma or a colon",
}
_KEY_MATERIAL = re.compile(r"(?:[0-9a-fA-F]{2}[ :]?){10,}[0-9a-fA-F]?")


def without_keys(text: str) -> str:
    """A slip such as `k:465b...` makes a key part of a name, and error messages quote names."""
    return _KEY_MATERIAL.sub("...", text)


@dataclass
class Document:
    data: Any
    places: dict[Path, Place] = field(default_factory=dict)

    def problem(self, path: Path, message: str) -> Problem:
        """A problem at the nearest place on `path` that stands in a file."""
        known = (self.places[path[:size]] for size in range(len(path), -1, -1) if path[:size] in self.places)
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
        return Problem(without_keys(message), without_keys(key)[:200], *next(known, ("", None)))


def decode_text(data: bytes) -> str:
    """As editors and spreadsheets save it. All that carries meaning is ASCII, so the code page may be guessed."""
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return data.decode(encoding, errors="replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_document(data: bytes, file: str) -> Document:
    # Word processors add no-break spaces, and DOS tools an end-of-file mark.
    text = decode_text(data).replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a\0")
    if text.lstrip().startswith(("{", "[")):
        text = text.replace("\t", " ")  # JSON may be indented with tabs
    builder = _Builder(file)
    try:
        for event in yaml.parse(text, _PARSER):
            builder.take(event)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        mend = next((mend for sign, mend in _MENDS.items() if sign in str(error.problem)), "check the indentation")
        message = without_keys(f"not valid YAML ({error.problem}); {mend}")
        raise ProfileError([Problem(message, "", file, mark.line + 1 if mark else None)]) from None
    except yaml.YAMLError:
        raise ProfileError([Problem("not a text file: it holds control characters", "", file)]) from None
    return builder.document


@dataclass
class _Open:
    """A map or a list whose end has not come yet."""

    value: Any
    path: Path
    anchor: str | None
    size: int = 1
    key: str | None = None


class _Builder:
    """Works from the parser's events, not its node tree, so that the limits apply before anything is built."""

    def __init__(self, file: str) -> None:
        self.document = Document(None, {(): (file, None)})
        self._file = file
        self._line = 0
        self._open: list[_Open] = []
        self._anchors: dict[str | None, tuple[Any, int]] = {}
        self._expansion = 0

    def take(self, event: Any) -> None:
        self._line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in _NULLS and not self._key_is_due
            self._add(None if is_null else event.value, 1, event.anchor)
        elif isinstance(event, yaml.AliasEvent):
            self._add_alias(event.anchor)
        elif isinstance(event, yaml.CollectionStartEvent):
            if len(self._open) >= MAX_NESTING:
                raise self._error(f"nested more than {MAX_NESTING} deep", ())
            value: Any = {} if isinstance(event, yaml.MappingStartEvent) else []
            self.document.places.setdefault(self._path, (self._file, self._line))
            self._open.append(_Open(value, self._path, event.anchor))
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = self._open.pop()
            if isinstance(closed.value, dict) and "<<" in closed.value:
                closed.value = self._with_merge_key(closed.value)
            self._add(closed.value, closed.size, closed.anchor)

    @property
    def _key_is_due(self) -> bool:
        return bool(self._open) and isinstance(self._open[-1].value, dict) and self._open[-1].key is None

    @property
    def _path(self) -> Path:
        if not self._open:
            return ()
        parent = self._open[-1]
        if isinstance(parent.value, list):
            return (*parent.path, len(parent.value))
        return parent.path if parent.key is None else (*parent.path, parent.key)

    def _add_alias(self, anchor: str | None) -> None:
        if anchor not in self._anchors:
            raise self._error(f"the alias *{anchor} has no anchor before it; quote the value if it is text")
        value, size = self._anchors[anchor]
        self._expansion += size
        if self._expansion > MAX_ALIAS_EXPANSION:
            raise self._error(f"aliases expand to more than {MAX_ALIAS_EXPANSION} values")
        self._add(value, size, None)

    def _add(self, value: Any, size: int, anchor: str | None) -> None:
        if anchor:
            self._anchors[anchor] = (value, size)
        if not self._open:
            if value is not None and self.document.data is not None:
                raise self._error("a second YAML document starts here; remove the --- line")
            self.document.data = self.document.data if value is None else value
            return
        parent = self._open[-1]
        parent.size += size
        if isinstance(parent.value, list):
            self.document.places.setdefault(self._path, (self._file, self._line))
            parent.value.append(value)
        elif parent.key is not None:
            parent.value[parent.key], parent.key = value, None
        elif not isinstance(value, str):
            raise self._error("a key must be plain text")
        else:
            parent.key = value
            if value in parent.value:
                raise self._error(f"this key is also on line {self.document.places[self._path][1]}; keep one")
            self.document.places[self._path] = (self._file, self._line)

    def _with_merge_key(self, mapping: dict[str, Any]) -> dict[str, Any]:
        sources = mapping.pop("<<")
        for source in sources if isinstance(sources, list) else [sources]:
            if not isinstance(source, dict):
                raise self._error("<< takes a map or a list of maps")
            mapping = source | mapping
        return mapping

    def _error(self, message: str, path: Path | None = None) -> ProfileError:
        key = self.document.problem(self._path if path is None else path, "").key
        return ProfileError([Problem(without_keys(message), key, self._file, self._line)])

"""Decodes a file's octets to the text that a parser takes."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain

_PIECE = 1 << 15
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_ESCAPE = re.compile(r"\\(?:u([dD][89abAB][0-9a-fA-F]{2})\\u([dD][c-fC-F][0-9a-fA-F]{2})|.)")
_PAIR_SIZE = 12


def decode_text(data: bytes) -> Iterator[str]:
    """Decodes text as editors and spreadsheets save it.

    All that carries meaning is ASCII, so the code page may be guessed. The text comes in pieces, since one call on a
    large text would hold up the event loop, even from another thread.
    """
    decoder = codecs.getincrementaldecoder(_encoding_of(data))("replace")
    for start in range(0, len(data), _PIECE):
        yield decoder.decode(data[start : start + _PIECE], start + _PIECE >= len(data))


def _encoding_of(data: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _PIECE):
            decoder.decode(data[start : start + _PIECE], start + _PIECE >= len(data))
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


class YamlStream:
    """YAML or JSON for the YAML parser, which reads it piece by piece."""

    def __init__(self, pieces: Iterable[str]) -> None:
        self._pieces = filter(None, _as_yaml(_without_marks(pieces)))

    def read(self, size: int) -> str:
        return next(self._pieces, "")


def _without_marks(pieces: Iterable[str]) -> Iterator[str]:
    """Takes out byte order marks, the no-break spaces of word processors, and the end-of-file mark of DOS tools."""
    has_begun = has_ended = False
    for piece in pieces:
        text = (piece if has_begun else piece.lstrip("\ufeff")).replace("\xa0", " ")
        if content := text.rstrip("\x1a\0"):
            yield "\0" if has_ended else content  # the parser refuses a mark in the middle
        has_begun, has_ended = has_begun or bool(text), has_ended or len(content) < len(text)


def _as_yaml(pieces: Iterator[str]) -> Iterator[str]:
    for piece in pieces:
        if piece.lstrip().startswith(("{", "[")):  # JSON, which may be indented with tabs
            yield from _without_surrogates(text.replace("\t", " ") for text in chain([piece], pieces))
            return
        yield piece
        if not piece.isspace():
            yield from pieces


def _without_surrogates(pieces: Iterable[str]) -> Iterator[str]:
    """Joins surrogate pairs. JSON writes a character beyond U+FFFF as two escapes (RFC 8259 7), and YAML as one."""
    text = ""
    for piece in pieces:
        text, parts, done = text + piece, [], 0
        end = max(len(text) - _PAIR_SIZE, 0)  # an escape that starts later may go on in the next piece
        for escape in _ESCAPE.finditer(text):
            if escape.start() >= end:
                break
            parts += [text[done : escape.start()], _joined(escape)]
            done = escape.end()
        yield "".join(parts) + text[done:end]
        text = text[max(done, end) :]
    yield _ESCAPE.sub(_joined, text)


def _joined(escape: re.Match[str]) -> str:
    return f"\\U{ord(bytes.fromhex(escape[1] + escape[2]).decode('utf-16-be')):08x}" if escape[1] else escape[0]

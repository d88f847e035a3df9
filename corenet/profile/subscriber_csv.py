"""Subscribers in tables, as spreadsheets and SIM vendors write them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import Any, NamedTuple

from corenet.errors import Problem, ProfileError
from corenet.profile.decoding import decode_text
from corenet.profile.document import Document
from corenet.profile.source_locations import Lines, MultiLine, places_in
from corenet.runtime.masking import holds_key
from corenet.runtime.threads import empty

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 200  # lines
_PROSE_WITHIN = 20
_LONGEST_HEADER = 4_000  # characters
_LONGEST_ROW = 50_000
_SAME_NAME = (
    "imsi k op opc top topc amf sqn msisdn count apns roaming non_3gpp_access non_3gpp_subscription forbidden_rats"
)
_COLUMNS = {name.replace("_", ""): name for name in _SAME_NAME.split()} | {
    "ki": "k",
    "kki": "k",
    "kik": "k",
    "key": "k",
    "authkey": "k",
    "apn": "apns",
    "opopc": "op/opc",
    "optype": "op_type",
}
_ENCRYPTED = ("eki", "ekey", "encki", "encryptedki")
_SPREADSHEET_TEXT = re.compile(r"""^=?"(.*)"$|^'(.*?)'?$""")
_NUMBER = re.compile(r"[0-9a-f]{10}|[0-9]e\+[0-9]")

Row = tuple[int, list[str]]


class SubscriberTable(NamedTuple):
    """The entries of a subscriber file, and the titles of the columns that were ignored."""

    document: Document  # of a list of entries
    ignored_columns: list[str]


def read_table(data: bytes, file: str) -> SubscriberTable:
    """Reads a table of subscribers, whatever its separator. Raises ProfileError."""
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise _error(file, None, "is a workbook, not text; save it as CSV")
    lines = _lines(data)
    head = list(islice(lines, _HEADER_WITHIN + _PROSE_WITHIN))
    start, separator = _find_header(head, file)
    titles = [_cell(title) for title in _split_header(head[start], separator)]
    columns = _columns(titles, file, start + 1)
    entries: list[dict[str, Any]] = []
    numbers: list[Lines] = []
    try:
        for line, cells in _rows(chain(head[start + 1 :], lines), start + 2, separator, file):
            if not _is_entry(cells):
                continue
            if any(cells[len(columns) :]):
                message = f"has {len(cells)} values for {len(columns)} columns; quote one that holds {separator!r}"
                raise _error(file, line, message)
            numbers.append(line)
            entries.append(_entry({key: cell for key, cell in zip(columns, cells, strict=False) if key and cell}))
    except ProfileError:
        empty(entries)
        raise
    ignored = [title for title, key in zip(titles, columns, strict=True) if title and not key]
    return SubscriberTable(Document(entries, places_in(file, MultiLine(None, numbers))), ignored)


def _lines(data: bytes) -> Iterator[str]:
    """The lines, each with its end. One that is too long for a row is cut, and so stays too long."""
    line_ends, rest = io.IncrementalNewlineDecoder(None, translate=True), ""
    for piece in decode_text(data):
        *whole, rest = (rest + line_ends.decode(_plain_characters(piece))).split("\n")
        rest = rest[: _LONGEST_ROW + 1]
        yield from (line + "\n" for line in whole)
    yield rest.rstrip("\x1a\0")


def _plain_characters(text: str) -> str:
    return text if text.isascii() else "".join([_plain_character(character) for character in text])


@lru_cache(4096)
def _plain_character(character: str) -> str:
    """ASCII for its full-width and other variants. One at a time: a run of combining marks takes quadratic time."""
    plain = "" if character in "\ufeff\u200b" else unicodedata.normalize("NFKC", character)
    return plain if plain.isascii() else character


def _plain(title: str) -> str:
    """Normalises a column's title. `Ki (hex)`, `# IMSI` and a vendor's `var_out: IMSI` name their columns too."""
    return re.sub(r"^\s*var_?out\s*:|\(.*?\)|\[.*?\]|[\W_]|hex$", "", title[:100].lower())


def _column(title: str) -> str | None:
    return _COLUMNS.get(_plain(title))


def _split_header(line: str, separator: str) -> list[str]:
    line = line[:_LONGEST_HEADER]
    if separator == " " and line.lower().lstrip().startswith(("var_out", "varout")):
        return line.partition(":")[2].strip().split("/")
    return (
        line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )


def _find_header(lines: list[str], file: str) -> tuple[int, str]:
    with_imsi = None
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for separator in _SEPARATORS if "imsi" in line.lower() else ():
            titles = [_plain(title) for title in _split_header(line, separator)]
            keys = {_COLUMNS.get(title) for title in titles}
            if {"imsi", "k"} <= keys and not (separator == " " and _is_prose(line, lines[number + 1 :])):
                return number, separator
            if "imsi" in keys and set(_ENCRYPTED) & set(titles):
                raise _error(file, number + 1, "the key is encrypted with a transport key; decrypt it into a column Ki")
            with_imsi = with_imsi or (number + 1 if "imsi" in keys else None)
    if with_imsi:
        raise _error(file, with_imsi, "the header has IMSI, but no column for the key; name it Ki or K")
    raise _error(file, None, "has no header row; start it with a row like IMSI,Ki,OPc")


def _is_prose(line: str, following: list[str]) -> bool:
    """Whether the line is a title such as `IMSI and Ki of batch 7`, which the real header follows."""
    return any("imsi" in later.lower() for later in following[:_PROSE_WITHIN])


def _rows(lines: Iterable[str], line: int, separator: str, file: str) -> Iterator[Row]:
    """The rows, each with its line number. `line` is the number of the first."""
    first, size = line, 0

    def within_bounds() -> Iterator[str]:
        nonlocal size
        for text in lines:
            if (size := size + len(text)) > _LONGEST_ROW:
                raise _error(file, line, f"a row has over {_LONGEST_ROW:,} characters; check its quotation marks")
            yield text

    if separator == " ":
        for text in within_bounds():
            yield line, text.split()
            line, size = line + 1, 0
        return
    reader = csv.reader(within_bounds(), delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for cells in reader:
            if any(holds_key(cell.partition("\n")[2]) for cell in cells if "\n" in cell):
                raise _error(file, line, "a quotation mark is not closed, and takes the next rows into one value")
            yield line, [_cell(cell) for cell in cells]
            line, size = first + reader.line_num, 0
    except csv.Error as error:
        raise _error(file, line, f"cannot be read as CSV ({error}); check its quotation marks") from None


def _cell(text: str) -> str:
    marked = _SPREADSHEET_TEXT.match(text.strip())
    return (marked[1] or marked[2] or "" if marked else text).strip()


def _columns(titles: list[str], file: str, line: int) -> list[str | None]:
    columns = [_column(title) for title in titles]
    if twice := next((key for key in _COLUMNS.values() if columns.count(key) > 1), None):
        raise _error(file, line, f"two columns give {twice}; keep one")
    return columns


def _is_entry(cells: list[str]) -> bool:
    """Whether a row is a subscriber, and not an empty row, a comment, or a footer such as `Total: 25`."""
    text = ",".join(filter(None, cells)).replace(" ", "").lower()
    if text.startswith("#"):
        return False
    return bool(_NUMBER.search(text) and not text.startswith(("total", "sum"))) or any(map(holds_key, cells))


def _entry(cells: dict[str, Any]) -> dict[str, Any]:
    kind = cells.pop("op_type", "").lower()
    if "op/opc" in cells and kind in ("op", "opc"):
        cells[kind] = cells["op/opc"]
    cells.pop("op/opc", None)
    for key in ("imsi", "msisdn"):
        if key in cells:
            cells[key] = re.sub(r"[\s-]", "", cells[key])
    for key in ("apns", "forbidden_rats"):
        if key in cells:
            # Split, a key in this column would pass the mask, piece by piece.
            cells[key] = [cells[key]] if holds_key(cells[key]) else re.findall(r"[^\s,;|]+", cells[key])
    if cells.get("amf") == "0":
        cells["amf"] = "0000"
    if re.fullmatch("0x[0-9a-f]{1,12}|[0-9a-f]{12}", sqn := cells.get("sqn", "").lower().replace(" ", "")):
        cells["sqn"] = str(int(sqn, 16))
    return cells


def _error(file: str, line: int | None, message: str) -> ProfileError:
    return ProfileError([Problem(message, "", file, line)])

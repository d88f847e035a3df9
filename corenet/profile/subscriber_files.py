"""Lists of subscribers outside a profile: CSV, YAML or JSON."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from corenet.crypto.milenage import Milenage
from corenet.errors import ProfileError
from corenet.profile import fields
from corenet.profile.decoding import decode_text
from corenet.profile.document import Document, read_text
from corenet.profile.fields import Inconsistent
from corenet.profile.subscriber_csv import SubscriberTable, read_table
from corenet.runtime.threads import empty

_STRUCTURED = re.compile(r"[{]|\[\s*([]{]|$)|---|-( |$)|%YAML|(subscribers|items|extends|imsi)\s*:", re.IGNORECASE)
_NOT_CONTENT = ("```", "//")
_FIRST_PIECES = 8  # of the text, in which its first line of content is sought
_CURL_MEND = "; with curl, send it with --data-binary, since -d drops the line ends"
_KEYS = {"ki": "k", "apn": "apns"}


def read_subscribers(data: bytes, file: str, is_table: bool = False) -> SubscriberTable:
    """The entries, not yet validated, at the path `subscribers`. Raises ProfileError."""
    is_listing = False  # of GET /v1/subscribers, which may be empty
    if is_table or not _is_structured(data):
        document, ignored = read_table(data, file)
    else:
        whole = read_text(_content(data), file)
        is_listing = isinstance(whole.data, dict) and whole.data.get("items") == []
        document, ignored = _list_in(whole), []
    listed = Document(
        {"subscribers": document.data or []}, lambda path: document.places(path[1:]) if path else (file, None)
    )
    if not (document.data or is_listing):
        raise ProfileError([listed.problem((), "holds no subscriber" + _CURL_MEND * (file == "body"))])
    for position, entry in enumerate(document.data or ()):
        try:
            document.data[position] = tidied(entry) if isinstance(entry, dict) else entry
        except Inconsistent as error:
            problem = listed.problem(("subscribers", position, *error.path), str(error))
            empty(document.data)
            raise ProfileError([problem]) from None
    return SubscriberTable(listed, ignored)


def _content(data: bytes) -> Iterator[str]:
    """The text in pieces, without the lines that a web page or a chat adds."""
    starts_line, is_skipped = True, False
    for piece in decode_text(data):
        kept = []
        for part in piece.lstrip("\ufeff").splitlines(keepends=True):
            is_skipped = part.startswith(_NOT_CONTENT) if starts_line else is_skipped
            starts_line = part.endswith(("\n", "\r"))
            kept.append(part[len(part.rstrip("\r\n")) :] if is_skipped else part)
        yield "".join(kept)


def _is_structured(data: bytes) -> bool:
    beginning = "".join(islice(_content(data), _FIRST_PIECES))
    first_line = next((text for line in beginning.splitlines() if (text := line.strip()) and text[0] != "#"), "")
    return bool(_STRUCTURED.match(first_line))


def _list_in(document: Document) -> Document:
    data, places = document.data, document.places
    if isinstance(data, dict):
        key = next((key for key in data if key.lower() in ("subscribers", "items")), None)
        if key is None:
            return Document([data], lambda path: places(path[1:]))
        document = Document(data[key], lambda path: places((key, *path)))
    if not isinstance(document.data, list | None):
        raise ProfileError([document.problem((), "must be a list of subscribers")])
    return document


def tidied(given: dict[str, Any]) -> dict[str, Any]:
    entry = {_KEYS.get(key.strip().lower(), key.strip().lower()): value for key, value in given.items()}
    if len(entry) < len(given):
        raise Inconsistent((), "has a key twice, in different spellings; keep one")
    entry = {key: value for key, value in entry.items() if value is not None}
    if isinstance(entry.get("apns"), str):
        entry["apns"] = [entry["apns"]]
    was_fetched = "source" in entry  # from the API, and so has not been through a spreadsheet
    if not was_fetched and re.fullmatch(r"[1-9][0-9]{5,12}(\.0+)?", imsi := _as_text(entry.get("imsi"))):
        message = f"{imsi} is too short, so its leading zeros were probably lost; write all digits, as text"
        raise Inconsistent(("imsi",), message)
    if entry.get("op") and entry.get("opc"):
        _drop_redundant_op(entry)
    return entry


def _as_text(value: Any) -> str:
    return str(value) if isinstance(value, str | int | float) else ""


def _drop_redundant_op(entry: dict[str, Any]) -> None:
    """Drops OP if OPc follows from it, and refuses the two if not. Vendors often give both."""
    try:
        k, op, opc = (fields.hex_of_size(16)(entry[name]) for name in ("k", "op", "opc"))
    except (ValueError, KeyError, TypeError):
        return  # the schema words it
    if Milenage(k, op=op).opc != opc:
        raise Inconsistent(("opc",), "does not follow from this K and OP; keep the one that the SIM has")
    del entry["op"]

"""Lists of subscribers outside a profile: CSV, YAML or JSON."""

import re
from typing import Any

from corenet.crypto.milenage import Milenage
from corenet.errors import ProfileError
from corenet.profile import fields
from corenet.profile.document import Document, decode_text, read_document
from corenet.profile.fields import Inconsistent, Section
from corenet.profile.schema import Profile
from corenet.profile.subscriber_csv import Table, read_table
from corenet.profile.subscribers import Subscriber, SubscriberIndex
from corenet.profile.validation import validate

_STRUCTURED = re.compile(r"[{]|\[\s*([]{]|$)|---|-( |$)|%YAML|(subscribers|items|extends|imsi)\s*:", re.IGNORECASE)
_NOT_CONTENT = re.compile(r"^(```|//).*$", re.MULTILINE)  # as pasted from a web page or a chat
_CURL_MEND = "; with curl, send it with --data-binary, since -d drops the line ends"
_KEYS = {"ki": "k", "apn": "apns"}


class _Listed(Section):
    subscribers: tuple[Subscriber, ...]


def read_subscribers(data: bytes, file: str, is_table: bool = False) -> Table:
    """The entries, not yet validated, at the path `subscribers`. Raises ProfileError."""
    text = _NOT_CONTENT.sub("", decode_text(data).lstrip("\ufeff"))
    first_line = re.search(r"^[ \t]*([^#\s].*)", text, re.MULTILINE)
    if is_table or not (first_line and _STRUCTURED.match(first_line[1].strip())):
        document, ignored = read_table(data, file)
    else:
        document, ignored = _list_in(read_document(text.encode(), file)), []
    places = {("subscribers", *path): place for path, place in document.places.items()}
    listed = Document({"subscribers": document.data}, {(): (file, None)} | places)
    if not document.data:
        raise ProfileError([listed.problem((), "holds no subscriber" + _CURL_MEND * (file == "body"))])
    for position, entry in enumerate(document.data):
        try:
            document.data[position] = tidied(entry) if isinstance(entry, dict) else entry
        except Inconsistent as error:
            raise ProfileError([listed.problem(("subscribers", position, *error.path), str(error))]) from None
    return Table(listed, ignored)


def checked_subscribers(document: Document, profile: Profile) -> tuple[Subscriber, ...]:
    """Raises ProfileError."""
    entries = validate(_Listed, document).subscribers
    try:
        SubscriberIndex(entries)
        for position, entry in enumerate(entries):
            profile.check_subscriber(entry, ("subscribers", position))
    except Inconsistent as error:
        raise ProfileError([document.problem(error.path, str(error))]) from None
    return entries


def _list_in(document: Document) -> Document:
    data = document.data
    if isinstance(data, dict):
        key = next((key for key in data if key.lower() in ("subscribers", "items")), None)
        if key is None:
            return Document([data], {(0, *path): place for path, place in document.places.items()})
        places = {path[1:]: place for path, place in document.places.items() if path[:1] == (key,)}
        document = Document(data[key], places)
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
    if re.fullmatch(r"[1-9][0-9]{5,12}(\.0+)?", imsi := str(entry.get("imsi"))):
        message = f"{imsi} is too short, so its leading zeros were probably lost; write all digits, as text"
        raise Inconsistent(("imsi",), message)
    if entry.get("op") and entry.get("opc"):
        _drop_redundant_op(entry)
    return entry


def _drop_redundant_op(entry: dict[str, Any]) -> None:
    """Vendors often give both."""
    try:
        k, op, opc = (fields.hex_of_size(16)(entry[name]) for name in ("k", "op", "opc"))
    except (ValueError, KeyError, TypeError):
        return  # the schema words it
    if Milenage(k, op=op).opc != opc:
        raise Inconsistent(("opc",), "does not follow from this K and OP; keep the one that the SIM has")
    del entry["op"]

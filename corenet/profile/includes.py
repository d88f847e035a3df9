"""Subscriber files that a profile names."""

from pathlib import Path
from typing import Any

from corenet.errors import ProfileError
from corenet.profile.document import Document
from corenet.profile.subscriber_files import read_subscribers
from corenet.text import quoted


def with_subscriber_files(document: Document, folder: Path | None) -> Document:
    """Puts the entries of each named file in its place. The other keys beside `file` are their defaults."""
    items = document.data.get("subscribers")
    items = [items] if isinstance(items, str) else items
    if not isinstance(items, list) or not any(map(_named_file, items)):
        return document
    entries: list[Any] = []
    places = {path: place for path, place in document.places.items() if len(path) < 2 or path[0] != "subscribers"}
    by_position: dict[Any, list[Any]] = {}
    for path, place in document.places.items():
        if len(path) > 1 and path[0] == "subscribers":
            by_position.setdefault(path[1], []).append((path[2:], place))
    for position, item in enumerate(items):
        own_places, first = by_position.get(position, []), len(entries)
        if (name := _named_file(item)) is None:
            places |= {("subscribers", first, *path): place for path, place in own_places}
            entries.append(item)
            continue
        listed = _read_subscriber_file(document, ("subscribers", position), name, folder)
        defaults = {key: value for key, value in item.items() if key != "file"} if isinstance(item, dict) else {}
        entries += [defaults | entry if isinstance(entry, dict) else entry for entry in listed.data["subscribers"]]
        for index in range(first, len(entries)):
            places |= {("subscribers", index, *path): place for path, place in own_places if path}
        places |= {("subscribers", first + int(p[1]), *p[2:]): place for p, place in listed.places.items() if p[1:]}
    return Document(document.data | {"subscribers": entries}, places)


def _named_file(item: Any) -> str | None:
    name = item.get("file") if isinstance(item, dict) else item
    return name if isinstance(name, str) else None


def _read_subscriber_file(document: Document, path: tuple[str, int], name: str, folder: Path | None) -> Document:
    if folder is None:
        raise ProfileError([document.problem(path, "cannot name a file over HTTP; POST the file to /v1/subscribers")])
    file = folder / name.replace("\\", "/")
    try:
        content = file.read_bytes()
    except (OSError, ValueError) as error:
        message = f"the file {quoted(name, 200)} cannot be read: {getattr(error, 'strerror', error)}"
        raise ProfileError([document.problem(path, message)]) from None
    return read_subscribers(content, str(file), file.suffix.lower() in (".csv", ".tsv")).document

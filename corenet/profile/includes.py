"""Subscriber files that a profile names."""

from bisect import bisect_right
from pathlib import Path
from typing import Any

from corenet.errors import ProfileError
from corenet.profile.document import Document
from corenet.profile.source_locations import Path as Keys
from corenet.profile.source_locations import Place, reach
from corenet.profile.subscriber_files import read_subscribers
from corenet.runtime.text import quoted


def with_subscriber_files(document: Document, folder: Path | None) -> Document:
    """Puts the entries of each named file in its place. The other keys beside `file` are their defaults."""
    items = document.data.get("subscribers")
    items = [items] if isinstance(items, str) else items
    if not isinstance(items, list) or not any(map(_named_file, items)):
        return document
    entries: list[Any] = []
    firsts: list[int] = []  # the position of each item's first entry
    files: list[Document | None] = []
    for position, item in enumerate(items):
        name = _named_file(item)
        listed = None if name is None else _read_subscriber_file(document, ("subscribers", position), name, folder)
        firsts.append(len(entries))
        files.append(listed)
        if listed is None:
            entries.append(item)
            continue
        defaults = {key: value for key, value in item.items() if key != "file"} if isinstance(item, dict) else {}
        entries += [defaults | entry if isinstance(entry, dict) else entry for entry in listed.data["subscribers"]]

    def place(path: Keys) -> Place:
        if len(path) < 2 or path[0] != "subscribers":
            return document.places(path)
        position = bisect_right(firsts, int(path[1])) - 1
        if listed := files[position]:
            row, item = int(path[1]) - firsts[position], items[position]
            is_default = isinstance(item, dict) and path[2:] and path[2] in item
            if not is_default or reach(listed.data["subscribers"][row], path[2:3])[0]:
                return listed.places(("subscribers", row, *path[2:]))
        return document.places(("subscribers", position, *path[2:]))

    return Document(document.data | {"subscribers": entries}, place)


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

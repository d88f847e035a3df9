"""`corenet serve --show-ies`: each GTPv2-C message on the terminal, with a line for each IE."""

import asyncio
import time
from collections.abc import Iterator
from typing import Any

from corenet.cli.console import GATHERING_TIME, Console, line_about
from corenet.journal.entries import Entry, MessageEntry, ViewOfIes
from corenet.runtime.text import printable

_MOST_AT_ONCE = 10  # decoding more would hold up the peers


class IePrinter:
    """A listener of the journal that prints GTP messages in batches."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._waiting: list[MessageEntry] = []
        self._left_out = 0

    def on_entry(self, entry: Entry) -> None:
        if not (isinstance(entry, MessageEntry) and isinstance(entry.view, ViewOfIes)):
            return
        if not self._waiting:
            asyncio.get_running_loop().call_later(GATHERING_TIME, self.say_messages)
        if len(self._waiting) < _MOST_AT_ONCE:
            self._waiting.append(entry)
        else:
            self._left_out += 1

    def say_messages(self) -> None:
        waiting, self._waiting = self._waiting, []
        for entry in waiting:
            item, moment = entry.details(), time.strftime("%H:%M:%S", time.localtime(entry.time))
            title = line_about(moment, entry, f"{entry.message}, {item['from']} to {item['to']}")
            self._console.say("\n".join([title, *map(printable, _lines(item["ies"], "  "))]))
        if self._left_out:
            self._console.say(f"({self._left_out} GTP messages were not printed; the journal has them)")
            self._left_out = 0


def _lines(ies: list[dict[str, Any]], indent: str) -> Iterator[str]:
    for ie in ies:
        title = f"{indent}{ie['name']} ({ie['type']}/{ie['instance']})"
        if "ies" in ie:
            yield title
            yield from _lines(ie["ies"], indent + "  ")
        elif "problem" in ie:
            yield f"{title}: {_text(ie['hex'])} is not decoded: {ie['problem']}"
        else:
            yield f"{title}: {_text(ie['value'])}" + (f", then {ie['rest']}" if "rest" in ie else "")


def _text(value: Any) -> str:
    match value:
        case {"number": number, "name": name}:
            return f"{number} ({name})" if name else str(number)
        case dict():
            return "{" + ", ".join(f"{name}: {_text(member)}" for name, member in value.items()) + "}"
        case list():
            return "[" + ", ".join(map(_text, value)) + "]"
    return str(value) or '""'

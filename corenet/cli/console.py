"""Lines for the terminal. A terminal or a pipe that takes no more must not stall the core."""

import asyncio
import logging
import os
import queue
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from corenet.runtime.text import printable

if TYPE_CHECKING:
    from corenet.journal.entries import Entry, EventEntry

_WAITING_TEXTS = 500
GATHERING_TIME = 0.05  # seconds; waking the writer for each line would cost a tenth of an attach


class Console(logging.Handler):
    """Writes lines from a thread of its own, and drops them when too many wait."""

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._lines: queue.Queue[str | None] = queue.Queue(_WAITING_TEXTS)
        self._events: list[EventEntry] = []
        self._skipped = 0
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def say(self, text: str) -> None:
        try:
            self._lines.put_nowait(f"({self._skipped} lines were not printed)\n{text}" if self._skipped else text)
            self._skipped = 0
        except queue.Full:
            self._skipped += 1 + text.count("\n")

    def emit(self, record: logging.LogRecord) -> None:
        self.say("\n".join(map(printable, self.format(record).split("\n"))))

    def on_event(self, entry: "EventEntry") -> None:
        """Queues a journal entry that is no message, such as a decision, to be printed with those that follow it."""
        if not self._events:
            asyncio.get_running_loop().call_later(GATHERING_TIME, self.say_events)
        self._events.append(entry)

    def say_events(self) -> None:
        events, self._events = self._events, []
        if events:
            moment = time.strftime("%H:%M:%S", time.localtime(events[0].time))
            self.say("\n".join([line_about(moment, entry, entry.sentence) for entry in events]))

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(1)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            data = f"{line}\n".encode(errors="backslashreplace")
            with suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]


def line_about(moment: str, entry: "Entry", text: str) -> str:
    caller = entry.caller
    who = f"IMSI {caller.imsi} " if caller.imsi else f"IMEI {caller.imei} " if caller.imei else ""
    return printable(f"{moment} {entry.interface:3} {who}{text}")

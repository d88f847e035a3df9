"""Writes the journal to a pcapng file as it grows. A slow disk or an unread pipe must not stall the core."""

import logging
import os
import queue
import threading
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from corenet.errors import StartupError
from corenet.journal.capture import FILE_HEADER, Capture
from corenet.journal.entries import Entry
from corenet.runtime.clock import Clock, Timer
from corenet.runtime.outputs import CAPTURE, CannotWrite, OutputFile

_HOLD_BACK = 0.2  # seconds in which a decision can still join its message
_LARGEST_BATCH = 500
_WAITING_BATCHES = 200

_log = logging.getLogger("corenet")


class CaptureFile:
    """A pcapng file that a thread writes in batches. If the thread falls too far behind, packets are lost."""

    def __init__(self, path: str | os.PathLike[str], clock: Clock) -> None:
        """Checks the path, and raises StartupError. The file is left as it is until `start`."""
        self._path, self._clock = Path(path), clock
        self._output = OutputFile(path, CAPTURE)
        self._output.check()
        self._capture = Capture()
        self._timer: Timer | None = None
        self._batches: queue.Queue[bytes | None] = queue.Queue(_WAITING_BATCHES)
        self._is_losing = False
        self._writer: threading.Thread | None = None

    def start(self) -> None:
        """Empties the file, and writes what was added so far. Raises StartupError."""
        try:
            file = None if self._path.is_fifo() else self._open()  # opening a pipe waits for its reader
        except OSError as error:
            raise StartupError(f"the capture {self._path} cannot be written: {error.strerror}") from None
        self._writer = threading.Thread(target=self._write, args=(file,), daemon=True)
        self._writer.start()

    def add(self, entry: Entry) -> None:
        self._capture.add(entry)
        if len(self._capture) >= _LARGEST_BATCH:
            self._flush()
        elif self._timer is None:
            self._timer = self._clock.call_later(_HOLD_BACK, self._flush)

    def close(self) -> None:
        self._flush(is_last=True)
        with suppress(queue.Full):
            self._batches.put_nowait(None)
        if self._writer:
            self._writer.join(2)

    def _flush(self, is_last: bool = False) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        batch = b"".join(self._capture.take_blocks(is_last))
        try:
            self._batches.put_nowait(batch)
        except queue.Full:
            if not self._is_losing and (self._writer is None or self._writer.is_alive()):
                _log.warning("the capture %s takes its data too slowly, so packets are missing from it", self._path)
            self._is_losing = True

    def _open(self) -> BinaryIO:
        file = self._output.open()
        file.write(FILE_HEADER)
        file.flush()
        return file

    def _write(self, file: BinaryIO | None) -> None:
        try:
            with file or self._open() as opened:
                while (batch := self._batches.get()) is not None:
                    opened.write(batch)
                    opened.flush()
        except OSError as error:
            _log.warning("the capture %s ends here: %s", self._path, error.strerror)
        except CannotWrite as error:
            _log.warning("%s", error)

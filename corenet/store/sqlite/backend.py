"""The SQLite back end. It writes a change before it is acknowledged, and SQNs behind the attaches that use them.

The file reserves a block of SEQs for every IMSI at once, so not even an IMSI's first attach waits for the disk. One
waits only if its block is used up before the last write has ended, or a resynchronisation has jumped past it.
"""

import asyncio
import logging
import sqlite3
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from corenet.errors import Unavailable
from corenet.runtime.clock import Clock, Timer
from corenet.runtime.limits import Limits
from corenet.runtime.tables import BoundedTable
from corenet.runtime.text import printable
from corenet.runtime.threads import in_slices, in_thread
from corenet.store.backend import SEQ_BLOCK, Apply, Backend, Contents, SeqFloor, is_acceptable
from corenet.store.records import Damaged, Records, encode
from corenet.store.sqlite.file import StoreFile

T = TypeVar("T")

_EVERY_SEQ = 1 << 62

_log = logging.getLogger("corenet")


@dataclass(slots=True)
class _Unwritten:
    """The SEQ of an IMSI in memory, and the one that the file has."""

    seq: int
    stored: int


class SqliteBackend(Backend):
    def __init__(self, path: Path, clock: Clock, limits: Limits) -> None:
        self.url = printable(f"sqlite:///{path}")
        self._file, self._clock, self._limits = StoreFile(path), clock, limits
        self._thread = ThreadPoolExecutor(1, "corenet-store")
        self._stored: BoundedTable[str, int] = BoundedTable(limits.remembered_sqns)
        self._knows_all = True  # an IMSI that is not in `_stored` is not in the file either
        self._unwritten: dict[str, _Unwritten] = {}
        self._writing = asyncio.Lock()
        self._timer: Timer | None = None
        self._flushing: asyncio.Task[bool] | None = None
        self._is_open = False
        self._problem: str | None = None

    @property
    def problem(self) -> str | None:
        return self._problem

    async def open(self, apply: Apply, instance: str | None, address: str | None) -> None:
        contents = await self._in_thread(self._file.open, self._limits.remembered_sqns)
        self._apply, self._is_open = apply, True
        self._remember(contents.seqs)
        await apply(contents.records)

    async def close(self) -> None:
        was_open, self._is_open = self._is_open, False
        if self._timer:
            self._timer.cancel()
        if self._flushing:
            await self._flushing
        is_complete = was_open and await self._flush()
        with suppress(sqlite3.Error):  # the reserved block is then skipped, as after a crash
            await self._in_thread(self._file.close, is_complete)
        self._thread.shutdown()

    async def write(self, changes: Records, seqs: Mapping[str, int]) -> None:
        async with self._writing:
            await self._use_file(lambda: self._file.write(encode(changes), seqs))
            async for some in in_slices(seqs.items()):
                for imsi, _ in some:
                    self._unwritten.pop(imsi, None)
                self._remember(dict(some))
        await self._apply(changes)

    async def last_seqs(self, starts: Mapping[str, int]) -> list[int]:
        return [(await self._counter(imsi, start)).seq for imsi, start in starts.items()]

    async def raise_seqs(self, floors: Mapping[str, SeqFloor]) -> None:
        async with self._writing:
            seqs = {}
            for imsi, floor in floors.items():
                await self._recall(imsi)
                last = self._known_counter(imsi, floor.start).seq
                if floor.seq > last or imsi not in self._stored:
                    seqs[imsi] = max(floor.seq, last)
            if seqs:
                await self._use_file(lambda: self._file.write({}, seqs))
            self._remember(seqs)
            for imsi, seq in seqs.items():
                if counter := self._unwritten.get(imsi):  # attaches have gone on meanwhile
                    counter.seq, counter.stored = max(counter.seq, seq), seq

    async def advance(self, imsi: str, start: int, count: int) -> int:
        while True:
            counter = await self._counter(imsi, start)
            used = counter.seq + count - counter.stored
            if used <= SEQ_BLOCK and len(self._unwritten) < self._limits.unwritten_sqns:
                break
            if not await asyncio.shield(self._start_flush()):
                raise Unavailable(self._problem)
        counter.seq += count
        self._write_later(imsi, counter)
        if used > SEQ_BLOCK // 2:
            self._start_flush()
        return counter.seq

    async def resynchronise(self, imsi: str, start: int, usim_seq: int) -> None:
        counter = await self._counter(imsi, start)
        if not is_acceptable(counter.seq, usim_seq):
            counter.seq = usim_seq
            self._write_later(imsi, counter)

    async def read_all(self) -> Contents:
        return await self._in_thread(self._file.read)

    async def replace_all(self, merge: Callable[[Contents], Contents]) -> None:
        present = await self._in_thread(self._file.open, _EVERY_SEQ)
        self._is_open = True
        await self._in_thread(self._file.replace, merge(present))

    async def _counter(self, imsi: str, start: int) -> _Unwritten:
        if not self._knows(imsi):
            async with self._writing:
                await self._recall(imsi)
        return self._known_counter(imsi, start)

    def _knows(self, imsi: str) -> bool:
        return self._knows_all or imsi in self._unwritten or imsi in self._stored

    async def _recall(self, imsi: str) -> None:
        if not self._knows(imsi) and (seq := await self._use_file(lambda: self._file.seq_of(imsi))) is not None:
            self._remember({imsi: seq})

    def _known_counter(self, imsi: str, start: int) -> _Unwritten:
        stored = self._stored.get(imsi, start + self._file.skip)
        return self._unwritten.get(imsi) or _Unwritten(stored, stored)

    def _remember(self, seqs: Mapping[str, int]) -> None:
        for imsi, seq in seqs.items():
            self._stored.put(imsi, seq)
            self._knows_all &= len(self._stored) < self._limits.remembered_sqns

    def _write_later(self, imsi: str, counter: _Unwritten) -> None:
        self._unwritten[imsi] = counter
        if self._timer is None and self._is_open:
            self._timer = self._clock.call_later(self._limits.sqn_write_delay, self._start_flush)

    def _start_flush(self) -> asyncio.Task[bool]:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        if self._flushing is None or self._flushing.done():
            self._flushing = asyncio.create_task(self._flush())
        return self._flushing

    async def _flush(self) -> bool:
        async with self._writing:
            seqs = {imsi: counter.seq for imsi, counter in self._unwritten.items()}
            try:
                await self._use_file(lambda: self._file.write({}, seqs))
            except Unavailable:
                seqs, is_written = {}, False
            else:
                is_written = True
            for imsi, seq in seqs.items():
                self._unwritten[imsi].stored = seq
            self._remember(seqs)
            left, self._unwritten = self._unwritten, {}
            for imsi, counter in left.items():
                if counter.seq != counter.stored:
                    self._write_later(imsi, counter)
        return is_written

    async def _use_file(self, work: Callable[[], T]) -> T:
        try:
            result = await self._in_thread(work)
        except (sqlite3.Error, Damaged) as error:
            if self._problem is None:
                _log.warning("the store %s has failed: %s", self.url, error)
            self._problem = f"the store {self.url} has failed: {error}"
            raise Unavailable(self._problem) from None
        self._problem = None
        return result

    def _in_thread(self, work: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        return in_thread(work, *arguments, threads=self._thread)

"""The rows of the records in Redis, read in pages and changed in batches, so that no step holds Redis for long.

A long text, such as a large profile, takes several rows: KEY holds `#COUNT`, and KEY#0, KEY#1 and so on its parts.
"""

import asyncio
import json
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

from corenet.runtime.threads import SLICE, in_thread, slices
from corenet.store.records import ACTIVE_PROFILE, STARTING_PROFILE
from corenet.store.redis.connection import Connection

Texts = Mapping[str, str | None]  # by key; in a change, None removes one

_RECORDS = "corenet:records"
_PROFILES = "/".join(STARTING_PROFILE), "/".join(ACTIVE_PROFILE)
_PART_SIZE, _BATCH_SIZE, _BATCH_ROWS = 16 << 10, 256 << 10, 500


class Position(NamedTuple):
    """The state of the store in Redis: its epoch, its revision and more. `steps.lua` says what each field means."""

    epoch: str = ""
    revision: int = -1
    lineage: str = ""
    skip: int = 0
    edition: int = 0
    found: int = 0
    began: int = 0
    lost: str | None = None
    is_in_use: bool = False
    policy: str = ""  # of eviction; only a stranger is told


class Rows:
    """Reads and changes the rows in Redis. Each method raises Unavailable."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def position(self) -> Position:
        return Position(**await self._when_settled("position"))

    async def changes(self, since: int) -> tuple[Position, Texts | None]:
        """The position, and the changes since a revision; None for them if they are too many, or too long ago."""
        position, rows = await self._changed_rows(since)
        return position, None if rows is None else _joined(rows)

    async def read(self) -> tuple[Position, dict[str, str | None]]:
        """A position, and all the texts as they were at it."""
        while True:
            start, rows, cursor = await self.position(), await self._profile_rows(), None
            while cursor != "0":
                page = await self._when_settled("scan", cursor or "0")
                rows |= page["rows"]
                cursor = page["cursor"]
            end, meanwhile = await self._changed_rows(start.revision)
            if meanwhile is not None and end.epoch == start.epoch:
                rows |= meanwhile
                texts = await in_thread(_joined, rows)
                for key in (*meanwhile, *_PROFILES):
                    if texts.get(key) is None:
                        texts.pop(key, None)
                await empty(rows)
                return end, texts

    async def read_seqs(self, position: Position) -> dict[str, int]:
        seqs, cursor = dict[str, int](), None
        while cursor != "0":
            page = await self._connection.call("scan_seqs", cursor or "0")
            seqs |= {imsi: seq + max(position.skip - page["skip"], 0) for imsi, seq in page["seqs"].items()}
            cursor = page["cursor"]
        return seqs

    async def change(
        self, position: Position, old: Texts, changes: Texts, seqs: Mapping[str, int], **options: Any
    ) -> Position | None:
        """Commits a change, all or nothing, and returns the new position.

        Returns None if the store is no longer at `position`, where it had the `old` texts.
        """
        batches, staged = _batches(_split(old, changes), seqs), 0
        last = next(batches)
        for batch in batches:
            await self._connection.call("stage", staged, last)
            last, staged = batch, staged + 1
        done = await self._when_settled("commit", position.epoch, position.revision, staged, last, options)
        if done and staged:
            await self.position()
        return position._replace(revision=position.revision + 1, edition=done["edition"]) if done else None

    async def _profile_rows(self) -> dict[str, str | None]:
        rows: dict[str, str | None] = {}
        for key in _PROFILES:
            rows |= await self._connection.fields(_RECORDS, [key])
            for some in slices(range(_parts_named(rows[key])), _BATCH_SIZE // _PART_SIZE):
                rows |= (parts := await self._connection.fields(_RECORDS, [f"{key}#{n}" for n in some]))
                if not all(parts.values()):
                    break
        return rows

    async def _changed_rows(self, since: int) -> tuple[Position, dict[str, str | None] | None]:
        answer = await self._when_settled("changes", since)
        rows = answer.pop("rows", None)
        return Position(**answer), rows

    async def _when_settled(self, *step: Any) -> Any:
        """Repeats a step until it is taken. While a committed change has batches left, it applies one instead."""
        while (answer := await self._connection.call(*step)) == "busy":
            pass
        return answer


async def empty(*tables: dict[Any, Any]) -> None:
    """Shrinks tables in slices, since to drop a large one at once would hold up the event loop."""
    for table in tables:
        while len(table) > SLICE:
            for _ in range(SLICE):
                table.popitem()
            await asyncio.sleep(0)


def differences(old: Texts, new: Texts) -> dict[str, str | None]:
    changes: dict[str, str | None] = {key: None for key in old if key not in new}
    changes.update((key, text) for key, text in new.items() if text != old.get(key))
    return changes


def _part_count(text: str | None) -> int:
    return -(-len(text) // _PART_SIZE) if text and len(text) > _PART_SIZE else 0


def _parts_named(head: str | None) -> int:
    return int(head[1:]) if head and head[0] == "#" and head[1:].isdecimal() else 0


def _split(old: Texts, changes: Texts) -> Iterator[tuple[str, str | None]]:
    for key, text in changes.items():
        count = _part_count(text)
        yield key, f"#{count}" if count else text
        for n in range(max(count, _part_count(old.get(key)))):
            yield f"{key}#{n}", text[n * _PART_SIZE : (n + 1) * _PART_SIZE] if text and n < count else None


def _joined(rows: Texts) -> dict[str, str | None]:
    """The texts, with their parts joined. One that lacks a part comes out as one that cannot be decoded."""

    def whole(key: str, head: str) -> str:
        count = min(_parts_named(head), len(rows))
        parts = [rows.get(f"{key}#{n}") or "" for n in range(count)]
        return "".join(parts) if all(parts) else ""

    return {key: whole(key, text) if text and text[0] == "#" else text for key, text in rows.items() if "#" not in key}


def _batches(rows: Iterator[tuple[str, str | None]], seqs: Mapping[str, int]) -> Iterator[str]:
    """The rows and SEQs in batches of JSON; there is at least one."""
    batch: dict[str, dict[str, Any]] = {"rows": {}, "seqs": {}}
    count = size = 0
    for table, (key, value) in chain((("rows", row) for row in rows), (("seqs", seq) for seq in seqs.items())):
        if count >= _BATCH_ROWS or size >= _BATCH_SIZE:
            yield json.dumps(batch)
            batch, count, size = {"rows": {}, "seqs": {}}, 0, 0
        batch[table][key] = value
        count, size = count + 1, size + (len(value) if isinstance(value, str) else 0)
    yield json.dumps(batch)

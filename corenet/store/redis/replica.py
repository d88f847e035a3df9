"""Keeps this process's records the same as those in Redis."""

import asyncio
import logging
from collections.abc import Mapping

from corenet.errors import Unavailable
from corenet.runtime.threads import SLICE, in_thread
from corenet.store.backend import SEQ_BLOCK, Apply, Outdated
from corenet.store.records import Damaged, Records, decode, encode
from corenet.store.redis.connection import Connection
from corenet.store.redis.rows import Position, Rows, Texts, differences, empty

_log = logging.getLogger("corenet")


class Replica:
    """This process's copy of the records in Redis. Each method raises Unavailable."""

    def __init__(self, connection: Connection, apply: Apply) -> None:
        self._connection, self._apply, self._rows = connection, apply, Rows(connection)
        self._texts: dict[str, str] = {}
        self._lock = asyncio.Lock()
        self.position = Position()
        self.skip = 0  # the highest that was seen

    async def write(self, changes: Records, seqs: Mapping[str, int]) -> None:
        """Stores a change and applies it. Raises Outdated if another process has changed the store first."""
        planned_at, texts = self.position, await in_thread(encode, changes)
        async with self._lock:
            if problem := self._connection.problem:
                raise Unavailable(problem)
            if planned_at[:2] != self.position[:2]:
                raise Outdated
            try:
                written = await self._rows.change(planned_at, self._texts, texts, seqs)
            except Unavailable as error:
                raise Unavailable(f"{error}. The change was sent, and may yet take effect") from None
            if written:
                return await self._take(written, texts, changes)
        await self.catch_up()
        raise Outdated

    async def catch_up(self, into_epoch: str | None = None) -> None:
        """Applies the changes that Redis has and this process lacks.

        It takes the records of another epoch only if told to, since they may lack what must be given back first.
        """
        async with self._lock:
            epoch, news = into_epoch or self.position.epoch, None
            if epoch == self.position.epoch:
                position, news = await self._rows.changes(self.position.revision)
            if news is None:
                position, there = await self._rows.read()
                texts = await in_thread(differences, self._texts, there)
                await empty(there)
            else:
                texts = {key: text for key, text in news.items() if text != self._texts.get(key)}
            if position.epoch != epoch:
                raise Unavailable(self._connection.problem or f"the store {self._connection.url} has lost data")
            try:
                changes = await in_thread(decode, texts.items())
            except Damaged as error:
                problem = f"the store {self._connection.url} is damaged: {error}. It is left as it is"
                self._connection.fail(problem)
                raise Unavailable(problem) from None
            await self._take(position, texts, changes)
            await empty(changes)

    async def give_back(self) -> None:
        """Restores the records to a Redis that may have lost them, unless another process gave it the same or newer."""
        async with self._lock:
            await self._connection.call("raise_skip", self.skip + SEQ_BLOCK)
            while self._is_ahead_of(await self._rows.position()):
                position, there = await self._rows.read()
                if self._is_ahead_of(position) and await self._restore(position, there):
                    return

    def _is_ahead_of(self, there: Position) -> bool:
        return there.lineage != self.position.lineage or there.found < self.position.edition

    async def _restore(self, position: Position, there: Texts) -> bool:
        """Writes this process's records back to Redis.

        What was written there since the loss stays, and so does what this process has not seen yet.
        """
        own, is_written = self.position, position.revision != position.began
        is_foreign = position.lineage != own.lineage and bool(there)
        if is_written:
            since_the_loss = (await self._rows.changes(position.began))[1]
            kept = there if is_foreign or since_the_loss is None else since_the_loss
        else:
            kept = there if is_foreign or position.edition > own.edition else {}
        changes, conflicts = await in_thread(_without, await in_thread(differences, there, self._texts), kept)
        restored = {"lineage": own.lineage, "edition": own.edition, "is_merged": is_foreign or is_written}
        if not await self._rows.change(position, there, changes, {}, restored=restored):
            return False
        url = self._connection.url
        _log.warning(
            "the store %s was given back %d records; %d others stay as it has them", url, len(changes), conflicts
        )
        return True

    async def _take(self, position: Position, texts: dict[str, str | None], changes: Records) -> None:
        """Applies changes here and moves to `position`: all or nothing, also if it is cancelled."""
        former = self._texts
        updated = await in_thread(lambda: _updated(former.copy(), texts)) if len(texts) > SLICE else None
        await self._apply(changes)
        self._texts = _updated(former, texts) if updated is None else updated
        self.position, self.skip = position, max(self.skip, position.skip)
        if updated is not None:
            await empty(former, texts)


def _updated(texts: dict[str, str], changes: Texts) -> dict[str, str]:
    for key, text in changes.items():
        if text is None:
            texts.pop(key, None)
        else:
            texts[key] = text
    return texts


def _without(changes: Texts, kept: Texts) -> tuple[Texts, int]:
    """The changes to keys that are not `kept`, and how many were left out."""
    rest = {key: text for key, text in changes.items() if key not in kept}
    return rest, len(changes) - len(rest)

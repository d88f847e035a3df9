"""Keeps this process's records the same as those in Redis."""

import asyncio
from collections.abc import Mapping

from corenet.store.backend import SEQ_BLOCK, Apply, Outdated, Unavailable
from corenet.store.records import Damaged, Records, decode, encode
from corenet.store.redis.connection import Connection
from corenet.threads import in_thread


class Replica:
    """Each method raises Unavailable."""

    def __init__(self, connection: Connection, apply: Apply) -> None:
        self._connection, self._apply = connection, apply
        self._texts: dict[str, str] = {}
        self._lineage: str | None = None
        self._skip = 0
        self._turn = asyncio.Lock()
        self.revision = -1

    async def write(self, changes: Records, seqs: Mapping[str, int]) -> None:
        """Raises Outdated."""
        planned_at, texts = self.revision, await in_thread(encode, changes)
        async with self._turn:
            if problem := self._connection.problem:
                raise Unavailable(problem)
            try:
                is_written = await self._connection.call("write", planned_at, texts, seqs, is_large=True)
            except Unavailable as error:
                raise Unavailable(f"{error}. The change was sent, and may yet take effect") from None
            if is_written:
                await self._take(planned_at + 1, texts, changes)
                return
        await self.catch_up()
        raise Outdated

    async def catch_up(self, from_scratch: bool = False) -> None:
        async with self._turn:
            news = await self._connection.call("changes", -1 if from_scratch else self.revision, is_large=True)
            texts = dict.fromkeys(self._texts) | news["all"] if "all" in news else news["some"]
            texts = {key: text for key, text in texts.items() if text != self._texts.get(key)}
            try:
                changes = await in_thread(decode, texts.items())
            except Damaged as error:
                problem = f"the store {self._connection.url} is damaged: {error}. It is left as it is"
                self._connection.fail(problem)
                raise Unavailable(problem) from None
            self._lineage, self._skip = news["lineage"], news["skip"]
            await self._take(news["revision"], texts, changes)

    async def give_back(self) -> None:
        """To a Redis that has come back empty, or with older data."""
        async with self._turn:
            there = await self._connection.call("position")
            if self._lineage and (there["lineage"] != self._lineage or there["revision"] < self.revision):
                known = self._lineage, self.revision, self._texts, self._skip + SEQ_BLOCK
                await self._connection.call("restore", *known, is_large=True)

    async def _take(self, revision: int, texts: Mapping[str, str | None], changes: Records) -> None:
        await self._apply(changes)
        for key, text in texts.items():
            if text is None:
                self._texts.pop(key, None)
            else:
                self._texts[key] = text
        self.revision = revision

"""This process's place in the group, and the keys that it holds. Redis has a copy; the truth is here."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from corenet.runtime.limits import Limits
from corenet.store.redis.connection import Connection

_MOST_IN_A_STEP = 500


class Membership:
    """The `ProcessGroup` of the processes that share one Redis."""

    name = ""
    slot = 0

    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection, self._limits = connection, limits
        self._held: dict[str, str] = {}
        self._unsure: set[str] = set()  # keys that Redis may have wrong
        self._is_all_unsure = False
        self.others: Mapping[str, str | None] = {}
        self.on_others: Callable[[], None] = lambda: None

    def hold(self, key: str, value: str = "") -> None:
        self._held[key] = value
        self._tell([key])

    def drop(self, key: str) -> None:
        if self._held.pop(key, None) is None:
            return
        if self._connection.is_busy:
            self._unsure.add(key)  # the end of a great many sessions must not crowd out new ones
        else:
            self._tell([key])

    async def flush(self) -> None:
        await self._connection.ask("hold", {})

    async def find(self, key: str) -> dict[str, str]:
        return dict(await self._connection.ask("find", key))

    async def claim(self, keys: Sequence[str]) -> int | None:
        if stale := self._unsure.intersection(keys):  # mended later, it would undo the claim
            self._unsure -= stale
            self._tell(list(stale))
        try:
            position: int | None = await self._connection.ask("claim", keys)
        except BaseException:
            self._tell(keys)  # Redis may have granted one
            raise
        if position is not None:
            self._held[keys[position]] = ""
        return position

    def meet(self, others: Mapping[str, str | None]) -> None:
        if others != self.others:
            self.others = others
            self.on_others()

    def mend_some(self) -> None:
        if self._unsure and not self._connection.is_busy:
            self._tell(self._take_unsure())

    async def mend_all(self, is_forgotten: bool) -> None:
        """Tells Redis every key that it may have wrong, before the connection is used again. Raises Unavailable."""
        try:
            while is_forgotten or self._is_all_unsure or self._unsure:
                if is_forgotten or self._is_all_unsure:
                    self._unsure, self._is_all_unsure, is_forgotten = set(), False, False
                    await self._tell_anew()
                else:
                    await self._connection.call("hold", self._values_of(self._take_unsure()))
        except BaseException:
            self._is_all_unsure = True
            raise

    async def _tell_anew(self) -> None:
        keys = list(self._held)
        for first in range(0, len(keys) or 1, _MOST_IN_A_STEP):
            await self._connection.call("hold", self._values_of(keys[first : first + _MOST_IN_A_STEP]), first == 0)

    def _take_unsure(self) -> list[str]:
        return [self._unsure.pop() for _ in range(min(len(self._unsure), _MOST_IN_A_STEP))]

    def _values_of(self, keys: Sequence[str]) -> dict[str, str | None]:
        return {key: self._held.get(key) for key in keys}

    def _tell(self, keys: Sequence[str]) -> None:
        answer = self._connection.ask("hold", self._values_of(keys))
        if answer.done():
            self._check(keys, answer)
        else:
            answer.add_done_callback(partial(self._check, keys))

    def _check(self, keys: Sequence[str], answer: asyncio.Future[object]) -> None:
        if answer.exception():
            self._unsure.update(keys)
            if self._connection.problem and len(self._unsure) > len(self._held) + self._limits.store_requests:
                self._unsure, self._is_all_unsure = set(), True

"""Joins the group in Redis, stays in it, and joins again after an outage."""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from corenet.crypto.aka import SEQ_WINDOW
from corenet.errors import StartupError
from corenet.limits import Limits
from corenet.store.backend import SEQ_BLOCK, SEQ_MODULUS, Apply, Backend, Contents, Floor, Unavailable
from corenet.store.records import Damaged, Records, decode, encode
from corenet.store.redis.connection import Connection
from corenet.store.redis.counters import KnownSeqs
from corenet.store.redis.holdings import Holdings
from corenet.store.redis.replica import Replica

_BEAT, _QUICK_BEAT = 0.1, 0.004  # seconds; the second for a while after a change, since more may follow
_QUICK_TIME = 1

_log = logging.getLogger("corenet")


class _NameTaken(Unavailable):
    pass


class RedisBackend(Backend):
    _replica: Replica

    def __init__(self, url: str, limits: Limits) -> None:
        self._limits, self._connection = limits, Connection(url, limits)
        self.url = self._connection.url
        self.group = self._holdings = Holdings(self._connection, limits)
        self._known = KnownSeqs(self._connection, limits)
        self._restored_epoch: str | None = None
        self._address: str | None = None
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._quick_until = 0.0

    @property
    def problem(self) -> str | None:
        return self._connection.problem

    async def open(self, apply: Apply, instance: str | None, address: str | None) -> None:
        self._replica, self._address = Replica(self._connection, apply), address
        self._connection.caller["name"] = instance
        # The name may be that of a process which was killed a moment ago.
        give_up = time.monotonic() + self._limits.instance_silence + _BEAT
        while self.problem:
            try:
                await self._join()
            except Unavailable as error:
                if not isinstance(error, _NameTaken) or time.monotonic() > give_up:
                    raise StartupError(str(error)) from None
                await asyncio.sleep(_BEAT)
        self._connection.on_loss = lambda problem: _log.warning("%s; it is tried again", problem)
        self._tasks["beat"] = asyncio.create_task(self._stay_in())

    async def close(self) -> None:
        self._connection.on_loss = lambda problem: None
        while running := [task for task in self._tasks.values() if not task.done()]:
            for task in running:
                task.cancel()
            await asyncio.wait(running, timeout=_BEAT)  # the client may swallow a cancellation
        if self._holdings.name:
            with suppress(Unavailable):
                await self._connection.call("leave")
        await self._connection.close()

    async def write(self, changes: Records, seqs: Mapping[str, int]) -> None:
        """It returns when every process that is alive has applied the change, or has had the time to."""
        await self._replica.write(changes, seqs)
        for imsi, seq in seqs.items():
            self._known.note(imsi, seq)
        revision, give_up = self._replica.revision, time.monotonic() + self._limits.instance_silence
        with suppress(Unavailable):
            while time.monotonic() < give_up:
                if all(other["applied"] >= revision for other in (await self._beat())["others"].values()):
                    return
                await asyncio.sleep(_QUICK_BEAT)

    async def last_seqs(self, starts: Mapping[str, int]) -> list[int]:
        seqs = await self._connection.ask("last", starts) if starts else {}
        return [seqs[imsi] for imsi in starts]

    async def raise_seqs(self, floors: Mapping[str, Floor]) -> None:
        lasts = await self.last_seqs({imsi: floor.start for imsi, floor in floors.items()})
        seqs = {imsi: max(floor.seq, last) for (imsi, floor), last in zip(floors.items(), lasts, strict=True)}
        await self._connection.ask("raise", seqs)
        for imsi, seq in seqs.items():
            self._known.note(imsi, seq)

    async def advance(self, imsi: str, start: int, count: int) -> int:
        seq: int = await self._connection.ask("advance", imsi, start, count)
        self._known.note(imsi, seq)
        return seq

    async def resynchronise(self, imsi: str, start: int, usim_seq: int) -> None:
        await self._connection.ask("resynchronise", imsi, start, usim_seq, SEQ_MODULUS, SEQ_WINDOW)

    async def read_all(self) -> Contents:
        return self._contents_of(await self._call_at_start("read"))

    async def replace_all(self, merge: Callable[[Contents], Contents]) -> None:
        found = await self._call_at_start("read")
        if not found["running"]:
            new = merge(self._contents_of(found))
            replacement = encode(new.records), new.seqs, new.skip, secrets.token_hex(8)
            if await self._call_at_start("replace", found["revision"], *replacement):
                return
        raise StartupError(f"the store {self.url} is in use by a core; stop every process of it first")

    async def _call_at_start(self, *step: Any) -> Any:
        try:
            return await self._connection.call_as_stranger(*step)
        except Unavailable as error:
            raise StartupError(str(error)) from None

    def _contents_of(self, found: dict[str, Any]) -> Contents:
        try:
            seqs = {imsi: int(seq) + found["skip"] for imsi, seq in found["seqs"].items()}
            return Contents(decode(found["records"].items()), seqs, found["skip"])
        except (Damaged, ValueError) as error:
            raise StartupError(f"the store {self.url} is damaged: {error}. It is left as it is") from None

    async def _join(self) -> None:
        """Raises Unavailable."""
        connection, holdings, limit = self._connection, self._holdings, self._limits.instances
        connection.caller["visit"] += 1  # so that a step which timed out cannot be taken after this
        member = {"address": self._address, "slot": holdings.slot, "applied": self._replica.revision}
        place = await connection.join(member, secrets.token_hex(8), SEQ_BLOCK, limit)
        if place.get("refusal") == "full":
            raise Unavailable(f"the store {self.url} already has {limit} processes, the most that can share it")
        if place.get("refusal"):
            name = connection.caller["name"]
            raise _NameTaken(f"another process on {self.url} is the instance {name}; give each its own --instance")
        holdings.name, holdings.slot = place["name"], place["slot"]
        connection.caller |= {"name": place["name"], "epoch": place["epoch"]}
        may_have_lost = place["epoch"] != self._restored_epoch
        mending = asyncio.create_task(self._mend(may_have_lost, may_have_lost or not place["is_known"]))
        try:
            while not (await asyncio.wait([mending], timeout=_BEAT))[0]:
                await connection.call("beat", self._replica.revision)  # reading a large store takes seconds
            await mending
        finally:
            mending.cancel()
            await asyncio.gather(mending, return_exceptions=True)
        self._restored_epoch = place["epoch"]

    async def _mend(self, may_have_lost: bool, is_forgotten: bool) -> None:
        if may_have_lost:
            await self._replica.give_back()
            await self._known.give_back()
        await self._replica.catch_up(from_scratch=may_have_lost)
        await self._holdings.mend_all(is_forgotten)
        self._connection.problem, self._known.is_stale = None, True

    async def _stay_in(self) -> None:
        while True:
            try:
                if self.problem:
                    await self._join()
                    _log.warning("the store %s is back", self.url)
                await self._beat()
                self._holdings.mend_some()
            except Unavailable as error:
                self._connection.fail(str(error))
            await asyncio.sleep(_QUICK_BEAT if time.monotonic() < self._quick_until else _BEAT)

    async def _beat(self) -> dict[str, Any]:
        news: dict[str, Any] = await self._connection.call("beat", self._replica.revision)
        self._holdings.meet({name: other["address"] for name, other in news["others"].items()})
        self._known.meet(other["process"] for other in news["others"].values())
        if self._known.is_stale:
            self._start_once("seqs", self._known.read)
        if news["revision"] > self._replica.revision:
            self._quick_until = time.monotonic() + _QUICK_TIME
            self._start_once("follow", self._replica.catch_up)
        return news

    def _start_once(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        async def run() -> None:
            with suppress(Unavailable):
                await work()

        if name not in self._tasks or self._tasks[name].done():
            self._tasks[name] = asyncio.create_task(run())

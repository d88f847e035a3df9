"""The Redis back end. It joins the group of processes, stays in it, and joins again after an outage.

Whenever Redis may have lost data, `steps.lua` begins a new epoch. Each process then gives back what it knows, and none
serves until the others have done so too or have fallen silent.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from corenet.crypto.aka import SEQ_WINDOW
from corenet.errors import StartupError, Unavailable
from corenet.runtime.limits import Limits
from corenet.runtime.threads import in_slices
from corenet.store.backend import SEQ_MODULUS, Apply, Backend, Contents, SeqFloor, Unshared
from corenet.store.records import Damaged, Records, decode, encode
from corenet.store.redis.connection import Connection
from corenet.store.redis.membership import Membership
from corenet.store.redis.replica import Replica
from corenet.store.redis.rows import Position, Rows, Texts, differences
from corenet.store.redis.sqn_copy import SqnCopy

Member = dict[str, Any]

_BEAT, _QUICK_BEAT = 0.1, 0.004  # seconds; the second for a while after a change, since more may follow
_QUICK_TIME = 1
_TIME_TO_RETURN = 2 * _BEAT  # that a newcomer gives the processes of a Redis which is empty because it has lost all

_REFUSALS = {
    "full": "the store {url} already has {most} processes, the most that can share it",
    "taken": "another process on {url} is the instance {name}; give each its own --instance",
    "empty": "the store {url} is empty",
    "mending": "a process on {url} is still giving back lost data, or is an earlier corenet; stop it, or try again",
    "evicts": "the store {url} may evict corenet's keys, since its maxmemory-policy is {policy}; set noeviction",
    "lost": "the store {url} is damaged: it has lost data of {key}, and no process is running that could give it back. "
    "Fill it with `corenet store import --replace`, or empty it with FLUSHDB",
}

_log = logging.getLogger("corenet")


class _Refused(Unavailable):
    def __init__(self, refusal: str, **facts: Any) -> None:
        super().__init__(_REFUSALS[refusal].format(**facts))
        self.refusal = refusal


class RedisBackend(Backend):
    _replica: Replica

    def __init__(self, url: str, limits: Limits) -> None:
        self._limits, self._connection = limits, Connection(url, limits)
        self.url = self._connection.url
        self.group = self._membership = Membership(self._connection, limits)
        self._sqn_copy = SqnCopy(self._connection, limits)
        self._restored_epoch: str | None = None
        self._others: dict[str, Member] = {}
        self._address: str | None = None
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._quick_until = 0.0
        self._is_leaving = False

    @property
    def problem(self) -> str | None:
        return self._connection.problem

    async def open(self, apply: Apply, instance: str | None, address: str | None) -> None:
        self._replica, self._address = Replica(self._connection, apply), address
        self._connection.caller["name"] = instance
        patience = {
            "taken": self._limits.instance_silence + _BEAT,  # the name may be that of a process which was just killed
            "mending": self._limits.large_store_timeout,
            "empty": float("inf"),
        }
        began, may_be_first = time.monotonic(), False
        while self.problem:
            try:
                await self._join(may_be_first)
            except Unavailable as error:
                refusal = error.refusal if isinstance(error, _Refused) else ""
                if time.monotonic() - began >= patience.get(refusal, 0):
                    raise StartupError(str(error)) from None
                may_be_first = refusal == "empty"
                await asyncio.sleep(_TIME_TO_RETURN if may_be_first else _BEAT)
        self._connection.on_loss = lambda problem: _log.warning("%s; it is tried again", problem)
        self._tasks["beat"] = asyncio.create_task(self._stay_in())

    async def close(self) -> None:
        self._connection.on_loss = lambda problem: None
        try:
            await self._hand_over_seqs()
        finally:
            while running := [task for task in self._tasks.values() if not task.done()]:
                for task in running:
                    task.cancel()
                await asyncio.wait(running, timeout=_BEAT)  # the client may swallow a cancellation
        if self._membership.name:
            with suppress(Unavailable):
                await self._connection.call("leave")
        await self._connection.close()

    async def write(self, changes: Records, seqs: Mapping[str, int]) -> None:
        """Stores a change, and returns when every process that is alive has applied it."""
        await self._replica.write(changes, seqs)
        await self._note(seqs)
        revision = self._replica.position.revision
        try:
            late = await self._wait_for(lambda other: other["applied"] >= revision, self._limits.large_store_timeout)
        except Unavailable as error:
            if self._others:
                raise Unshared(f"{error}. The change is made, but another process may not have it yet") from None
        else:
            if late:
                raise Unshared(f"the change is stored, but the instance {late[0]} has not applied it yet")

    async def raise_seqs(self, floors: Mapping[str, SeqFloor]) -> None:
        await self._note(await self._connection.ask("raise", dict(floors)))

    async def last_seqs(self, starts: Mapping[str, int]) -> list[int]:
        seqs = await self._connection.ask("last", starts) if starts else {}
        return [seqs[imsi] for imsi in starts]

    async def advance(self, imsi: str, start: int, count: int) -> int:
        seq: int = await self._connection.ask("advance", imsi, start, count)
        self._sqn_copy.note(imsi, seq)
        return seq

    async def resynchronise(self, imsi: str, start: int, usim_seq: int) -> None:
        if await self._connection.ask("resynchronise", imsi, start, usim_seq, SEQ_MODULUS, SEQ_WINDOW):
            self._sqn_copy.note(imsi, usim_seq)

    async def read_all(self) -> Contents:
        position, _, contents = await self._read_as_stranger()
        if position.lost:
            raise StartupError(_REFUSALS["lost"].format(url=self.url, key=position.lost))
        return contents

    async def replace_all(self, merge: Callable[[Contents], Contents]) -> None:
        position, texts, contents = await self._read_as_stranger()
        if position.policy.startswith("allkeys"):
            raise StartupError(_REFUSALS["evicts"].format(url=self.url, policy=position.policy))
        if not position.is_in_use:
            new = merge(contents)
            changes = differences(texts, encode(new.records))
            try:
                if await Rows(self._connection).change(position, texts, changes, new.seqs, skip=new.skip):
                    return
            except Unavailable as error:
                raise StartupError(str(error)) from None
        raise StartupError(f"the store {self.url} is in use by a core; stop every process of it first")

    async def _read_as_stranger(self) -> tuple[Position, Texts, Contents]:
        self._connection.caller["is_stranger"], rows = True, Rows(self._connection)
        try:
            while True:
                position, texts = await rows.read()
                seqs = await rows.read_seqs(position)
                if (await rows.position()).epoch == position.epoch:
                    break
            records = decode(texts.items())
        except Unavailable as error:
            raise StartupError(str(error)) from None
        except Damaged as error:
            raise StartupError(f"the store {self.url} is damaged: {error}. It is left as it is") from None
        return position, texts, Contents(records, seqs, position.skip)

    async def _note(self, seqs: Mapping[str, int]) -> None:
        async for part in in_slices(seqs.items()):
            for imsi, seq in part:
                self._sqn_copy.note(imsi, seq)

    async def _join(self, may_be_first: bool = True) -> None:
        """Joins the group, and brings Redis and this process up to date. Raises Unavailable."""
        connection, membership, most = self._connection, self._membership, self._limits.instances
        connection.caller["visit"] += 1  # so that a step which timed out cannot be taken after this
        member = {"address": self._address, "slot": membership.slot}
        place = await connection.join(member, self._others if self._restored_epoch else None, most, may_be_first)
        if "refusal" in place:
            raise _Refused(**place, url=self.url, name=connection.caller["name"], most=most)
        membership.name, membership.slot = place["name"], place["slot"]
        connection.enter(place["name"], place["epoch"])
        if place["policy"].startswith("allkeys"):
            _log.warning(_REFUSALS["evicts"].format(url=self.url, **place))
        mending = asyncio.create_task(self._mend(place["epoch"], place["is_known"]))
        try:
            while not (await asyncio.wait([mending], timeout=_BEAT))[0]:
                await self._report()  # reading a large store takes seconds
            await mending
        finally:
            mending.cancel()
            await asyncio.gather(mending, return_exceptions=True)

    async def _mend(self, epoch: str, is_known: bool) -> None:
        is_new_epoch = epoch != self._restored_epoch
        await self._membership.mend_all(is_new_epoch or not is_known)
        if self._restored_epoch:
            if is_new_epoch:
                await self._replica.give_back()
                await self._sqn_copy.give_back()
            await self._connection.call("given_back")
        if late := await self._wait_for(lambda other: other.get("given") == epoch, self._limits.large_store_timeout):
            raise Unavailable(f"the instance {late[0]} has not yet given the store {self.url} what it has lost")
        await self._replica.catch_up(epoch)
        if not self._restored_epoch:
            await self._sqn_copy.read()
        await self._membership.mend_all(False)
        self._connection.problem, self._restored_epoch = None, epoch

    async def _hand_over_seqs(self) -> None:
        """Waits for the others to read the SEQs that only this process knows, so that they outlast it."""
        if self._sqn_copy.has_noted and not self.problem:
            self._is_leaving, process = True, self._connection.caller["process"]
            with suppress(Unavailable):
                await self._wait_for(
                    lambda other: other.get("is_leaving") or process not in other.get("unread", ()),
                    self._limits.instance_silence,
                )

    async def _wait_for(self, is_done: Callable[[Member], bool], timeout: float) -> list[str]:
        """Waits until the other living processes are done, and returns those that are late. Raises Unavailable."""
        began = time.monotonic()
        while True:
            late = [name for name, other in (await self._report())["others"].items() if not is_done(other)]
            if not late or (waited := time.monotonic() - began) > timeout:
                return late
            await asyncio.sleep(min(_QUICK_BEAT + waited / 20, _BEAT))

    async def _stay_in(self) -> None:
        while True:
            was_open = not self.problem
            try:
                if not was_open:
                    await self._join()
                    _log.warning("the store %s is back", self.url)
                await self._beat()
                self._membership.mend_some()
            except Unavailable as error:
                self._connection.fail(str(error))
                if was_open:
                    continue  # at once, to be back before a newcomer takes an emptied Redis for a new one
            await asyncio.sleep(_QUICK_BEAT if time.monotonic() < self._quick_until else _BEAT)

    async def _beat(self) -> None:
        news = await self._report()
        if self._sqn_copy.is_stale:
            self._quick_until = time.monotonic() + _BEAT
            self._start_once("seqs", self._sqn_copy.read)
        if news["revision"] > self._replica.position.revision:
            self._quick_until = time.monotonic() + _QUICK_TIME
            self._start_once("follow", self._replica.catch_up)

    async def _report(self) -> dict[str, Any]:
        position = self._replica.position
        applied = position.revision if position.epoch == self._connection.caller["epoch"] else -1
        report = {"applied": applied, "unread": self._sqn_copy.unread, "is_leaving": self._is_leaving}
        news: dict[str, Any] = await self._connection.call("beat", report)
        others = news["others"]
        self._others = {
            name: {field: other[field] for field in ("process", "slot", "address")} | {"applied": -1}
            for name, other in others.items()
            if not other.get("is_leaving")
        }
        self._replica.skip = max(self._replica.skip, news["skip"]) if applied >= 0 else self._replica.skip
        self._membership.meet({name: other["address"] for name, other in others.items()})
        self._sqn_copy.meet(other["process"] for other in self._others.values())
        return news

    def _start_once(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        async def run() -> None:
            with suppress(Unavailable):
                await work()

        if name not in self._tasks or self._tasks[name].done():
            self._tasks[name] = asyncio.create_task(run())

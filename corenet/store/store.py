"""The store as the nodes and the API see it. They read a copy in memory; a change goes through the back end."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import cached_property, partial
from typing import Any, Literal, TypeVar

from corenet.crypto.aka import IND_BITS
from corenet.errors import StartupError, Unavailable
from corenet.policy.equipment import equipment_status, status_under
from corenet.profile import Profile, load_profile
from corenet.profile.equipment import EquipmentRule, Status
from corenet.profile.subscribers import Subscriber
from corenet.protocols.identity import equipment_key, is_imsi
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.threads import SLICE, free_in_slices, in_slices, in_thread
from corenet.store.backend import SEQ_MODULUS, Backend, Outdated, SeqFloor, Unshared
from corenet.store.history import ProfileHistory
from corenet.store.provisioning import Provisioning
from corenet.store.records import (
    ACTIVE_PROFILE,
    EQUIPMENT,
    PROFILE,
    RANGE,
    RESTARTS,
    STARTING_PROFILE,
    SUBSCRIBER,
    Key,
    Records,
    as_json,
)

T = TypeVar("T")
SqnRule = Literal["set", "keep-higher", "ignore"]  # what the `sqn` of a single entry does to its counter

_IND_MASK = (1 << IND_BITS) - 1
_SOLE_PGW = "pgw"
_KINDS_OF_PART = {"subscribers": (SUBSCRIBER, RANGE), "equipment": (EQUIPMENT,)}

_log = logging.getLogger("corenet")


class Store:
    """The active profile, the provisioned subscribers and equipment, and the SQNs.

    A procedure reads `profile` once and keeps what it got, so a switch never shows half-way. Whatever is awaited here
    may raise Unavailable.
    """

    profile: Profile

    def __init__(self, backend: Backend, clock: Clock, limits: Limits) -> None:
        self._backend, self._clock = backend, clock
        self._settings: Records = {}  # the profiles and the restart counters
        self._changing = asyncio.Lock()
        self._unsaved: Profile | None = None  # from `switch_now`
        self._saving: asyncio.Task[None] | None = None
        self._applied = 0  # changes so far
        self._is_quiet = False
        self.provisioning = Provisioning(limits)
        self.history = ProfileHistory(limits)
        self.group = backend.group
        self.instance: str | None = None
        self.on_switch: Callable[[], None] = lambda: None
        # Told of the single IMSIs and the ranges that provisioning has changed.
        self.on_change: Callable[[Sequence[str], Sequence[Subscriber]], None] = lambda imsis, ranges: None

    async def open(self, given: Profile | None, instance: str | None = None, address: str | None = None) -> None:
        """Opens the back end, and counts a restart. Raises StartupError, and must then be closed.

        A profile that is `given` replaces the stored one, unless the store was started with it before. So the same
        command brings back what the API had switched to.
        """

        def plan() -> Records:
            stored = self._settings.get(STARTING_PROFILE)
            is_new = given is not None and (stored is None or as_json(stored) != as_json(given))
            return self._plan_restart() | ({STARTING_PROFILE: given, ACTIVE_PROFILE: None} if is_new else {})

        self._given = given
        self.profile = self.starting_profile
        await self._backend.open(self._apply, instance, address)
        self.instance = self.group.name if self.group else instance
        try:
            await self._change(plan)
        except Unavailable as error:
            raise StartupError(str(error)) from None
        self.history.clear()

    async def close(self) -> None:
        if self._saving:
            await self._saving
        await self._backend.close()

    @property
    def starting_profile(self) -> Profile:
        return self._settings.get(STARTING_PROFILE) or self._given or self._default_profile

    @property
    def restart_counter(self) -> int:
        return int(self._settings[self._restart_key])

    def to_json(self) -> dict[str, Any]:
        problem = self._backend.problem
        return {
            "url": self._backend.url,
            "state": "down" if problem else "open",
            "problem": problem,
            "instance": self.instance,
            "other_instances": sorted(self.group.others) if self.group else [],
        }

    def subscriber(self, profile: Profile, imsi: str) -> Subscriber | None:
        return self.provisioning.subscriber(profile, imsi) if is_imsi(imsi) else None

    def equipment_status(self, profile: Profile, imei: str, imsi: str | None) -> tuple[Status, str]:
        rule = self.provisioning.equipment.get(equipment_key(imei))
        return status_under(rule, imsi) if rule else equipment_status(profile.equipment, imei, imsi)

    async def switch(self, profile: Profile) -> None:
        await self._change(lambda: {ACTIVE_PROFILE: profile})

    def switch_now(self, profile: Profile) -> None:
        """Switches the profile at once, for a caller that cannot wait. The back end follows. Raises Unavailable."""
        if self.group and (problem := self._backend.problem):
            raise Unavailable(problem)
        if self._backend.is_durable:
            self._unsaved = profile
            self._saving = self._saving or asyncio.create_task(self._save_profile())
        self._apply_settings({ACTIVE_PROFILE: profile})

    async def provision(
        self,
        entries: Sequence[Subscriber],
        sqn: SqnRule = "set",
        in_place: Collection[str] = (),
        unchanged: Sequence[Subscriber] = (),
    ) -> None:
        """Adds or replaces subscribers: all or none, except that SQNs may have risen.

        Of the `unchanged` entries only `sqn` is taken. Raises as `Provisioning.plan_to_add` does.
        """
        given = [*entries, *unchanged] if sqn != "ignore" else []
        seqs = await _in_thread_if_large(len(given), partial(_seqs_in, given))
        floors = seqs if sqn == "keep-higher" else {}

        async def plan() -> Records:
            nonlocal floors
            planning = partial(self.provisioning.plan_to_add, self.profile, entries, in_place)
            changes = await _in_thread_if_large(len(entries), planning)
            await self._raise_seqs(floors)
            floors = {}
            return changes

        async with self._change_lock():
            await self._write(plan, seqs if sqn == "set" else {})

    async def delete_subscriber(self, imsi: str) -> None:
        await self._change(lambda: self.provisioning.plan_to_delete((self.profile, self.starting_profile), imsi))

    async def set_equipment(self, rule: EquipmentRule) -> None:
        await self._change(lambda: self.provisioning.plan_equipment(rule))

    async def delete_equipment(self, imei: str) -> None:
        await self._change(lambda: {(EQUIPMENT, equipment_key(imei)): None})

    async def count_restart(self) -> None:
        await self._change(self._plan_restart)

    @asynccontextmanager
    async def resetting(self, parts: Collection[str]) -> AsyncIterator[None]:
        """Resets `profile`, `subscribers` and `equipment`, as far as they are among `parts`. The SQNs stay, as they do
        in the SIMs. The body runs only if that has succeeded, and before any other change.
        """
        kinds = [kind for part, its in _KINDS_OF_PART.items() if part in parts for kind in its]

        async def plan() -> Records:
            planning = partial(self.provisioning.plan_to_clear, kinds)
            changes = await _in_thread_if_large(len(self.provisioning) + len(self.provisioning.equipment), planning)
            changes.update({ACTIVE_PROFILE: None} if "profile" in parts else {})
            return changes

        async with self._change_lock():
            self._is_quiet = "sessions" in parts  # nobody is to be told of a subscriber whose sessions are dropped
            try:
                if kinds or "profile" in parts:
                    await self._write(plan, {})
            except Unshared as error:  # it is too late to refuse
                _log.warning("%s", error)
            finally:
                self._is_quiet = False
            if "profile" in parts:
                self.history.clear()
            yield

    async def last_sqns(self, subscribers: Mapping[str, Subscriber]) -> dict[str, int]:
        seqs = await self._backend.last_seqs({imsi: entry.sqn >> IND_BITS for imsi, entry in subscribers.items()})
        return {imsi: _sqn(seq, entry) for seq, (imsi, entry) in zip(seqs, subscribers.items(), strict=True)}

    async def next_sqns(self, imsi: str, subscriber: Subscriber, count: int) -> list[int]:
        last = await self._backend.advance(imsi, subscriber.sqn >> IND_BITS, count)
        return [_sqn(seq, subscriber) for seq in range(last - count + 1, last + 1)]

    async def resynchronise(self, imsi: str, subscriber: Subscriber, usim_sqn: int) -> None:
        await self._backend.resynchronise(imsi, subscriber.sqn >> IND_BITS, usim_sqn >> IND_BITS)

    @cached_property
    def _default_profile(self) -> Profile:
        return load_profile("default")

    @property
    def _restart_key(self) -> Key:
        return RESTARTS, self.group.name if self.group else _SOLE_PGW

    def _plan_restart(self) -> Records:
        # With none stored, the time is what makes the counter differ from one start to the next.
        return {self._restart_key: (self._settings.get(self._restart_key, int(self._clock.wall())) + 1) % 256}

    async def _save_profile(self) -> None:
        while profile := self._unsaved:
            try:
                async with self._changing:
                    await self._write(partial(_in_thread_if_large, 1, {ACTIVE_PROFILE: profile}.copy), {})
            except Unavailable as error:
                _log.warning("the switch of profile is not stored: %s", error)
            if self._unsaved is profile:
                self._unsaved = None
        self._saving = None

    async def _raise_seqs(self, seqs: Mapping[str, int]) -> None:
        async for some in in_slices(seqs.items()):
            floors = {}
            for imsi, seq in some:
                former = self.provisioning.subscriber(self.profile, imsi)
                floors[imsi] = SeqFloor(seq, former.sqn >> IND_BITS if former else seq)
            await self._backend.raise_seqs(floors)

    @asynccontextmanager
    async def _change_lock(self) -> AsyncIterator[None]:
        if self._saving:
            await asyncio.shield(self._saving)
        async with self._changing:
            yield

    async def _change(self, plan: Callable[[], Records]) -> None:
        async with self._change_lock():
            await self._write(partial(_in_thread_if_large, 1, plan), {})

    async def _write(self, plan: Callable[[], Awaitable[Records]], seqs: Mapping[str, int]) -> None:
        """Plans a change and stores it. A plan that another process's change has overtaken is made anew."""
        while True:
            planned_at = self._applied
            changes = await plan()
            if planned_at == self._applied:
                with suppress(Outdated):
                    return await self._backend.write(changes, seqs)

    async def _apply(self, changes: Records) -> None:
        """Applies a stored change. A large one is made to a copy, which then takes the place of what the nodes read."""
        if len(changes) > SLICE:
            changed = self.provisioning.copy()
            settings = await in_thread(_settings_in, changes)
            imsis, ranges = await in_thread(changed.apply, self.profile, changes)
            free_in_slices(self.provisioning.contents())
            self.provisioning = changed
        else:
            settings = _settings_in(changes)
            imsis, ranges = self.provisioning.apply(self.profile, changes)
        self._apply_settings(settings)
        self._applied += 1
        if (imsis or ranges) and not self._is_quiet:
            self.on_change(imsis, ranges)

    def _apply_settings(self, changes: Records) -> None:
        for key, value in changes.items():
            self._settings.pop(key, None)
            self._settings |= {} if value is None else {key: value}
        if STARTING_PROFILE in changes or ACTIVE_PROFILE in changes:
            former, self.profile = (
                self.profile,
                self._unsaved or self._settings.get(ACTIVE_PROFILE) or self.starting_profile,
            )
            if former is not self.profile:
                self.history.add(former)
            self.on_switch()


async def _in_thread_if_large(items: int, work: Callable[[], T]) -> T:
    """Runs `work`, off the event loop if there are many items."""
    return await in_thread(work) if items > SLICE else work()


def _seqs_in(entries: Sequence[Subscriber]) -> dict[str, int]:
    return {one.imsi: one.sqn >> IND_BITS for one in entries if one.count == 1 and "sqn" in one.model_fields_set}


def _settings_in(changes: Records) -> Records:
    return {key: value for key, value in changes.items() if key[0] in (PROFILE, RESTARTS)}


def _sqn(seq: int, subscriber: Subscriber) -> int:
    """The SQN for a SEQ. IND stays as provisioned, since one counter needs one slot (TS 33.102 C.3.4)."""
    return seq % SEQ_MODULUS << IND_BITS | subscriber.sqn & _IND_MASK

"""Address pools that several processes draw from.

Each starts in a part of its own, so that its first choice is free, and stays so while the store cannot be asked.
"""

from collections.abc import Collection
from itertools import islice
from random import Random

from corenet.nodes.pgw.address_pools import Addresses, AllocationKey, Pool, address_of, allocation_key
from corenet.nodes.pgw.user_lock import Queues, UserLock
from corenet.profile import Profile
from corenet.store import ProcessGroup, Unavailable

_MOST_CANDIDATES = 1024


class ClusterAddresses(Addresses):
    """Addresses that are claimed in the store too. `allocate` and `claim` raise Unavailable, but for an emergency."""

    def __init__(self, group: ProcessGroup, random: Random) -> None:
        super().__init__(random)
        self._group = group
        self._searches: Queues = {}

    async def allocate(self, profile: Profile, static: Collection[str], pool_text: str, emergency: bool) -> str | None:
        pool = self._pool(profile, static, pool_text)
        if (key := await self._first_free(pool, 1, emergency)) is None:
            async with UserLock(self._searches, pool_text):
                key = await self._search(pool, emergency)
        return None if key is None else address_of(key)

    async def claim(self, address: str) -> str | None:
        if (own := await super().claim(address)) is None:
            return None
        is_free = False
        try:
            is_free = await self._group.claim([_name(allocation_key(own))]) is not None
        finally:
            if not is_free:
                super().release(own)
        return own if is_free else None

    def release(self, address: str) -> None:
        super().release(address)
        self._group.drop(_name(allocation_key(address)))

    def clear(self) -> None:
        for key in self._in_use:
            self._group.drop(_name(key))
        super().clear()

    def _share_before_start(self) -> float:
        """Where in a pool to start: 0, 1/2, 1/4, 3/4 and so on, which keeps any number of processes far apart."""
        return int(f"{self._group.slot:08b}"[::-1], 2) / 256

    async def _search(self, pool: Pool, emergency: bool) -> AllocationKey | None:
        """Looks for a free address in the rest of the pool, and then once more in what other processes had."""
        count = 1
        for is_second_round in (False, True):
            if is_second_round:
                pool.try_foreign_again()
            while not pool.is_used_up:
                count = min(16 * count, _MOST_CANDIDATES)
                if (key := await self._first_free(pool, count, emergency)) is not None:
                    return key
        return None

    async def _first_free(self, pool: Pool, count: int, emergency: bool) -> AllocationKey | None:
        keys = list(islice(iter(lambda: self._take(pool), None), count))
        foreign, won = 0, None
        try:
            position = await self._group.claim([_name(key) for key in keys]) if keys else None
            foreign, won = (len(keys), None) if position is None else (position, keys[position])
        except Unavailable:
            if not emergency:
                raise
            self._group.hold(_name(won := keys[0]))
        finally:
            for place, key in enumerate(keys):
                if key != won and (owner := self._in_use.pop(key, None)):
                    owner.foreign.append(key) if place < foreign else owner.give_back(key)
        return won


def _name(key: AllocationKey) -> str:
    return f"address/{key:x}"

"""Pools of IPv4 addresses and IPv6 /64 prefixes. A pool costs memory only for what it has given out."""

import heapq
import ipaddress
from collections.abc import Collection
from functools import lru_cache
from random import Random

from corenet.profile import Profile
from corenet.protocols.gtp.values import Subnet, pack_address, unpack_address
from corenet.runtime.tables import BoundedTable

_INTERFACE_IDENTIFIER = 2  # any but 0 will do (TS 29.274 8.14); 1 is the gateway's

_IPV6 = 1 << 64
_MOST_POOLS = 512  # whose place is kept: those of a few profiles

AllocationKey = int  # the IPv4 address; or the IPv6 prefix, with a bit above it


@lru_cache(128)
def allocation_key(address: str) -> AllocationKey:
    packed = pack_address(address)
    return int.from_bytes(packed) if len(packed) == 4 else int.from_bytes(packed[:8]) | _IPV6


def address_of(key: AllocationKey) -> str:
    return unpack_address(
        key.to_bytes(4) if key < _IPV6 else ((key - _IPV6) << 64 | _INTERFACE_IDENTIFIER).to_bytes(16)
    )


def is_unspecified(address: str) -> bool:
    return allocation_key(address) in (0, _IPV6)


def same_allocation(left: str | None, right: str | None) -> bool:
    return left is not None and right is not None and allocation_key(left) == allocation_key(right)


def subnet_of(pool: str) -> Subnet:
    """The pool's prefix length and gateway, which has the first address."""
    network = ipaddress.ip_network(pool)
    return Subnet(network.prefixlen, str(network[1]))


def subnet_around(address: str, pool: str | None) -> Subnet:
    """The subnet of an IPv4 address. A static one outside the pool is taken to lie in a /24."""
    own = ipaddress.ip_address(address)
    if pool and own in ipaddress.ip_network(pool):
        return subnet_of(pool)
    network = ipaddress.ip_network((address, 24), strict=False)
    return Subnet(network.prefixlen, str(network[2] if own == network[1] else network[1]))


class Pool:
    """The free addresses of one network. It gives the lowest returned one, or else the next, wrapping round once."""

    def __init__(self, text: str, share_before_start: float) -> None:
        network = ipaddress.ip_network(text)
        first, last = allocation_key(str(network.network_address)), allocation_key(str(network.broadcast_address))
        # Left out: the network and broadcast addresses and the gateway's address, or the gateway's prefix.
        self._first, last = (first + 2, last - 1) if network.version == 4 else (first + 1, last)
        self._size = last + 1 - self._first
        self._start, self._touched = int(self._size * share_before_start), 0
        self._returned: list[AllocationKey] = []
        self.foreign: list[AllocationKey] = []  # addresses that another process held when they were tried

    @property
    def is_used_up(self) -> bool:
        return self._touched == self._size and not self._returned

    def next_candidate(self) -> AllocationKey | None:
        if self._returned:
            return heapq.heappop(self._returned)
        if self._touched == self._size:
            return None
        self._touched += 1
        return self._first + (self._start + self._touched - 1) % self._size

    def give_back(self, key: AllocationKey) -> None:
        heapq.heappush(self._returned, key)

    def try_foreign_again(self) -> None:
        while self.foreign:
            self.give_back(self.foreign.pop())


class RoundRobinPool(Pool):
    """A pool that goes round its network, so that a returned address is the last to be given out again."""

    def give_back(self, key: AllocationKey) -> None:
        self.begin_lap()

    def begin_lap(self) -> None:
        """Makes every address a candidate once more, from where the pool stands."""
        self._start, self._touched = (self._start + self._touched) % self._size, 0
        self.foreign.clear()


class Addresses:
    """Allocates the UEs' addresses from the profile's pools.

    What is in use is recorded apart from the pools, so a profile switch cannot give an address out twice.
    """

    def __init__(self, random: Random) -> None:
        self._random = random
        self._round_robins: BoundedTable[str, RoundRobinPool] = BoundedTable(_MOST_POOLS)  # they outlast a switch
        self._in_use: dict[AllocationKey, Pool | None] = {}
        self._profile: Profile | None = None
        self._static: Collection[str] = ()
        self._pools: dict[str, Pool] = {}
        self._reserved: set[AllocationKey] = set()

    def __len__(self) -> int:
        return len(self._in_use)

    async def allocate(self, profile: Profile, static: Collection[str], pool_text: str, emergency: bool) -> str | None:
        """Takes an address from the pool. None if there is no free one."""
        key = self._take(self._pool(profile, static, pool_text))
        return None if key is None else address_of(key)

    async def claim(self, address: str) -> str | None:
        """Takes a static address. None if it is in use."""
        key = allocation_key(address)
        if key in self._in_use:
            return None
        self._in_use[key] = None
        return address_of(key)

    def release(self, address: str) -> None:
        key = allocation_key(address)
        if pool := self._in_use.pop(key):
            pool.give_back(key)

    def clear(self) -> None:
        self._in_use, self._pools = {}, {}

    def _share_before_start(self) -> float:
        return 0

    def _pool(self, profile: Profile, static: Collection[str], text: str) -> Pool:
        if profile is not self._profile or static is not self._static:
            servers = [address for apn in profile.apns.values() for address in (*apn.dns, *apn.pcscf)]
            self._profile, self._static, self._pools = profile, static, {}
            self._reserved = {allocation_key(address) for address in servers}
        if text not in self._pools:
            is_fresh = profile.pgw.fresh_addresses
            self._pools[text] = self._round_robin(text) if is_fresh else Pool(text, self._share_before_start())
        return self._pools[text]

    def _round_robin(self, text: str) -> RoundRobinPool:
        """The pool as it stood. A new one starts anywhere, so as not to repeat the addresses of an earlier process."""
        pool = self._round_robins.get(text) or RoundRobinPool(text, self._random.random())
        self._round_robins.put(text, pool)
        pool.begin_lap()
        return pool

    def _is_static(self, key: AllocationKey) -> bool:
        """By its text, as a profile writes it: there may be too many to convert after each switch."""
        if not self._static:
            return False
        return (address_of(key) if key < _IPV6 else str(ipaddress.IPv6Address(key - _IPV6 << 64))) in self._static

    def _take(self, pool: Pool) -> AllocationKey | None:
        while (key := pool.next_candidate()) is not None:
            is_free = key not in self._in_use and key not in self._reserved and not self._is_static(key)
            if is_free or key in self._in_use:
                self._in_use[key] = pool  # whoever has it, its release must bring it back to this pool
            if is_free:
                return key
        return None

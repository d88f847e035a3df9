"""IPv4 addresses and IPv6 /64 prefixes. A pool costs memory only for what it has given out."""

import heapq
import ipaddress
from collections.abc import Collection
from functools import lru_cache

from corenet.profile import Profile
from corenet.protocols.gtp.values import Subnet, pack_address, unpack_address

_INTERFACE_IDENTIFIER = 2  # any but 0 will do (TS 29.274 8.14); 1 is the gateway's

_IPV6 = 1 << 64

AllocationKey = int  # the IPv4 address; or the IPv6 prefix, with a bit above it


@lru_cache(128)
def allocation_key(address: str) -> AllocationKey:
    packed = pack_address(address)
    return int.from_bytes(packed) if len(packed) == 4 else int.from_bytes(packed[:8]) | _IPV6


def _address(key: AllocationKey) -> str:
    return unpack_address(
        key.to_bytes(4) if key < _IPV6 else ((key - _IPV6) << 64 | _INTERFACE_IDENTIFIER).to_bytes(16)
    )


def is_unspecified(address: str) -> bool:
    return allocation_key(address) in (0, _IPV6)


def same_allocation(left: str | None, right: str | None) -> bool:
    return left is not None and right is not None and allocation_key(left) == allocation_key(right)


def subnet_of(pool: str) -> Subnet:
    """The gateway has the first address."""
    network = ipaddress.ip_network(pool)
    return Subnet(network.prefixlen, str(network[1]))


class _Pool:
    def __init__(self, text: str) -> None:
        network = ipaddress.ip_network(text)
        first, last = allocation_key(str(network.network_address)), allocation_key(str(network.broadcast_address))
        # Left out: the network and broadcast addresses and the gateway's address, or the gateway's prefix.
        self._untouched, self._last = (first + 2, last - 1) if network.version == 4 else (first + 1, last)
        self.returned: list[AllocationKey] = []

    def next_candidate(self) -> AllocationKey | None:
        if self.returned:
            return heapq.heappop(self.returned)
        self._untouched += 1
        return self._untouched - 1 if self._untouched <= self._last + 1 else None


class Addresses:
    """What is in use is recorded apart from the pools, so a profile switch cannot give an address out twice."""

    def __init__(self) -> None:
        self._in_use: dict[AllocationKey, _Pool | None] = {}
        self._profile: Profile | None = None
        self._static: Collection[str] = ()
        self._pools: dict[str, _Pool] = {}
        self._reserved: set[AllocationKey] = set()

    def __len__(self) -> int:
        return len(self._in_use)

    def allocate(self, profile: Profile, static: Collection[str], pool_text: str) -> str | None:
        """The lowest free one, or None if there is none."""
        if profile is not self._profile or static is not self._static:
            servers = [address for apn in profile.apns.values() for address in (*apn.dns, *apn.pcscf)]
            self._profile, self._static, self._pools = profile, static, {}
            self._reserved = {allocation_key(address) for address in (*servers, *static)}
        pool = self._pools.get(pool_text) or self._pools.setdefault(pool_text, _Pool(pool_text))
        while (key := pool.next_candidate()) is not None:
            if key in self._in_use:
                self._in_use[key] = pool  # its release must bring it back to this pool
            elif key not in self._reserved:
                self._in_use[allocation_key(address := _address(key))] = pool  # the key that the connection will use
                return address
        return None

    def claim(self, address: str) -> str | None:
        """A static one; None if it is in use."""
        key = allocation_key(address)
        if key in self._in_use:
            return None
        self._in_use[key] = None
        return _address(key)

    def release(self, address: str) -> None:
        key = allocation_key(address)
        if pool := self._in_use.pop(key):
            heapq.heappush(pool.returned, key)

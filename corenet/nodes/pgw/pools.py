"""IPv4 addresses and IPv6 /64 prefixes. A pool costs memory only for what it has given out."""

import heapq
import ipaddress
from collections.abc import Collection, Iterable

from corenet.profile import Profile
from corenet.protocols.gtp.values import Subnet, pack_address, unpack_address

_INTERFACE_IDENTIFIER = 2  # any but 0 will do (TS 29.274 8.14); 1 is the gateway's

AllocationKey = tuple[int, int]  # IP version, and the address or the prefix as a number


def allocation_key(address: str) -> AllocationKey:
    packed = pack_address(address)
    return (4, int.from_bytes(packed)) if len(packed) == 4 else (6, int.from_bytes(packed[:8]))


def _address(key: AllocationKey) -> str:
    version, number = key
    return unpack_address(
        number.to_bytes(4) if version == 4 else number.to_bytes(8) + _INTERFACE_IDENTIFIER.to_bytes(8)
    )


def is_unspecified(address: str) -> bool:
    return allocation_key(address)[1] == 0


def same_allocation(left: str | None, right: str | None) -> bool:
    return left is not None and right is not None and allocation_key(left) == allocation_key(right)


def subnet_of(pool: str) -> Subnet:
    """The gateway has the first address."""
    network = ipaddress.ip_network(pool)
    return Subnet(network.prefixlen, str(network[1]))


class _Pool:
    def __init__(self, text: str) -> None:
        network = ipaddress.ip_network(text)
        self.version, self.first = allocation_key(str(network.network_address))
        self.last = allocation_key(str(network.broadcast_address))[1]
        # Left out: the network and broadcast addresses and the gateway's address, or the gateway's prefix.
        self.first, self.last = (self.first + 2, self.last - 1) if self.version == 4 else (self.first + 1, self.last)
        self.untouched = self.first
        self.returned: list[int] = []

    def candidates(self) -> Iterable[AllocationKey]:
        while self.returned:
            yield self.version, heapq.heappop(self.returned)
        while self.untouched <= self.last:
            self.untouched += 1
            yield self.version, self.untouched - 1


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
        for key in pool.candidates():
            if key in self._in_use:
                self._in_use[key] = pool  # its release must bring it back to this pool
            elif key not in self._reserved:
                self._in_use[key] = pool
                return _address(key)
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
            heapq.heappush(pool.returned, key[1])

"""IP networks."""

import ipaddress
from typing import NamedTuple


class Prefix(NamedTuple):
    """A network, to test packed addresses against."""

    size: int
    first: int
    last: int

    @classmethod
    def parse(cls, text: str) -> "Prefix":
        network = ipaddress.ip_network(text)
        return cls(network.max_prefixlen // 8, int(network.network_address), int(network.broadcast_address))

    def holds(self, address: bytes) -> bool:
        return len(address) == self.size and self.first <= int.from_bytes(address) <= self.last

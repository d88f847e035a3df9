"""The addresses of the network behind an APN."""

from typing import NamedTuple

from corenet.nodes.pgw.address_pools import subnet_of
from corenet.nodes.pgw.connections import PdnConnection
from corenet.profile import Profile
from corenet.protocols.gtp.values import pack_address
from corenet.protocols.ip.prefix import Prefix

LINK_LOCAL_GATEWAY = pack_address("fe80::1")

_GATEWAY_IDENTIFIER = (1).to_bytes(8)
_USUAL_MTU = 1400


class Pdn(NamedTuple):
    """The network behind an APN: its gateway and P-CSCF addresses, what an emergency may reach, and its MTU."""

    gateways: tuple[bytes, ...] = ()
    pcscf: tuple[bytes, ...] = ()
    emergency_destinations: tuple[Prefix, ...] = ()
    mtu: int = _USUAL_MTU

    @classmethod
    def of(cls, profile: Profile, apn_name: str) -> "Pdn":
        """The PDN of an APN, also of one that is gone: a connection may outlive its APN, if the profile is switched."""
        apn = profile.apns.get(apn_name)
        if apn is None:
            return cls(emergency_destinations=tuple(map(Prefix.parse, profile.emergency.destinations)))
        gateways = [subnet_of(pool)[1] for pool in (apn.ipv4_pool, apn.ipv6_pool) if pool]
        allowed = (*gateways, *apn.pcscf, *apn.dns, *profile.emergency.destinations)
        return cls(
            tuple(map(pack_address, gateways)),
            tuple(map(pack_address, apn.pcscf)),
            tuple(map(Prefix.parse, allowed)),
            apn.mtu,
        )


def prefix_of(connection: PdnConnection) -> bytes:
    """The first half of its IPv6 address; empty if it has none."""
    return pack_address(connection.ipv6)[:8] if connection.ipv6 else b""


def link_gateways(connection: PdnConnection) -> tuple[bytes, ...]:
    """The PGW's addresses on the UE's own link, which no TUN device has."""
    return (prefix_of(connection) + _GATEWAY_IDENTIFIER, LINK_LOCAL_GATEWAY) if connection.ipv6 else ()


def belongs_to(address: bytes, connection: PdnConnection) -> bool:
    if len(address) == 16:
        return address[:8] == prefix_of(connection)
    return connection.ipv4 is not None and address == pack_address(connection.ipv4)

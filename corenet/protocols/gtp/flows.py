"""IP flows, and their descriptions on Gx and Rx (the IPFilterRule of RFC 6733 4.3.1)."""

import ipaddress
import re
from collections.abc import Collection
from itertools import product
from typing import NamedTuple

DOWNLINK, UPLINK, BIDIRECTIONAL = 1, 2, 3  # the same in Flow-Direction and in a packet filter

# RFC 6733 has numbers only, but Open5GS writes names.
_PROTOCOLS = {"ip": None, "icmp": 1, "igmp": 2, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "ah": 51, "sctp": 132}
_PROTOCOLS |= dict.fromkeys(("ipv6-icmp", "icmp6", "icmpv6"), 58)
_WITH_PORTS = (None, 6, 17, 33, 132, 136)
_KEYWORDS = ("any", "assigned")
_PORTS = r"[0-9]{1,5}(?:-[0-9]{1,5})?"
_END = rf"(\S+)(?: +({_PORTS}(?:,{_PORTS})*))?"
_DESCRIPTION = re.compile(rf" *permit +(in|out) +(\S+) +from +{_END} +to +{_END} *")
_MOST_FLOWS = 64  # of one description

Ports = tuple[int, int]  # first and last


class Flow(NamedTuple):
    """What one packet filter can say. None matches anything. The local end is the UE."""

    direction: int = BIDIRECTIONAL
    protocol: int | None = None
    remote: str | None = None  # a network
    remote_ports: Ports | None = None
    local_ports: Ports | None = None
    traffic_class: tuple[int, int] | None = None  # value and mask
    spi: int | None = None
    flow_label: int | None = None

    @classmethod
    def parse(cls, description: str, direction: int | None = None, ue: Collection[bytes] = ()) -> "Flow":
        """The one flow of a description without lists of ports. Raises ValueError."""
        flow, *others = read_description(description, direction, ue).flows
        if others:
            raise ValueError("it has a list of ports")
        return flow

    def description(self) -> str:
        """Its Flow-Description, as Gx writes it."""
        protocol = "ip" if self.protocol is None else self.protocol
        remote, local = (
            "" if not ports else f" {ports[0]}" + f"-{ports[1]}" * (ports[0] != ports[1])
            for ports in (self.remote_ports, self.local_ports)
        )
        return f"permit out {protocol} from {self.remote or 'any'}{remote} to assigned{local}"


class Description(NamedTuple):
    """What one Flow-Description says."""

    flows: tuple[Flow, ...]  # one for each pair of its ports
    foreign_address: str | None  # an address that stands where the UE's belongs, which no packet filter will hold


def read_description(text: str, direction: int | None = None, ue: Collection[bytes] = ()) -> Description:
    """Parses a Flow-Description. Raises ValueError.

    Gx gives the direction apart from the description; Rx writes the uplink as `in`. Some P-CSCFs have `in` and `out`
    the wrong way round, which shows if the UE's addresses or prefixes are given.
    """
    parts = _DESCRIPTION.fullmatch(text.lower())
    if parts is None:
        raise ValueError("it is not like: permit out 17 from 192.0.2.10 5060 to assigned")
    ends = [(parts[at], _ports(parts[at + 1])) for at in (3, 5)]
    from_ue, to_ue = (_is_ue(address, ue) for address, _ in ends)
    is_downlink = to_ue if from_ue != to_ue else parts[1] == "out"
    (remote, remote_ports), (local, local_ports) = ends if is_downlink else ends[::-1]
    protocol = _protocol(parts[2])
    if (parts[4] or parts[6]) and protocol not in _WITH_PORTS:
        raise ValueError("it has ports, and its protocol has none")
    if len(remote_ports) * len(local_ports) > _MOST_FLOWS:
        raise ValueError(f"its lists of ports make more than {_MOST_FLOWS} flows")
    network = None if remote in _KEYWORDS else str(_interface(remote).network)
    direction = direction or (DOWNLINK if is_downlink else UPLINK)
    flows = tuple(Flow(direction, protocol, network, *ports) for ports in product(remote_ports, local_ports))
    return Description(flows, local if ue and local != "any" and not (from_ue or to_ue) else None)


def _protocol(word: str) -> int | None:
    if word in _PROTOCOLS:
        return _PROTOCOLS[word]
    if not re.fullmatch("[0-9]{1,3}", word) or int(word) > 255:
        raise ValueError("its protocol is neither a number up to 255 nor a name such as udp")
    return int(word)


def _interface(address: str) -> ipaddress.IPv4Interface | ipaddress.IPv6Interface:
    try:
        return ipaddress.ip_interface(address.replace("%", " "))  # a zone is no part of an address here
    except ValueError:
        raise ValueError("one of its ends is not an address, a network, any or assigned") from None


def _is_ue(address: str, known: Collection[bytes]) -> bool:
    return address == "assigned" or (address != "any" and _interface(address).packed[:8] in known)


def _ports(text: str | None) -> list[Ports | None]:
    if text is None:
        return [None]
    ranges = [(int(first), int(last or first)) for first, _, last in (item.partition("-") for item in text.split(","))]
    if not all(first <= last <= 0xFFFF for first, last in ranges):
        raise ValueError("its ports are not from 0 to 65535, in order")
    return list(ranges)

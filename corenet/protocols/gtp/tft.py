"""Traffic flow templates (TS 24.008 10.5.6.12), and the flow descriptions that they are made from (RFC 6733 4.3.1)."""

import ipaddress
import re
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

DOWNLINK, UPLINK, BIDIRECTIONAL = 1, 2, 3  # the same in Flow-Direction
MOST_FILTERS = 15

_CREATE = 1
_REMOTE_IPV4, _REMOTE_IPV6_PREFIX, _PROTOCOL, _TRAFFIC_CLASS = 0x10, 0x21, 0x30, 0x70
_LOCAL_PORT, _LOCAL_RANGE, _REMOTE_PORT, _REMOTE_RANGE = 0x40, 0x41, 0x50, 0x51
_END = r"(\S+)(?: +([0-9]{1,5})(?:-([0-9]{1,5}))?(?:,[0-9,-]+)?)?"
_FLOW = re.compile(rf"permit +(in|out) +(ip|[0-9]{{1,3}}) +from +{_END} +to +{_END} *")

Ports = tuple[int, int]  # first and last


class Flow(NamedTuple):
    """None matches anything. The local end is the UE."""

    direction: int = BIDIRECTIONAL
    protocol: int | None = None
    remote: str | None = None  # a network
    remote_ports: Ports | None = None
    local_ports: Ports | None = None

    @classmethod
    def parse(cls, description: str, direction: int | None = None, ue: Collection[bytes] = ()) -> "Flow":
        """Gx gives the direction apart from the description; Rx writes the uplink as `in`. Raises ValueError.

        Some P-CSCFs have `in` and `out` the wrong way round, which shows if the UE's addresses or prefixes are given.
        """
        parts = _FLOW.fullmatch(description)
        if parts is None:
            raise ValueError("it is not like: permit out 17 from 192.0.2.10 5060 to assigned")
        ends = [(parts[at], _ports(parts[at + 1], parts[at + 2])) for at in (3, 6)]
        from_ue, to_ue = (_is_among(address, ue) for address, _ in ends)
        is_downlink = to_ue if from_ue != to_ue else parts[1] == "out"
        (remote, remote_ports), (_, local_ports) = ends if is_downlink else ends[::-1]
        protocol = None if parts[2] == "ip" else int(parts[2])
        if (protocol or 0) > 255:
            raise ValueError("its protocol number is over 255")
        network = None if remote in ("any", "assigned") else str(ipaddress.ip_network(remote, strict=False))
        return cls(direction or (DOWNLINK if is_downlink else UPLINK), protocol, network, remote_ports, local_ports)

    def description(self) -> str:
        """As Gx writes it."""
        protocol = "ip" if self.protocol is None else self.protocol
        remote, local = (
            "" if not ports else f" {ports[0]}" + f"-{ports[1]}" * (ports[0] != ports[1])
            for ports in (self.remote_ports, self.local_ports)
        )
        return f"permit out {protocol} from {self.remote or 'any'}{remote} to assigned{local}"


class PacketFilter(NamedTuple):
    precedence: int  # the lowest is tried first
    flow: Flow


def encode_tft(filters: tuple[PacketFilter, ...]) -> bytes:
    """As a new template, which replaces any that the bearer has."""
    parts = [bytes([_CREATE << 5 | len(filters)])]
    for number, (precedence, flow) in enumerate(filters):
        content = _components(flow)
        parts.append(bytes((flow.direction << 4 | number, precedence, len(content))) + content)
    return b"".join(parts)


def _is_among(address: str, known: Collection[bytes]) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_interface(address).packed[:8] in known
    return False


def _ports(first: str | None, last: str | None) -> Ports | None:
    ports = (int(first), int(last or first)) if first else None
    if ports and not ports[0] <= ports[1] <= 0xFFFF:
        raise ValueError("its ports are not from 0 to 65535, in order")
    return ports


def _components(flow: Flow) -> bytes:
    content = b""
    if flow.remote:
        network = ipaddress.ip_network(flow.remote)
        kind, size = (
            (_REMOTE_IPV4, network.netmask.packed)
            if network.version == 4
            else (_REMOTE_IPV6_PREFIX, bytes([network.prefixlen]))
        )
        content += bytes([kind]) + network.network_address.packed + size
    if flow.protocol is not None:
        content += bytes((_PROTOCOL, flow.protocol))
    for ports, single, span in (
        (flow.local_ports, _LOCAL_PORT, _LOCAL_RANGE),
        (flow.remote_ports, _REMOTE_PORT, _REMOTE_RANGE),
    ):
        if ports and ports[0] == ports[1]:
            content += bytes([single]) + ports[0].to_bytes(2)
        elif ports:
            content += bytes([span]) + ports[0].to_bytes(2) + ports[1].to_bytes(2)
    return content or bytes((_TRAFFIC_CLASS, 0, 0))  # a filter needs one component; this fits all of both families

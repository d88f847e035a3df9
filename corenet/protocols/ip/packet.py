"""IPv4 (RFC 791), IPv6 (RFC 8200) and UDP (RFC 768). Addresses are packed."""

import struct
from typing import NamedTuple

ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58

_WITH_PORTS = (TCP, UDP, 33, 132, 136)  # and DCCP, SCTP and UDP-Lite
_IPV4, _IPV6, _UDP = struct.Struct("!BBHHHBBH4s4s"), struct.Struct("!IHBB16s16s"), struct.Struct("!HHHH")
_HOP_BY_HOP, _ROUTING, _FRAGMENT, _DESTINATION_OPTIONS = 0, 43, 44, 60
_MOST_EXTENSIONS = 8
_DONT_FRAGMENT, _MORE_FRAGMENTS, _OFFSET = 0x4000, 0x2000, 0x1FFF
_CHECKSUM_AT = {ICMP: 2, ICMPV6: 2, UDP: 6}


class Malformed(ValueError):
    """A packet cannot be read. The text says what is wrong."""


class Fragment(NamedTuple):
    identification: int
    is_first: bool


class Packet(NamedTuple):
    source: bytes
    destination: bytes
    protocol: int  # after any IPv6 extension headers
    hop_limit: int
    payload: bytes  # from the header of that protocol on
    wire: bytes
    fragment: Fragment | None = None

    @property
    def version(self) -> int:
        return 4 if len(self.source) == 4 else 6

    @property
    def ports(self) -> tuple[int, int] | None:
        """The source and destination ports, if it shows any."""
        if self.protocol not in _WITH_PORTS or len(self.payload) < 4 or (self.fragment and not self.fragment.is_first):
            return None
        return int.from_bytes(self.payload[:2]), int.from_bytes(self.payload[2:4])


def decode(data: bytes) -> Packet:
    """Decodes an IPv4 or IPv6 packet. Octets after the stated length are left out. Raises Malformed."""
    version = int.from_bytes(data[:1]) >> 4
    if version not in (4, 6):
        raise Malformed(f"its IP version is {version}" if data else "it is empty")
    if len(data) < (_IPV4 if version == 4 else _IPV6).size:
        raise Malformed(f"{len(data)} octets are too few for an IPv{version} header")
    return _decode_ipv4(data) if version == 4 else _decode_ipv6(data)


def build(source: bytes, destination: bytes, protocol: int, payload: bytes, hop_limit: int = 64) -> Packet:
    """Builds an IP packet around UDP or ICMP. The checksum in `payload` is replaced."""
    at = _CHECKSUM_AT[protocol]
    before, after = payload[:at], payload[at + 2 :]
    checksum = _checksum(_pseudo_header(source, destination, protocol, len(payload)) + before + bytes(2) + after)
    # In UDP, 0 means that there is none. ICMP has the same sum either way, unless the message is all zeros.
    is_zero_allowed = protocol != UDP and any(before + after)
    payload = before + (checksum if checksum or is_zero_allowed else 0xFFFF).to_bytes(2) + after
    if len(source) == 4:
        size = _IPV4.size + len(payload)
        header = _IPV4.pack(0x45, 0, size, 0, _DONT_FRAGMENT, hop_limit, protocol, 0, source, destination)
        header = header[:10] + _checksum(header).to_bytes(2) + header[12:]
    else:
        header = _IPV6.pack(6 << 28, len(payload), protocol, hop_limit, source, destination)
    return Packet(source, destination, protocol, hop_limit, payload, header + payload)


def build_udp(source: bytes, destination: bytes, ports: tuple[int, int], data: bytes) -> Packet:
    return build(source, destination, UDP, _UDP.pack(*ports, _UDP.size + len(data), 0) + data)


def udp_data(packet: Packet) -> bytes:
    """The data of a UDP packet, once its length and checksum are checked. Raises Malformed."""
    size = len(packet.payload)
    if size < _UDP.size or _UDP.unpack_from(packet.payload)[2] != size:
        raise Malformed(f"its UDP length is not the {size} octets that follow the IP header")
    if packet.payload[6:8] != bytes(2):
        verify_checksum(packet)
    elif packet.version == 6:
        raise Malformed("it has no UDP checksum, which IPv6 requires")
    return packet.payload[_UDP.size :]


def verify_checksum(packet: Packet) -> None:
    """Verifies the UDP or ICMP checksum. Raises Malformed."""
    pseudo_header = _pseudo_header(packet.source, packet.destination, packet.protocol, len(packet.payload))
    if _checksum(pseudo_header + packet.payload):
        raise Malformed(f"its {'UDP' if packet.protocol == UDP else 'ICMP'} checksum is wrong")


def is_link_scoped(address: bytes) -> bool:
    """IPv6 that no router forwards: fe80::/10, multicast of link scope or less, and the unspecified address."""
    if len(address) == 4:
        return False
    if address[0] == 0xFF:
        return address[1] & 0x0F <= 2
    return (address[0] == 0xFE and address[1] & 0xC0 == 0x80) or not any(address)


def _checksum(data: bytes) -> int:
    """The checksum of RFC 1071. 2**16 is 1 modulo 0xFFFF, so the remainder of the whole is the sum of its words."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def _pseudo_header(source: bytes, destination: bytes, protocol: int, size: int) -> bytes:
    """The pseudo-header, in the order of neither IP version, which makes no difference to the sum."""
    return b"" if protocol == ICMP else source + destination + struct.pack("!HH", protocol, size)


def _decode_ipv4(data: bytes) -> Packet:
    first, _, size, identification, fragmenting, ttl, protocol, _, source, destination = _IPV4.unpack_from(data)
    start = 4 * (first & 0x0F)
    if not _IPV4.size <= start <= size <= len(data):
        raise Malformed(f"it has {len(data)} octets, but an IPv4 header length of {start} and a total length of {size}")
    if _checksum(data[:start]):
        raise Malformed("its IPv4 header checksum is wrong")
    is_fragment = fragmenting & (_MORE_FRAGMENTS | _OFFSET)
    fragment = Fragment(identification, not fragmenting & _OFFSET) if is_fragment else None
    return Packet(source, destination, protocol, ttl, data[start:size], data[:size], fragment)


def _decode_ipv6(data: bytes) -> Packet:
    _, length, protocol, hop_limit, source, destination = _IPV6.unpack_from(data)
    start, end, fragment = _IPV6.size, _IPV6.size + length, None
    if end > len(data):
        raise Malformed(f"its IPv6 payload length is {length}, but {len(data) - start} octets follow the header")
    for _ in range(_MOST_EXTENSIONS + 1):
        is_extension = protocol in (_HOP_BY_HOP, _ROUTING, _FRAGMENT, _DESTINATION_OPTIONS)
        if not is_extension or (fragment and not fragment.is_first):
            return Packet(source, destination, protocol, hop_limit, data[start:end], data[:end], fragment)
        size = 8 if protocol == _FRAGMENT else 8 + 8 * int.from_bytes(data[start + 1 : start + 2])
        if start + size > end:
            raise Malformed(f"its IPv6 extension header {protocol} is cut short")
        if protocol == _FRAGMENT:
            position, identification = struct.unpack_from("!HI", data, start + 2)
            # With no offset and no more to come, the packet is whole (RFC 6946).
            fragment = Fragment(identification, position < 8) if position & 0xFFF9 else None
        protocol, start = data[start], start + size
    raise Malformed(f"it has more than {_MOST_EXTENSIONS} IPv6 extension headers")

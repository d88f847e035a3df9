"""ICMP Echo and errors (RFC 792, RFC 4443) and a router's part of Neighbor Discovery (RFC 4861)."""

import struct

from corenet.protocols.ip.packet import ICMP, ICMPV6, Malformed, Packet, build, verify_checksum

PROTOCOL = {4: ICMP, 6: ICMPV6}  # by IP version
ECHO_REQUEST, ECHO_REPLY = {4: 8, 6: 128}, {4: 0, 6: 129}
ROUTER_SOLICITATION, NEIGHBOR_SOLICITATION = 133, 135
ALL_NODES = bytes.fromhex("ff02") + (1).to_bytes(14)

_ROUTER_ADVERTISEMENT, _NEIGHBOR_ADVERTISEMENT = 134, 136
_ERRORS = {4: (3, 4, 5, 11, 12), 6: range(128)}
_TOO_BIG = {4: b"\x03\x04", 6: b"\x02"}  # the type, and in IPv4 the code
_PREFIX_OPTION, _MTU_OPTION = 3, 5
_ON_LINK_HOP_LIMIT = 255
_LEAST_MTU = 1280  # a host ignores a smaller one (6.3.4)
_AUTONOMOUS, _FOREVER, _LONGEST_ROUTER_LIFETIME = 0x40, 0xFFFFFFFF, 0xFFFF
_ROUTER, _SOLICITED = 0x80, 0x40


def type_of(packet: Packet) -> int:
    """Checks an ICMP message, and returns its type. Raises Malformed."""
    if len(packet.payload) < 8:
        raise Malformed("its ICMP header is cut short")
    verify_checksum(packet)
    kind, is_ipv6 = packet.payload[0], packet.version == 6
    if is_ipv6 and kind in (ROUTER_SOLICITATION, NEIGHBOR_SOLICITATION) and packet.hop_limit != _ON_LINK_HOP_LIMIT:
        raise Malformed(f"a solicitation must have a hop limit of {_ON_LINK_HOP_LIMIT}, not {packet.hop_limit}")
    return kind


def echo_request(source: bytes, destination: bytes, data: bytes, sequence: int = 1) -> Packet:
    version = 4 if len(source) == 4 else 6
    header = struct.pack("!BxxxHH", ECHO_REQUEST[version], 1, sequence)
    return build(source, destination, PROTOCOL[version], header + data)


def echo_reply(request: Packet) -> Packet:
    reply = bytes((ECHO_REPLY[request.version], 0)) + request.payload[2:]
    return build(request.destination, request.source, request.protocol, reply)


def quoted_in(error: Packet) -> Packet | None:
    """The start of the packet that an ICMP error is about, or None for anything else."""
    version, quote = error.version, error.payload[8:]
    if error.protocol != PROTOCOL[version] or len(quote) < (20 if version == 4 else 40):
        return None
    if error.payload[0] not in _ERRORS[version] or quote[0] >> 4 != version:
        return None
    if version == 4:
        return Packet(quote[12:16], quote[16:20], quote[9], quote[8], quote[4 * (quote[0] & 0xF) :], quote)
    return Packet(quote[8:24], quote[24:40], quote[6], quote[7], quote[40:], quote)


def is_about(error: Packet, sent: Packet) -> bool:
    """Whether it is an ICMP error that quotes this packet."""
    quoted = quoted_in(error)
    return quoted is not None and (*quoted[:3], quoted.payload[:8]) == (*sent[:3], sent.payload[:8])


def is_too_big(error: Packet, sent: Packet) -> bool:
    return is_about(error, sent) and error.payload.startswith(_TOO_BIG[error.version])


def router_advertisement(router: bytes, solicitation: Packet, prefix: bytes, mtu: int) -> Packet:
    """The answer to a Router Solicitation.

    The /64 is for autoconfiguration, is not on-link, and lasts as long as the connection (TS 29.061 11.2.1.3.2).
    """
    message = struct.pack("!BxxxBxH8x", _ROUTER_ADVERTISEMENT, 64, _LONGEST_ROUTER_LIFETIME)
    message += struct.pack("!BBBBII4x8s8x", _PREFIX_OPTION, 4, 64, _AUTONOMOUS, _FOREVER, _FOREVER, prefix)
    message += struct.pack("!BBxxI", _MTU_OPTION, 1, max(mtu, _LEAST_MTU))
    destination = solicitation.source if any(solicitation.source) else ALL_NODES
    return build(router, destination, ICMPV6, message, _ON_LINK_HOP_LIMIT)


def solicited_target(solicitation: Packet) -> bytes:
    return solicitation.payload[8:24]


def neighbor_advertisement(solicitation: Packet) -> Packet:
    """The answer to a Neighbor Solicitation (7.2.4). The link has no link-layer addresses."""
    target, has_source = solicited_target(solicitation), any(solicitation.source)
    message = struct.pack("!BxxxBxxx16s", _NEIGHBOR_ADVERTISEMENT, _ROUTER | _SOLICITED * has_source, target)
    return build(target, solicitation.source if has_source else ALL_NODES, ICMPV6, message, _ON_LINK_HOP_LIMIT)

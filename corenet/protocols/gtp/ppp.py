"""The answers to the PPP packets that travel in protocol configuration options (TS 24.008 10.5.6.3.1).

The options cross the network once in each direction, so there is one round of each protocol.
"""

import struct
from collections.abc import Mapping, Sequence

LCP, PAP, CHAP = 0xC021, 0xC023, 0xC223
IP_ADDRESS, PRIMARY_DNS, SECONDARY_DNS = 3, 129, 131  # options of IPCP (RFC 1332 3.3, RFC 1877 1)

_HEADER = struct.Struct("!BBH")  # code, identifier and length
_CONFIGURE_REQUEST, _CONFIGURE_ACK, _CONFIGURE_NAK, _CONFIGURE_REJECT = 1, 2, 3, 4  # RFC 1661 5
_AUTHENTICATE_REQUEST, _AUTHENTICATE_ACK = 1, 2
_CHAP_RESPONSE, _CHAP_SUCCESS = 2, 3  # RFC 1994 4
# They shape a link that ends in the UE: MRU, character map, authentication, magic number and the two compressions.
_LINK_OPTIONS = (1, 2, 3, 5, 7, 8)


def answer_pap(packets: Sequence[bytes]) -> list[bytes]:
    """No APN has an AAA server of its own (TS 29.061 11.2.1.2.2), so any credentials will do."""
    request = _first(packets, _AUTHENTICATE_REQUEST)
    return [_packet(_AUTHENTICATE_ACK, request[0], b"\0")] if request else []  # with an empty message


def answer_chap(packets: Sequence[bytes]) -> list[bytes]:
    """The sender has made the Challenge itself, and sends it beside the Response."""
    response = _first(packets, _CHAP_RESPONSE)
    return [_packet(_CHAP_SUCCESS, response[0], b"")] if response else []


def answer_lcp(packets: Sequence[bytes]) -> list[bytes]:
    if (request := _configure_request(packets)) is None:
        return []
    identifier, options = request
    unknown = [option for option in options if option[0] not in _LINK_OPTIONS]
    return [_packet(_CONFIGURE_REJECT if unknown else _CONFIGURE_ACK, identifier, b"".join(unknown or options))]


def answer_ipcp(packets: Sequence[bytes], values: Mapping[int, bytes]) -> list[bytes]:
    """At most one Nak, one Ack and one Reject, which cover every option asked for (TS 29.061 11.2.1.2.1)."""
    if (request := _configure_request(packets)) is None:
        return []
    identifier, options = request
    bodies = {_CONFIGURE_NAK: b"", _CONFIGURE_ACK: b"", _CONFIGURE_REJECT: b""}
    for option in dict.fromkeys(options):
        if (value := values.get(option[0])) is None:
            bodies[_CONFIGURE_REJECT] += option
        else:
            code = _CONFIGURE_ACK if option[2:] == value else _CONFIGURE_NAK
            bodies[code] += bytes((option[0], 2 + len(value))) + value
    answers = [_packet(code, identifier, body) for code, body in bodies.items() if body]
    return answers or [_packet(_CONFIGURE_ACK, identifier, b"")]


def _packet(code: int, identifier: int, data: bytes) -> bytes:
    return _HEADER.pack(code, identifier, _HEADER.size + len(data)) + data


def _first(packets: Sequence[bytes], wanted: int) -> tuple[int, bytes] | None:
    """Its identifier and data. A packet with a wrong length is discarded, and what follows one is padding."""
    for packet in packets:
        if len(packet) >= _HEADER.size:
            code, identifier, length = _HEADER.unpack_from(packet)
            if code == wanted and _HEADER.size <= length <= len(packet):
                return identifier, packet[_HEADER.size : length]
    return None


def _configure_request(packets: Sequence[bytes]) -> tuple[int, list[bytes]] | None:
    """Its identifier and options. One that an option overruns is discarded (RFC 1661 6)."""
    if (request := _first(packets, _CONFIGURE_REQUEST)) is None:
        return None
    (identifier, rest), options = request, []
    while len(rest) >= 2 and 2 <= rest[1] <= len(rest):
        options.append(rest[: rest[1]])
        rest = rest[rest[1] :]
    return None if rest else (identifier, options)

"""GTP-U messages (TS 29.281 5, 7 and 8)."""

import struct
from typing import NamedTuple

from corenet.protocols.gtp.values import pack_address, unpack_address

PORT = 2152
ECHO_REQUEST, ECHO_RESPONSE, ERROR_INDICATION, SUPPORTED_EXTENSIONS, END_MARKER, G_PDU = 1, 2, 26, 31, 254, 255
UDP_PORT_EXTENSION, PDCP_NUMBER_EXTENSION = 0x40, 0xC0
LARGEST_PACKET = 65_499  # what an IPv4 datagram holds after the IP, UDP and GTP-U headers

_NAMES = {
    ECHO_REQUEST: "Echo Request",
    ECHO_RESPONSE: "Echo Response",
    ERROR_INDICATION: "Error Indication",
    SUPPORTED_EXTENSIONS: "Supported Extension Headers Notification",
    END_MARKER: "End Marker",
    G_PDU: "G-PDU",
}
_HEADER, _OPTIONAL = struct.Struct("!BBHI"), struct.Struct("!HBB")
_VERSION_1, _HAS_EXTENSION, _HAS_SEQUENCE, _HAS_N_PDU = 0x30, 0x04, 0x02, 0x01
_RECOVERY, _TEID_DATA, _PEER_ADDRESS, _EXTENSION_LIST = 14, 16, 133, 141
_FIXED_SIZES = {_RECOVERY: 1, _TEID_DATA: 4}
_MOST_EXTENSIONS = _MOST_IES = 16


class Malformed(ValueError):
    """A GTP-U message cannot be read. The text says what is wrong."""


class Extension(NamedTuple):
    """An extension header (5.2)."""

    type: int
    content: bytes  # 2, 6, 10... octets

    @property
    def must_be_understood(self) -> bool:
        """Whether the end of the tunnel must understand it (5.2.1)."""
        return bool(self.type & 0x80)


class Message(NamedTuple):
    type: int
    teid: int
    payload: bytes  # a user packet, or IEs
    sequence: int | None = None
    n_pdu: int | None = None
    extensions: tuple[Extension, ...] = ()

    @property
    def name(self) -> str:
        return _NAMES.get(self.type, f"type {self.type}")


def encode(message: Message) -> bytes:
    kind, teid, body, sequence, n_pdu, extensions = message
    flags = (
        _HAS_EXTENSION * bool(extensions) | _HAS_SEQUENCE * (sequence is not None) | _HAS_N_PDU * (n_pdu is not None)
    )
    if flags:
        following = 0
        for extension in reversed(extensions):
            body = bytes([(len(extension.content) + 2) // 4, *extension.content, following]) + body
            following = extension.type
        body = _OPTIONAL.pack(sequence or 0, n_pdu or 0, following) + body
    return _HEADER.pack(_VERSION_1 | flags, kind, len(body), teid) + body


def decode(data: bytes) -> Message:
    """Decodes a message. Octets after the stated length are ignored. Raises Malformed."""
    if len(data) < _HEADER.size:
        raise Malformed(f"it has {len(data)} octets, and a header has {_HEADER.size}")
    flags, kind, length, teid = _HEADER.unpack_from(data)
    if flags & 0xF0 != _VERSION_1:
        raise Malformed(f"it has version {flags >> 5} and protocol type {flags >> 4 & 1}; both must be 1")
    body = data[_HEADER.size : _HEADER.size + length]
    if len(body) < length:
        raise Malformed(f"its length is {length}, but {len(body)} octets follow the first {_HEADER.size}")
    if not flags & (_HAS_EXTENSION | _HAS_SEQUENCE | _HAS_N_PDU):
        return Message(kind, teid, body)
    if length < _OPTIONAL.size:
        raise Malformed("E, S or PN is set, but the four optional octets are missing")
    sequence, n_pdu, first = _OPTIONAL.unpack_from(body)
    # All three fields are there if any is, but each counts only with its own flag (5.1).
    extensions, payload = _split_extensions(first if flags & _HAS_EXTENSION else 0, body[_OPTIONAL.size :])
    return Message(
        kind,
        teid,
        payload,
        sequence if flags & _HAS_SEQUENCE else None,
        n_pdu if flags & _HAS_N_PDU else None,
        extensions,
    )


def echo_response(request: Message) -> Message:
    """The Echo Response to a request. Its restart counter is always 0 (7.2.2)."""
    return Message(ECHO_RESPONSE, 0, bytes((_RECOVERY, 0)), request.sequence or 0)


def error_indication(teid: int, address: str) -> Message:
    """The Error Indication for a packet with an unknown TEID, which was sent to `address` (7.3.1)."""
    packed = pack_address(address)
    return Message(ERROR_INDICATION, 0, struct.pack("!BIBH", _TEID_DATA, teid, _PEER_ADDRESS, len(packed)) + packed, 0)


def supported_extensions(types: tuple[int, ...]) -> Message:
    """A Supported Extension Headers Notification. The length of its IE has one octet (8.5)."""
    return Message(SUPPORTED_EXTENSIONS, 0, bytes((_EXTENSION_LIST, len(types), *types)), 0)


def lost_tunnel(indication: Message) -> tuple[int, str]:
    """The TEID and the address that an Error Indication names. Raises Malformed."""
    ies = _read_ies(indication.payload)
    if _TEID_DATA not in ies:
        raise Malformed("it has no TEID Data I")
    if len(ies.get(_PEER_ADDRESS, b"")) not in (4, 16):
        raise Malformed("it has no GTP-U Peer Address of 4 or 16 octets")
    return int.from_bytes(ies[_TEID_DATA]), unpack_address(ies[_PEER_ADDRESS])


def _split_extensions(kind: int, data: bytes) -> tuple[tuple[Extension, ...], bytes]:
    extensions: list[Extension] = []
    while kind:
        size = 4 * int.from_bytes(data[:1])
        if not 0 < size <= len(data):
            raise Malformed(f"extension header {kind:#04x} has a length of {size} octets, and {len(data)} are left")
        if len(extensions) == _MOST_EXTENSIONS:
            raise Malformed(f"it has more than {_MOST_EXTENSIONS} extension headers")
        extensions.append(Extension(kind, data[1 : size - 1]))
        kind, data = data[size - 1], data[size:]
    return tuple(extensions), data


def _read_ies(data: bytes) -> dict[int, bytes]:
    ies: dict[int, bytes] = {}
    for _ in range(_MOST_IES):
        if not data:
            break
        kind = data[0]
        if kind < 128 and kind not in _FIXED_SIZES:
            raise Malformed(f"IE {kind} is unknown and has no length field")
        start, size = (1, _FIXED_SIZES[kind]) if kind < 128 else (3, int.from_bytes(data[1:3]))
        if len(data) < start + size:
            raise Malformed(f"IE {kind} is cut short")
        ies.setdefault(kind, data[start : start + size])
        data = data[start + size :]
    return ies

"""IKEv2 messages: the header, and the chain of payloads (RFC 7296 3.1 and 3.2)."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from corenet.protocols.ikev2.numbers import Exchange, IkeError, Notice, name_in
from corenet.protocols.ikev2.payloads import BY_TYPE, Notify, Payload, decode_body

P = TypeVar("P", bound=Payload)

NO_SPI = bytes(8)
NON_ESP_MARKER = bytes(4)  # RFC 3948 2.2
HEADER_SIZE = 28

_HEADER = struct.Struct(">8s8sBBBBII")
_VERSION, _INITIATOR, _RESPONSE, _CRITICAL = 0x20, 0x08, 0x20, 0x80
_MOST_PAYLOADS = 64


class Header(NamedTuple):
    initiator_spi: bytes
    responder_spi: bytes
    exchange: int
    is_from_initiator: bool
    is_response: bool
    message_id: int

    @property
    def name(self) -> str:
        return f"{name_in(Exchange, self.exchange, 'exchange')} {'response' if self.is_response else 'request'}"

    def encode(self, first_payload: int, body_size: int) -> bytes:
        flags = _INITIATOR * self.is_from_initiator | _RESPONSE * self.is_response
        spis, size = (self.initiator_spi, self.responder_spi), HEADER_SIZE + body_size
        return _HEADER.pack(*spis, first_payload, _VERSION, self.exchange, flags, self.message_id, size)

    @classmethod
    def decode(cls, wire: bytes) -> "Header":
        """Decodes the header, and checks its version and length. Raises IkeError."""
        if len(wire) < HEADER_SIZE:
            raise IkeError(f"{len(wire)} octets are too few for an IKE header", "RFC 7296 3.1")
        initiator, responder, _, version, exchange, flags, message_id, size = _HEADER.unpack_from(wire)
        if version >> 4 != _VERSION >> 4:
            raise IkeError(f"it is of IKE version {version >> 4}", "RFC 7296 3.1")
        if size != len(wire):
            raise IkeError(f"it announces {size} octets and has {len(wire)}", "RFC 7296 3.1")
        return cls(initiator, responder, exchange, bool(flags & _INITIATOR), bool(flags & _RESPONSE), message_id)


@dataclass(frozen=True)
class Message:
    header: Header
    payloads: tuple[Payload, ...] = ()
    wire: bytes = b""  # if it came in fragments, the last to arrive
    defect: IkeError | None = None  # of one whose checksum holds, and whose payloads cannot be read
    fragment: tuple[int, int] = (1, 1)  # which of how many `wire` is
    chain: tuple[int, bytes] | None = None  # of one that was read: the first payload's type, and all payloads in clear
    is_marked: bool = False  # the datagram had the non-ESP marker before `wire`

    def every(self, kind: type[P]) -> list[P]:
        return [payload for payload in self.payloads if isinstance(payload, kind)]

    def first(self, kind: type[P]) -> P | None:
        return next(iter(self.every(kind)), None)

    def require(self, kind: type[P]) -> P:
        if payload := self.first(kind):
            return payload
        raise IkeError(f"the {self.header.name} has no {kind.NAME} payload", "RFC 7296 1.2")

    def notice(self, number: int) -> Notify | None:
        return next((notify for notify in self.every(Notify) if notify.type == number), None)

    @property
    def error(self) -> Notify | None:
        """The error notification with the highest type, since a private one says more than a standard one."""
        errors = [notify for notify in self.every(Notify) if notify.is_error]
        return max(errors, key=lambda notify: notify.type, default=None)


def first_payload_of(wire: bytes) -> int:
    return wire[16]


def encode_chain(payloads: Sequence[Payload]) -> tuple[int, bytes]:
    """The type of the first payload, and all of them."""
    types = [payload.TYPE for payload in payloads] + [0]
    bodies = (payload.encode() for payload in payloads)
    pairs = zip(types[1:], bodies, strict=True)
    return types[0], b"".join(struct.pack(">BxH", following, 4 + len(body)) + body for following, body in pairs)


def decode_chain(kind: int, data: bytes) -> tuple[Payload, ...]:
    """Decodes a chain of payloads. Unknown ones are skipped, unless they are critical. Raises IkeError."""
    payloads, start = list[Payload](), 0
    for _ in range(_MOST_PAYLOADS):
        if not kind:
            return tuple(payloads)
        size = int.from_bytes(data[start + 2 : start + 4])
        if size < 4 or start + size > len(data):
            raise IkeError(f"payload {kind} announces {size} octets, and {len(data) - start} are left", "RFC 7296 3.2")
        if kind in BY_TYPE:
            payloads.append(decode_body(BY_TYPE[kind], data[start + 4 : start + size]))
        elif data[start + 1] & _CRITICAL:
            notice = Notice.UNSUPPORTED_CRITICAL_PAYLOAD
            raise IkeError(f"payload {kind} is critical and not known here", "RFC 7296 2.5", notice, bytes([kind]))
        kind, start = data[start], start + size
    raise IkeError(f"it has {_MOST_PAYLOADS} payloads or more", "RFC 7296 3.2")


def in_clear(header: Header, payloads: Sequence[Payload]) -> Message:
    first, body = encode_chain(payloads)
    return Message(header, tuple(payloads), header.encode(first, len(body)) + body)


def read_clear(wire: bytes) -> Message:
    """Decodes a message that is not encrypted. Raises IkeError."""
    header, chain = Header.decode(wire), (first_payload_of(wire), wire[HEADER_SIZE:])
    return Message(header, decode_chain(*chain), wire, chain=chain)

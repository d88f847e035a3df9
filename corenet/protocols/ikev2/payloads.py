"""Payload bodies as plain values, over pycrate's classes (RFC 7296 3.3 to 3.16)."""

import struct
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from pycrate_core.utils import PycrateErr
from pycrate_crypto import IKEv2 as layouts

from corenet.protocols.ikev2.numbers import FIRST_STATUS, PROTOCOL_IKE, IkeError

_KEY_LENGTH = 14
_LARGEST_LIST = 2048  # octets; pycrate takes a quarter of a millisecond for each member


class Transform(NamedTuple):
    type: int
    id: int
    key_bits: int = 0  # -1 with an attribute that is not understood, so that it matches nothing (3.3.6)


class Proposal(NamedTuple):
    number: int
    protocol: int
    spi: bytes
    transforms: tuple[Transform, ...]


class Selector(NamedTuple):
    first: bytes
    last: bytes
    protocol: int = 0
    ports: tuple[int, int] = (0, 65535)


@dataclass(frozen=True)
class Payload:
    TYPE: ClassVar[int]
    NAME: ClassVar[str]

    def encode(self) -> bytes:
        raise NotImplementedError

    @classmethod
    def decode(cls, body: bytes) -> Self:
        raise NotImplementedError


@dataclass(frozen=True)
class _Octets(Payload):
    data: bytes

    def encode(self) -> bytes:
        return self.data

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(body)


class Nonce(_Octets):
    TYPE, NAME = 40, "Nonce"


class VendorId(_Octets):
    TYPE, NAME = 43, "V"


class Eap(_Octets):
    TYPE, NAME = 48, "EAP"


@dataclass(frozen=True)
class _Tagged(Payload):
    """A payload of data and a number that says what it is. `reserved` is kept, since AUTH covers it in an identity."""

    LAYOUT: ClassVar[Any]
    kind: int
    data: bytes
    reserved: int = 0

    def encode(self) -> bytes:
        layout = self.LAYOUT()
        layout.set_val([self.kind, self.reserved, self.data] if len(layout._content) == 3 else [self.kind, self.data])
        return bytes(layout.to_bytes())

    @classmethod
    def decode(cls, body: bytes) -> Self:
        kind, *reserved, data = _read(cls.LAYOUT, body).get_val()
        return cls(kind, data, *reserved)


class KeyShare(_Tagged):
    TYPE, NAME, LAYOUT = 34, "KE", layouts.PayKE


class IdInitiator(_Tagged):
    TYPE, NAME, LAYOUT = 35, "IDi", layouts.PayID


class IdResponder(_Tagged):
    TYPE, NAME, LAYOUT = 36, "IDr", layouts.PayID


class Certificate(_Tagged):
    TYPE, NAME, LAYOUT = 37, "CERT", layouts.PayCert


class CertificateRequest(_Tagged):
    TYPE, NAME, LAYOUT = 38, "CERTREQ", layouts.PayCert


class Auth(_Tagged):
    TYPE, NAME, LAYOUT = 39, "AUTH", layouts.PayAuth


@dataclass(frozen=True)
class Sa(Payload):
    TYPE, NAME = 33, "SA"
    proposals: tuple[Proposal, ...]

    def encode(self) -> bytes:
        proposals = [
            {"Num": number, "ProtID": protocol, "SPI": spi, "Transforms": list(map(_transform_values, transforms))}
            for number, protocol, spi, transforms in self.proposals
        ]
        return bytes(layouts.PaySA(val=proposals).to_bytes())

    @classmethod
    def decode(cls, body: bytes) -> Self:
        proposals = _read(layouts.PaySA, body, _LARGEST_LIST).get_val()
        return cls(
            tuple(
                Proposal(number, protocol, spi, tuple(map(_transform_from, transforms)))
                for _, _, _, number, protocol, _, _, spi, transforms in proposals
            )
        )


def _transform_values(transform: Transform) -> dict[str, Any]:
    attributes = [{"AF": 1, "Type": _KEY_LENGTH, "Attr": transform.key_bits.to_bytes(2)}] if transform.key_bits else []
    return {"Type": transform.type, "ID": transform.id, "Attributes": attributes}


def _transform_from(values: list[Any]) -> Transform:
    *_, kind, _, number, attributes = values
    if not attributes:
        return Transform(kind, number)
    is_key_length = len(attributes) == 1 and attributes[0][:2] == [1, _KEY_LENGTH]
    return Transform(kind, number, int.from_bytes(attributes[0][2]) if is_key_length else -1)


@dataclass(frozen=True)
class Notify(Payload):
    TYPE, NAME = 41, "N"
    type: int
    data: bytes = b""
    protocol: int = 0
    spi: bytes = b""

    @property
    def is_error(self) -> bool:
        return self.type < FIRST_STATUS

    def encode(self) -> bytes:
        values = {"ProtID": self.protocol, "Type": int(self.type), "SPI": self.spi, "Data": self.data}
        return bytes(layouts.PayNotif(val=values).to_bytes())

    @classmethod
    def decode(cls, body: bytes) -> Self:
        protocol, _, kind, spi, data = _read(layouts.PayNotif, body).get_val()
        return cls(kind, data, protocol, spi)


@dataclass(frozen=True)
class _Selectors(Payload):
    selectors: tuple[Selector, ...]

    def encode(self) -> bytes:
        members = [
            {"Type": 7 if len(first) == 4 else 8, "IPProt": protocol, "AddrStart": first, "AddrEnd": last}
            | {"PortStart": ports[0], "PortEnd": ports[1]}
            for first, last, protocol, ports in self.selectors
        ]
        return bytes(layouts.PayTS(val={"TSs": members}).to_bytes())

    @classmethod
    def decode(cls, body: bytes) -> Self:
        members = _read(layouts.PayTS, body, _LARGEST_LIST).get_val()[2]
        return cls(
            tuple(Selector(first, last, protocol, (low, high)) for _, protocol, _, low, high, first, last in members)
        )


class TsInitiator(_Selectors):
    TYPE, NAME = 44, "TSi"


class TsResponder(_Selectors):
    TYPE, NAME = 45, "TSr"


# pycrate gives one octet to the count in the first of these and to an attribute's length in the second. Both have two.


@dataclass(frozen=True)
class Delete(Payload):
    TYPE, NAME = 42, "D"
    protocol: int = PROTOCOL_IKE
    spis: tuple[bytes, ...] = ()

    def encode(self) -> bytes:
        size = len(self.spis[0]) if self.spis else 0
        return struct.pack(">BBH", self.protocol, size, len(self.spis)) + b"".join(self.spis)

    @classmethod
    def decode(cls, body: bytes) -> Self:
        if len(body) < 4 or len(body) != 4 + body[1] * int.from_bytes(body[2:4]):
            raise ValueError
        return cls(body[0], tuple(body[start : start + body[1]] for start in range(4, len(body), body[1] or 1)))


@dataclass(frozen=True)
class Config(Payload):
    TYPE, NAME = 47, "CP"
    kind: int
    attributes: tuple[tuple[int, bytes], ...]

    def values(self, attribute: int) -> list[bytes]:
        return [value for number, value in self.attributes if number == attribute]

    def encode(self) -> bytes:
        attributes = (struct.pack(">HH", number, len(value)) + value for number, value in self.attributes)
        return bytes([self.kind, 0, 0, 0]) + b"".join(attributes)

    @classmethod
    def decode(cls, body: bytes) -> Self:
        attributes, start = [], 4
        while start + 4 <= len(body):
            number, size = struct.unpack_from(">HH", body, start)
            attributes.append((number & 0x7FFF, body[start + 4 : start + 4 + size]))
            start += 4 + size
        if start != len(body):
            raise ValueError
        return cls(body[0], tuple(attributes))


_KINDS = (Sa, KeyShare, IdInitiator, IdResponder, Certificate, CertificateRequest, Auth, Nonce, Notify, Delete)
BY_TYPE: dict[int, type[Payload]] = {
    kind.TYPE: kind for kind in (*_KINDS, VendorId, TsInitiator, TsResponder, Config, Eap)
}


def decode_body(kind: type[Payload], body: bytes) -> Payload:
    """Decodes the body of one payload. Raises IkeError."""
    try:
        return kind.decode(body)
    except (PycrateErr, ValueError):
        raise IkeError(f"the {kind.NAME} payload of {len(body)} octets cannot be read", "RFC 7296 3") from None


def _read(layout: Any, body: bytes, largest: int = 65535) -> Any:
    if len(body) > largest:
        raise ValueError
    element = layout()
    element.from_bytes(body)
    if element.get_len() != len(body):  # pycrate stops at a member that it cannot read
        raise ValueError
    return element

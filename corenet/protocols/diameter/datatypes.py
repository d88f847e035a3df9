"""AVP data formats (RFC 6733 4.2 and 4.3) as plain Python values.

The usual ones are read and written directly, to save making one of python-diameter's objects for each AVP.
"""

import socket
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial
from typing import Any

from diameter.message import avp as library

DECODE_ERRORS = (library.AvpDecodeError, ValueError, OverflowError, OSError, struct.error)
_LONGEST_TEXT = 4096  # identities end up in tables, so a peer must not choose their size
_FAMILIES = {b"\0\1": socket.AF_INET, b"\0\2": socket.AF_INET6}


@dataclass(frozen=True, slots=True)
class DataType:
    name: str
    size: int | None  # None where it varies
    decode: Callable[[bytes], Any]
    encode: Callable[[Any], bytes]
    longest: int = 1 << 24

    def check(self, value: Any) -> None:
        """Raises ValueError if the value cannot be encoded."""
        try:
            self.decode(data := self.encode(value))
        except (library.AvpEncodeError, TypeError, *DECODE_ERRORS) as error:
            raise ValueError(str(error)) from None
        if len(data) > self.longest:
            raise ValueError("too long")


def _through(name: str, avp_class: type[Any], size: int, refine: Callable[[Any], Any] | None = None) -> DataType:
    def decode(payload: bytes) -> Any:
        value = avp_class(payload=payload).value
        return refine(value) if refine else value

    def encode(value: Any) -> bytes:
        avp = avp_class()
        avp.value = value
        return bytes(avp.payload)

    return DataType(name, size, decode, encode)


def _integer(name: str, letter: str) -> DataType:
    layout = struct.Struct(f">{letter}")
    decode = partial(int.from_bytes, signed=True) if letter.islower() else int.from_bytes
    return DataType(name, layout.size, decode, layout.pack)


def _decode_address(payload: bytes) -> str:
    if payload[:2] not in _FAMILIES:
        raise ValueError("not an IP address")
    return socket.inet_ntop(_FAMILIES[payload[:2]], payload[2:])


def _encode_address(address: str) -> bytes:
    family = b"\0\2" if ":" in address else b"\0\1"
    return family + socket.inet_pton(_FAMILIES[family], address)


GROUPED = DataType("Grouped", None, bytes, bytes)  # the codec frames the members
OCTETS = DataType("OctetString", None, bytes, bytes)
_BY_CLASS: dict[type[Any], DataType] = {
    library.AvpGrouped: GROUPED,
    library.AvpOctetString: OCTETS,
    library.AvpUtf8String: DataType("UTF8String", None, bytes.decode, str.encode, _LONGEST_TEXT),
    library.AvpInteger32: _integer("Integer32", "i"),
    library.AvpInteger64: _integer("Integer64", "q"),
    library.AvpUnsigned32: _integer("Unsigned32", "I"),
    library.AvpUnsigned64: _integer("Unsigned64", "Q"),
    library.AvpFloat32: _through("Float32", library.AvpFloat32, 4),
    library.AvpFloat64: _through("Float64", library.AvpFloat64, 8),
    library.AvpAddress: DataType("Address", None, _decode_address, _encode_address),
    library.AvpTime: _through("Time", library.AvpTime, 4, lambda moment: moment.astimezone(UTC)),
}
DATA_TYPES = {data_type.name: data_type for data_type in _BY_CLASS.values()}
DATA_TYPES |= {name: replace(DATA_TYPES["UTF8String"], name=name) for name in ("DiameterIdentity", "Text")}


def data_type_of(avp_class: type[Any]) -> DataType:
    return _BY_CLASS[avp_class]

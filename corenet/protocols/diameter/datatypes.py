"""AVP data formats (RFC 6733 4.2 and 4.3) as plain Python values, through python-diameter's AVP types."""

import struct
from collections.abc import Callable
from datetime import UTC
from typing import Any, NamedTuple

from corenet.protocols.diameter.library import avp_types as library

DECODE_ERRORS = (library.AvpDecodeError, ValueError, OverflowError, OSError, struct.error)
_LONGEST_TEXT = 4096  # identities end up in tables, so a peer must not choose their size


class DataType(NamedTuple):
    name: str
    size: int | None  # None where it varies
    decode: Callable[[bytes], Any]
    encode: Callable[[Any], bytes]

    def check(self, value: Any) -> None:
        """Raises ValueError if the value cannot be encoded."""
        try:
            self.decode(self.encode(value))
        except (library.AvpEncodeError, *DECODE_ERRORS) as error:
            raise ValueError(str(error)) from None


def _through(name: str, avp_class: type[Any], size: int | None, refine: Callable[[Any], Any] | None = None) -> DataType:
    def decode(payload: bytes) -> Any:
        value = avp_class(payload=payload).value
        return refine(value) if refine else value

    def encode(value: Any) -> bytes:
        avp = avp_class()
        avp.value = value
        return bytes(avp.payload)

    return DataType(name, size, decode, encode)


def _bounded(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        raise ValueError("too long")
    return text


def _ip_address(value: tuple[int, str]) -> str:
    family, address = value
    if family not in (1, 2):
        raise ValueError("not an IP address")
    return address


GROUPED = DataType("Grouped", None, bytes, bytes)  # the codec frames the members
_BY_CLASS: dict[type[Any], DataType] = {
    library.AvpGrouped: GROUPED,
    library.AvpOctetString: DataType("OctetString", None, bytes, bytes),
    library.AvpUtf8String: _through("UTF8String", library.AvpUtf8String, None, _bounded),
    library.AvpInteger32: _through("Integer32", library.AvpInteger32, 4),
    library.AvpInteger64: _through("Integer64", library.AvpInteger64, 8),
    library.AvpUnsigned32: _through("Unsigned32", library.AvpUnsigned32, 4),
    library.AvpUnsigned64: _through("Unsigned64", library.AvpUnsigned64, 8),
    library.AvpFloat32: _through("Float32", library.AvpFloat32, 4),
    library.AvpFloat64: _through("Float64", library.AvpFloat64, 8),
    library.AvpAddress: _through("Address", library.AvpAddress, None, _ip_address),
    library.AvpTime: _through("Time", library.AvpTime, 4, lambda moment: moment.astimezone(UTC)),
}
DATA_TYPES = {data_type.name: data_type for data_type in _BY_CLASS.values()}
DATA_TYPES |= {name: DATA_TYPES["UTF8String"]._replace(name=name) for name in ("DiameterIdentity", "Text")}


def data_type_of(avp_class: type[Any]) -> DataType:
    return _BY_CLASS[avp_class]

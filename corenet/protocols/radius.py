"""RADIUS packets to octets and back, and their protection (RFC 2865 3, RFC 2866 3, RFC 3579 3, RFC 2548 2.4)."""

import hashlib
import hmac
import ipaddress
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from corenet.crypto.aka import xor
from corenet.runtime.resources import Names, read_dictionary

HEADER_SIZE, LARGEST_PACKET = 20, 4096
_VENDOR_SPECIFIC, _LARGEST_VALUE = 26, 253
_SOURCE = read_dictionary("radius")

CODES: dict[str, int] = _SOURCE["codes"]
REQUESTS = ("Access-Request", "Accounting-Request", "Status-Server")
Accounting, PortType = Names(_SOURCE["accounting"]), Names(_SOURCE["port_types"])


class Attribute(NamedTuple):
    number: int
    format: str
    vendor: int = 0


class RawAttribute(NamedTuple):
    number: int
    data: bytes


ATTRIBUTES = {name: Attribute(*entry) for name, entry in _SOURCE["attributes"].items()}
_NAMES = {(attribute.vendor, attribute.number): name for name, attribute in ATTRIBUTES.items()}
_CODE_NAMES = {number: name for name, number in CODES.items()}


@dataclass(slots=True, eq=False)
class Packet:
    """A RADIUS packet.

    Attributes are by name, with a list where one repeats. EAP-Message is whole, however it travels.
    """

    code: int
    identifier: int
    authenticator: bytes  # in a response that is still to be sent, the request's
    attributes: dict[str, Any]
    secret: bytes = field(default=b"", repr=False)  # of a response that is still to be sent
    wire: bytes | None = None
    defect: str | None = None
    defect_clause: str = "RFC 2865 3"

    @property
    def name(self) -> str:
        return _CODE_NAMES.get(self.code, f"code {self.code}")

    @property
    def is_request(self) -> bool:
        return self.name in REQUESTS

    def get(self, name: str, default: Any = None) -> Any:
        value = self.attributes.get(name)
        return default if value is None else value[0] if isinstance(value, list) else value

    def response(self, name: str, attributes: dict[str, Any], secret: bytes) -> "Packet":
        """The response to this request. Message-Authenticator comes first, so that no forged prefix can precede it."""
        signature = None if name == "Accounting-Response" else bytes(16)
        own = {"Message-Authenticator": signature, **attributes, "Proxy-State": self.attributes.get("Proxy-State")}
        return Packet(CODES[name], self.identifier, self.authenticator, own, secret)


def decode(data: bytes) -> Packet:
    """Reads all that can be read; what is wrong goes into `defect`."""
    header, length = data[:HEADER_SIZE].ljust(HEADER_SIZE, b"\0"), int.from_bytes(data[2:4])
    packet = Packet(header[0], header[1], header[4:], {}, wire=data)
    if not HEADER_SIZE <= length <= min(len(data), LARGEST_PACKET):
        packet.defect = f"the header announces {length} octets, and {len(data)} came"
        return packet
    found: dict[str, list[Any]] = {}
    try:
        for _, number, value in _attributes_in(data[:length]):
            name, decoded = _decode_attribute(number, value)
            found.setdefault(name, []).append(decoded)
    except ValueError as error:
        packet.defect, packet.defect_clause = str(error), "RFC 2865 5"
    if "EAP-Message" in found:
        found["EAP-Message"] = [b"".join(found["EAP-Message"])]
    packet.attributes = {name: values if len(values) > 1 else values[0] for name, values in found.items()}
    return packet


def encode(packet: Packet) -> bytes:
    """Encodes a packet. One that has a `secret` is signed as a response."""
    if packet.wire is not None:
        return packet.wire
    body = b"".join(_encode_attributes(packet.attributes))
    start = bytes((packet.code, packet.identifier)) + (HEADER_SIZE + len(body)).to_bytes(2)
    wire = start + packet.authenticator + body
    if not packet.secret:
        return wire
    if packet.attributes.get("Message-Authenticator") == bytes(16) and (at := _signature_offset(wire)):
        wire = wire[:at] + hmac.digest(packet.secret, wire, "md5") + wire[at + 16 :]
    return start + hashlib.md5(wire + packet.secret).digest() + wire[HEADER_SIZE:]


def is_authentic(request: Packet, secret: bytes) -> bool:
    """Whether a request was signed with this secret. It must be as it came, and have no defect."""
    assert request.wire is not None
    wire = request.wire[: int.from_bytes(request.wire[2:4])]
    if request.name == "Accounting-Request":
        expected = hashlib.md5(wire[:4] + bytes(16) + wire[HEADER_SIZE:] + secret).digest()
        return hmac.compare_digest(expected, request.authenticator)
    at = _signature_offset(wire)
    zeroed = wire[:at] + bytes(16) + wire[at + 16 :]
    return bool(at) and hmac.compare_digest(hmac.digest(secret, zeroed, "md5"), wire[at : at + 16])


def mppe_keys(msk: bytes, secret: bytes, request_authenticator: bytes, salt: int) -> dict[str, bytes]:
    """The MSK as the two encrypted MS-MPPE keys. Its first half is the receive key (RFC 4187 7)."""
    halves = {"MS-MPPE-Recv-Key": msk[: len(msk) // 2], "MS-MPPE-Send-Key": msk[len(msk) // 2 :]}
    keys = {}
    for number, (name, key) in enumerate(halves.items()):
        plain = bytes([len(key)]) + key + bytes(-(len(key) + 1) % 16)
        hidden = (0x8000 | salt & 0x7FFE | number).to_bytes(2)
        previous = request_authenticator + hidden
        for start in range(0, len(plain), 16):
            previous = xor(plain[start : start + 16], hashlib.md5(secret + previous).digest())
            hidden += previous
        keys[name] = hidden
    return keys


def encode_value(attribute: Attribute, value: Any) -> bytes:
    match attribute.format:
        case "text":
            return str(value).encode(errors="replace")
        case "integer":
            return int(value).to_bytes(4)
        case "address":
            return ipaddress.ip_address(value).packed
    return bytes(value)


def _attributes_in(wire: bytes) -> Iterator[tuple[int, int, bytes]]:
    offset = HEADER_SIZE
    while offset < len(wire):
        size = int.from_bytes(wire[offset + 1 : offset + 2])
        if not 2 <= size <= len(wire) - offset:
            raise ValueError(f"attribute {wire[offset]} has the wrong length {size}")
        yield offset + 2, wire[offset], wire[offset + 2 : offset + size]
        offset += size


def _signature_offset(wire: bytes) -> int:
    signature = ATTRIBUTES["Message-Authenticator"].number
    return next((at for at, number, value in _attributes_in(wire) if (number, len(value)) == (signature, 16)), 0)


def _decode_attribute(number: int, data: bytes) -> tuple[str, Any]:
    is_vendors = number == _VENDOR_SPECIFIC and len(data) >= 6 and data[5] == len(data) - 4
    key, value = ((int.from_bytes(data[:4]), data[4]), data[6:]) if is_vendors else ((0, number), data)
    name = _NAMES.get(key)
    match name and ATTRIBUTES[name].format, len(value):
        case "text", _:
            return str(name), value.decode(errors="backslashreplace")
        case "integer", 4:
            return str(name), int.from_bytes(value)
        case "address", 4 | 16:
            return str(name), str(ipaddress.ip_address(value))
        case "octets", _:
            return str(name), value
    return f"attribute {number}", RawAttribute(number, data)


def _encode_attributes(attributes: dict[str, Any]) -> Iterator[bytes]:
    for name, values in attributes.items():
        for value in values if isinstance(values, list) else () if values is None else (values,):
            if isinstance(value, RawAttribute):
                number, parts = value.number, [value.data]
            else:
                number, _, vendor = attribute = ATTRIBUTES[name]
                data = encode_value(attribute, value)
                parts = [data[at : at + _LARGEST_VALUE] for at in range(0, len(data) or 1, _LARGEST_VALUE)]
                parts = parts if name == "EAP-Message" else parts[:1]
                if vendor:
                    inner = data[: _LARGEST_VALUE - 6]
                    number, parts = _VENDOR_SPECIFIC, [vendor.to_bytes(4) + bytes((number, len(inner) + 2)) + inner]
            yield b"".join(bytes((number, len(part) + 2)) + part for part in parts)

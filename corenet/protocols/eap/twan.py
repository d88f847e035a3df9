"""What a UE and the AAA server tell each other on a trusted WLAN (TS 24.302 8.1.4 and 8.2, TS 33.402 annex C).

The numbers come from `dictionaries/twan.yaml`.
"""

import ipaddress
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from corenet.protocols.eap.aka import At, Attributes, decode_attributes, encode_attributes
from corenet.protocols.eap.packet import Code, EapError, Packet
from corenet.protocols.gtp.values import FORMATS
from corenet.protocols.identity import decode_tbcd, encode_tbcd, is_imei
from corenet.runtime.resources import read_dictionary

TYPE_EXPANDED = 254
_LIMITED_SERVICE = bytes.fromhex("0028af00000002")  # vendor 10415, type 2
_ITEM, _MESSAGE_FORMAT = "TS 24.302 8.1.4.2", "TS 24.302 8.2.10.2"
_NAMED = ("CONNECTIVITY_TYPE", "ATTACHMENT_TYPE", "PDN_TYPE", "ACCESS_CAUSE")
_FLAGS = ("AUTHORIZATIONS", "CONNECTION_MODE_CAPABILITY", "SUPPORTED_WLCP_TRANSPORTS")
# What a value that the text does not list stands for (TS 24.302 8.1.4.3, 8.1.4.4, 8.1.4.6 and 8.1.4.13)
_OTHERWISE = {"CONNECTIVITY_TYPE": "pdn", "ATTACHMENT_TYPE": "initial", "PDN_TYPE": "ipv6", "TWAG_CP_ADDRESS": "ipv4"}
_OCTET = ("CAUSE", "TW1")
_TIMER_UNITS = ((3, 2), (4, 30), (5, 60), (0, 600), (1, 3600), (2, 36_000), (6, 1_152_000))  # code, seconds

Numbers = Mapping[str, Mapping[str, int]]


class ModeMessage(NamedTuple):
    """A message in AT_TWAN_CONN_MODE. Items are names, sets of names, numbers, text or octets; None leaves one out."""

    name: str
    items: dict[str, Any]


def gprs_timer_3(seconds: int) -> int:
    """Seconds as the octet of a GPRS Timer 3, rounded up (TS 24.008 10.5.7.4a)."""
    code, unit = next((pair for pair in _TIMER_UNITS if seconds <= 31 * pair[1]), _TIMER_UNITS[-1])
    return code << 5 | min(-(-seconds // unit), 31)


class TwanCodec:
    """Encodes and decodes the EAP attributes and messages of trusted WLAN access. The readers raise EapError."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers
        self._names = {table: {number: name for name, number in rows.items()} for table, rows in numbers.items()}

    def trusted(self) -> Attributes:
        return {At.TRUST_IND: self._numbers["trust"]["trusted"].to_bytes(2)}

    def mode_message(self, name: str, items: Mapping[str, Any]) -> Attributes:
        body = bytes([self._numbers["messages"][name]])
        for item, value in items.items():
            if value is not None and len(data := self._encode_item(item, value)) < 256:
                body += bytes((self._numbers["items"][item], len(data))) + data
        padding = -(len(body) + 3) % 4
        return {At.TWAN_CONN_MODE: bytes([padding]) + body + bytes(padding)}

    def read_mode_message(self, attributes: Attributes) -> ModeMessage | None:
        """The message in AT_TWAN_CONN_MODE.

        It is None without the attribute, or for an unknown message, which is ignored (TS 24.302 8.1.4.1).
        """
        content = attributes.get(At.TWAN_CONN_MODE)
        if content is None:
            return None
        body = content[1 : max(len(content) - content[0], 0)]
        if not body:
            raise EapError("AT_TWAN_CONN_MODE holds nothing but padding", "TS 24.302 8.2.7.1")
        name = self._names["messages"].get(body[0])
        return ModeMessage(name, dict(self._read_items(body[1:]))) if name else None

    def device_identity(self, imei: str | None) -> Attributes:
        """AT_DEVICE_IDENTITY with the IMEI; without one, the request for it."""
        digits, kind = encode_tbcd(imei or ""), "imeisv" if imei and len(imei) == 16 else "imei"
        return {At.DEVICE_IDENTITY: bytes((self._numbers["device_identity"][kind], len(digits))) + digits}

    def read_device_identity(self, attributes: Attributes) -> str | None:
        content = attributes.get(At.DEVICE_IDENTITY, bytes(2))
        try:
            digits = decode_tbcd(content[2 : 2 + content[1]])
        except ValueError:
            return None
        return digits if is_imei(digits) and content[0] in self._names["device_identity"] else None

    def limited_service(self, code: Code, identifier: int, name: str, attributes: Attributes) -> Packet:
        data = _LIMITED_SERVICE + bytes([self._numbers["limited_service"][name]])
        if _has_attributes(code, name):
            encoded = encode_attributes(attributes)
            data += bytes(1) + len(encoded).to_bytes(2) + encoded  # a spare octet comes first
        return Packet(code, identifier, TYPE_EXPANDED, data)

    def read_limited_service(self, packet: Packet) -> tuple[str, Attributes]:
        """The message's name and its attributes. The spare octet and any extensions are ignored."""
        if packet.type != TYPE_EXPANDED or not packet.data.startswith(_LIMITED_SERVICE):
            raise EapError("the UE does not take part in EAP-3GPP-LimitedService", "TS 33.402 13.4", notifiable=False)
        rest = packet.data[len(_LIMITED_SERVICE) :]
        name = self._names["limited_service"].get(rest[0]) if rest else None
        if name is None:
            raise EapError("the LimitedService message is neither Init-Info nor Notif", _MESSAGE_FORMAT)
        if not _has_attributes(packet.code, name):
            return name, {}
        end = 4 + int.from_bytes(rest[2:4])
        if len(rest) < end:
            raise EapError("the LimitedService message ends before its attributes do", _MESSAGE_FORMAT)
        return name, decode_attributes(rest[4:end])[0]

    def _encode_item(self, item: str, value: Any) -> bytes:
        if item in _NAMED:
            return bytes([self._numbers[item][value]])
        if item in _FLAGS:
            return bytes([sum(self._numbers[item][flag] for flag in value)])
        if item == "TWAG_CP_ADDRESS":
            by_version = {address.version: address.packed for address in map(ipaddress.ip_address, value)}
            kind = "ip" + "".join(f"v{version}" for version in sorted(by_version))
            return bytes([self._numbers[item][kind]]) + b"".join(packed for _, packed in sorted(by_version.items()))
        if item == "IPV4_ADDRESS":
            return ipaddress.IPv4Address(value).packed
        return bytes([value]) if item in _OCTET else FORMATS["apn"].encode(value) if item == "APN" else bytes(value)

    def _read_items(self, data: bytes) -> Iterator[tuple[str, Any]]:
        while data:
            if len(data) < 2 or len(data) < 2 + data[1]:
                raise EapError("an item runs past the end of AT_TWAN_CONN_MODE", _ITEM)
            item, value, data = self._names["items"].get(data[0]), data[2 : 2 + data[1]], data[2 + data[1] :]
            try:
                if item and (meaning := self._read_item(item, value)) is not None:
                    yield item, meaning
            except (ValueError, LookupError):
                raise EapError(f"the item {item} has a value that cannot be read", _ITEM) from None

    def _read_item(self, item: str, value: bytes) -> Any:
        if item in _NAMED:
            return self._names[item].get(value[0], _OTHERWISE.get(item))
        if item in _FLAGS:
            return frozenset(flag for flag, mask in self._numbers[item].items() if value[0] & mask)
        if item == "TWAG_CP_ADDRESS":
            kind = self._names[item].get(value[0], _OTHERWISE[item])
            ipv6 = value[5:21] if "v4" in kind else value[1:17]
            parts = [value[1:5]] * ("v4" in kind) + [ipv6] * ("v6" in kind)
            return [str(ipaddress.ip_address(part)) for part in parts]
        if item == "IPV4_ADDRESS":
            return str(ipaddress.IPv4Address(value))
        return value[0] if item in _OCTET else FORMATS["apn"].decode(value) if item == "APN" else value


def _has_attributes(code: Code, name: str) -> bool:
    """Whether a LimitedService message has attributes. Only the Notif response has none (TS 24.302 8.2.10.2.4)."""
    return (code, name) != (Code.RESPONSE, "NOTIF")


@cache
def standard_twan_codec() -> TwanCodec:
    return TwanCodec(read_dictionary("twan")["twan"])

"""The values of information elements (TS 29.274 8).

A decoder raises ValueError for a short or senseless value, and ignores surplus octets at its end (7.7.7).
"""

import socket
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, inf
from typing import Any, NamedTuple

from corenet.identity import Plmn, decode_tbcd, encode_tbcd
from corenet.protocols.gtp.numbers import CAUSE_NAMES, INDICATION_FLAGS, PdnType
from corenet.qos import Ambr, Qos

Options = tuple[tuple[int, bytes], ...]

_MOST_KEPT = 128
_IPV4_FTEID = struct.Struct(">BI4s")


@lru_cache(_MOST_KEPT)
def pack_address(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


@lru_cache(_MOST_KEPT)
def unpack_address(data: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET6 if len(data) == 16 else socket.AF_INET, data)


def _take(data: bytes, start: int, size: int) -> bytes:
    if len(data) < start + size:
        raise ValueError(f"it has {len(data)} octets and needs {start + size}")
    return data[start : start + size]


class Cause(NamedTuple):
    """8.4."""

    code: int
    offending_ie: tuple[int, int] | None = None  # type and instance
    in_bearer_context: bool = False

    def __str__(self) -> str:
        return f"{self.code} {CAUSE_NAMES.get(self.code, '')}".rstrip()

    @property
    def is_success(self) -> bool:
        return 16 <= self.code < 64

    def encode(self) -> bytes:
        offender = (self.offending_ie[0], 0, 0, self.offending_ie[1]) if self.offending_ie else ()
        return bytes((self.code, self.in_bearer_context << 1, *offender))

    @classmethod
    def decode(cls, data: bytes) -> "Cause":
        code, flags = _take(data, 0, 2)
        return cls(code, (data[2], data[5] & 0xF) if len(data) >= 6 else None, bool(flags & 0x02))


class Fteid(NamedTuple):
    """8.22."""

    interface_type: int
    teid: int
    ipv4: str | None = None
    ipv6: str | None = None

    @classmethod
    def at(cls, interface_type: int, teid: int, address: str) -> "Fteid":
        return cls(interface_type, teid, None, address) if ":" in address else cls(interface_type, teid, address)

    @property
    def addresses(self) -> list[str]:
        return list(filter(None, (self.ipv4, self.ipv6)))

    def encode(self) -> bytes:
        interface_type, teid, ipv4, ipv6 = self
        if ipv4 and not ipv6:
            return _IPV4_FTEID.pack(0x80 | interface_type, teid, pack_address(ipv4))
        flags = bool(ipv4) << 7 | bool(ipv6) << 6 | interface_type
        addresses = (pack_address(ipv4) if ipv4 else b"") + (pack_address(ipv6) if ipv6 else b"")
        return flags.to_bytes() + teid.to_bytes(4) + addresses

    @classmethod
    def decode(cls, data: bytes) -> "Fteid":
        if len(data) == _IPV4_FTEID.size and data[0] & 0xC0 == 0x80:
            flags, teid, address = _IPV4_FTEID.unpack(data)
            return cls(flags & 0x3F, teid, unpack_address(address))
        flags = _take(data, 0, 5)[0]
        if not flags & 0xC0:
            raise ValueError("it has neither an IPv4 nor an IPv6 address")
        ipv4 = unpack_address(_take(data, 5, 4)) if flags & 0x80 else None
        ipv6 = unpack_address(_take(data, 9 if ipv4 else 5, 16)) if flags & 0x40 else None
        return cls(flags & 0x3F, int.from_bytes(data[1:5]), ipv4, ipv6)


class Paa(NamedTuple):
    """8.14. In a request, a zero address asks for one of its family."""

    ipv4: str | None = None
    ipv6: str | None = None
    prefix_length: int = 64

    def encode(self) -> bytes:
        ipv6 = bytes([self.prefix_length]) + pack_address(self.ipv6) if self.ipv6 else b""
        ipv4 = pack_address(self.ipv4) if self.ipv4 else b""
        pdn_type = PdnType.IPV4V6 if ipv4 and ipv6 else PdnType.IPV4 if ipv4 else PdnType.IPV6
        return bytes([pdn_type]) + ipv6 + ipv4

    @classmethod
    def decode(cls, data: bytes) -> "Paa":
        """A PDN type other than IP gives no address of either family."""
        pdn_type = _take(data, 0, 1)[0] & 0x07
        if pdn_type == PdnType.IPV4:
            return cls(unpack_address(_take(data, 1, 4)))
        if pdn_type not in (PdnType.IPV6, PdnType.IPV4V6):
            return cls()
        ipv4 = unpack_address(_take(data, 18, 4)) if pdn_type == PdnType.IPV4V6 else None
        return cls(ipv4, unpack_address(_take(data, 2, 16)), data[1])


class TwanIdentifier(NamedTuple):
    """8.100. `flags` and `rest`, in hex, keep what follows the BSSID."""

    ssid: str
    bssid: str | None = None
    flags: int = 0
    rest: str = ""

    def encode(self) -> bytes:
        ssid, bssid = self.ssid.encode("latin-1"), bytes.fromhex((self.bssid or "").replace(":", ""))
        return bytes((self.flags | bool(bssid), len(ssid))) + ssid + bssid + bytes.fromhex(self.rest)

    @classmethod
    def decode(cls, data: bytes) -> "TwanIdentifier":
        flags, size = _take(data, 0, 2)
        ssid, bssid = _take(data, 2, size), _take(data, 2 + size, 6 * (flags & 1))
        return cls(ssid.decode("latin-1"), bssid.hex(":") or None, flags & ~1, data[2 + size + len(bssid) :].hex())


class Subnet(NamedTuple):
    """8.97."""

    prefix_length: int
    router: str

    def encode(self) -> bytes:
        return bytes([self.prefix_length]) + pack_address(self.router)

    @classmethod
    def decode(cls, data: bytes) -> "Subnet":
        return cls(_take(data, 0, 5)[0], unpack_address(data[1:5]))


class Seconds(float):
    """An EPC Timer (8.87). It is rounded up to what the format can hold."""

    _UNITS = (2, 60, 600, 3600, 36_000, 60, 60, inf)

    def encode(self) -> bytes:
        index = next((index for index, unit in enumerate(self._UNITS[:5]) if self <= 31 * unit), None)
        return b"\xe0" if index is None else bytes([index << 5 | ceil(self / self._UNITS[index])])

    @classmethod
    def decode(cls, data: bytes) -> "Seconds":
        unit, count = cls._UNITS[_take(data, 0, 1)[0] >> 5], data[0] & 0x1F
        return cls(unit if unit == inf else unit * count)

    @classmethod
    def next_above(cls, seconds: float) -> "Seconds":
        return cls.decode(cls(seconds).encode())


class ApnCapacity(NamedTuple):
    """8.115."""

    apn: str
    capacity: int  # percent of the PGW's

    def encode(self) -> bytes:
        name = _encode_apn(self.apn)
        return bytes((self.capacity, len(name))) + name

    @classmethod
    def decode(cls, data: bytes) -> "ApnCapacity":
        capacity, size = _take(data, 0, 2)
        return cls(_decode_apn(_take(data, 2, size)), capacity)


@lru_cache(_MOST_KEPT)
def whole_kilobits(ambr: Ambr) -> Ambr:
    """The AMBR as GTP can carry it: kbit/s, rounded up (8.7)."""
    return Ambr(*(rate + -rate % 1000 for rate in ambr))


def _encode_ambr(ambr: Ambr) -> bytes:
    return b"".join((rate // 1000).to_bytes(4) for rate in whole_kilobits(ambr))


def _decode_ambr(data: bytes) -> Ambr:
    return Ambr(int.from_bytes(data[:4]) * 1000, int.from_bytes(_take(data, 4, 4)) * 1000)


def _encode_qos(qos: Qos) -> bytes:
    """8.15. The four bit rates are zero for a non-GBR bearer; a set PCI or PVI bit means disabled."""
    rates = [rate // 1000 for pair in (qos.mbr, qos.gbr) for rate in whole_kilobits(pair or Ambr(0, 0))]
    arp = (not qos.may_preempt) << 6 | qos.arp << 2 | (not qos.preemptable)
    return bytes((arp, qos.qci)) + b"".join(rate.to_bytes(5) for rate in rates)


def _decode_qos(data: bytes) -> Qos:
    arp, qci = _take(data, 0, 22)[:2]
    rates = [int.from_bytes(data[at : at + 5]) * 1000 for at in range(2, 22, 5)]
    mbr, gbr = (Ambr(*pair) if any(pair) else None for pair in (rates[:2], rates[2:]))
    return Qos(qci, arp >> 2 & 0xF, not arp & 0x40, not arp & 0x01, mbr, gbr)


def _encode_apn(apn: str) -> bytes:
    return b"".join(bytes([len(label)]) + label for label in apn.encode().split(b"."))


def _decode_apn(data: bytes) -> str:
    if len(data) > 100:
        raise ValueError("it is longer than 100 octets")
    labels, offset = [], 0
    while offset < len(data) and data[offset]:
        if offset + data[offset] >= len(data):
            raise ValueError("it is not a sequence of labels, each with its length in front")
        labels.append(_take(data, offset + 1, data[offset]).decode("latin-1"))
        offset += 1 + data[offset]
    return ".".join(labels)


def _encode_indication(flags: frozenset[str]) -> bytes:
    bits = sum(1 << len(INDICATION_FLAGS) - 1 - INDICATION_FLAGS.index(flag) for flag in flags)
    return bits.to_bytes(len(INDICATION_FLAGS) // 8)


def _decode_indication(data: bytes) -> frozenset[str]:
    known = INDICATION_FLAGS[: len(data) * 8]
    return frozenset(flag for index, flag in enumerate(known) if data[index // 8] & 0x80 >> index % 8)


def _encode_options(options: Options) -> bytes:
    return b"\x80" + b"".join(number.to_bytes(2) + bytes([len(content)]) + content for number, content in options)


def _decode_options(data: bytes) -> Options:
    if len(data) > 253:
        raise ValueError("it is longer than TS 24.008 10.5.6.3 allows")
    options, offset = [], 1
    while offset < len(data):
        header = _take(data, offset, 3)
        options.append((int.from_bytes(header[:2]), _take(data, offset + 3, header[2])))
        offset += 3 + header[2]
    return tuple(options)


def _decode_digits(data: bytes) -> str:
    if len(data) > 8:
        raise ValueError("it has more than 16 digits")
    return decode_tbcd(data)


@dataclass(frozen=True, slots=True)
class Format:
    decode: Callable[[bytes], Any]
    encode: Callable[[Any], bytes]


def _recurring(decode: Callable[[bytes], Any], encode: Callable[[Any], bytes]) -> Format:
    """For a format whose few values are sent again and again."""
    return Format(decode, lru_cache(_MOST_KEPT)(encode))


def _unsigned(size: int, mask: int = -1) -> Format:
    def encode(value: int) -> bytes:
        if value & ~mask:
            raise ValueError(f"{value} does not fit")
        return value.to_bytes(size)

    def decode(data: bytes) -> int:
        return int.from_bytes(data if len(data) == size else _take(data, 0, size)) & mask

    return Format(decode, encode)


FORMATS = {
    "octets": Format(bytes, bytes),
    "nibble": _unsigned(1, 0xF),
    "uint8": _unsigned(1),
    "uint16": _unsigned(2),
    "uint32": _unsigned(4),
    "uint48": _unsigned(6),
    "number": Format(lambda data: int.from_bytes(data[:8]), _unsigned(4).encode),  # of any length (8.118)
    "digits": Format(_decode_digits, encode_tbcd),
    "address": Format(lambda data: unpack_address(data[:17]), pack_address),
    "plmn": _recurring(Plmn.decode, Plmn.encode),
    "cause": _recurring(Cause.decode, Cause.encode),
    "fteid": Format(Fteid.decode, Fteid.encode),
    "paa": Format(Paa.decode, Paa.encode),
    "twan": Format(TwanIdentifier.decode, TwanIdentifier.encode),
    "timer": Format(Seconds.decode, Seconds.encode),
    "capacity": Format(ApnCapacity.decode, ApnCapacity.encode),
    "subnet": Format(Subnet.decode, Subnet.encode),
    "ambr": _recurring(_decode_ambr, _encode_ambr),
    "qos": _recurring(_decode_qos, _encode_qos),
    "apn": _recurring(_decode_apn, _encode_apn),
    "indication": _recurring(_decode_indication, _encode_indication),
    "options": _recurring(_decode_options, _encode_options),
}

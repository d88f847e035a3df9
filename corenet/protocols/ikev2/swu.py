"""What TS 24.302 puts into IKEv2's payloads (7.2.2, 7.2.5 and 8.2.9)."""

from collections.abc import Iterable
from contextlib import suppress
from math import ceil, inf
from typing import NamedTuple

from corenet.identity import decode_tbcd, encode_tbcd, is_imei
from corenet.protocols.gtp.values import Paa, pack_address, unpack_address
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import Attribute, IdType, Notice
from corenet.protocols.ikev2.payloads import Config, IdResponder, Notify, Selector

EMERGENCY = IdResponder(IdType.FQDN, b"EMERGENCY")
DNS_SERVERS = (Attribute.INTERNAL_IP4_DNS, Attribute.INTERNAL_IP6_DNS)
PCSCFS = (Attribute.P_CSCF_IP4_ADDRESS, Attribute.P_CSCF_IP6_ADDRESS)
CATEGORIES = ("police", "ambulance", "fire", "marine", "mountain")  # by bit (TS 24.008 10.5.4.33)

_IMEI, _IMEISV = 1, 2
_TIMER_UNITS = (600, 3600, 36_000, 2, 30, 60, 1_152_000, inf)  # GPRS Timer 3 (TS 24.008 10.5.7.4a)


def device_identity(imei: str = "") -> Notify:
    """Without `imei`, the request for it."""
    value = bytes([_IMEISV if len(imei) == 16 else _IMEI]) + encode_tbcd(imei)
    return Notify(Notice.DEVICE_IDENTITY, len(value).to_bytes(2) + value)


def asks_for_imeisv(request: Notify) -> bool:
    return request.data[2:3] == bytes([_IMEISV])


def imei_in(message: Message) -> str | None:
    with suppress(ValueError):
        if (notify := message.notice(Notice.DEVICE_IDENTITY)) and is_imei(digits := decode_tbcd(notify.data[3:])):
            return digits
    return None


def back_off_timer(seconds: float) -> Notify:
    """Rounded up to what the format can hold."""
    unit = min(unit for unit in _TIMER_UNITS if seconds <= 31 * unit)
    count = 0 if unit == inf else ceil(seconds / unit)
    return Notify(Notice.BACKOFF_TIMER, bytes([1, _TIMER_UNITS.index(unit) << 5 | count]))


class CallNumbers(NamedTuple):
    """The emergency numbers of a country, each with its category's bits."""

    mcc: str | None
    numbers: tuple[tuple[str, int], ...]

    def notify(self) -> Notify:
        entries = b""
        for number, category in self.numbers:
            entry = bytes([category]) + encode_tbcd(number)
            entries += bytes([len(entry)]) + entry if len(entries) + len(entry) < 255 else b""
        return Notify(Notice.EMERGENCY_CALL_NUMBERS, encode_tbcd(self.mcc or "") + bytes([len(entries)]) + entries)

    @classmethod
    def read(cls, data: bytes) -> "CallNumbers":
        """Also the earlier form, which has no MCC. What cannot be read is left out."""
        mcc, numbers = None, []
        with suppress(ValueError):
            if len(data) > 2 and data[1] >= 0xF0:  # the filler after an MCC; no entry is that long
                mcc, data = decode_tbcd(data[:2]), data[2:]
            entries = data[1:]
            while len(entries) > 2 and 2 <= entries[0] < len(entries):
                numbers.append((decode_tbcd(entries[2 : 1 + entries[0]]), entries[1] & 0x1F))
                entries = entries[1 + entries[0] :]
        return cls(mcc, tuple(numbers))


def address_attributes(paa: Paa) -> list[tuple[int, bytes]]:
    """A zero address becomes an empty attribute, which asks for a new one."""
    ipv4, ipv6 = (pack_address(address) if address else None for address in (paa.ipv4, paa.ipv6))
    attributes: list[tuple[int, bytes]] = []
    if ipv4:
        attributes.append((Attribute.INTERNAL_IP4_ADDRESS, ipv4 if any(ipv4) else b""))
    if ipv6:
        attributes.append((Attribute.INTERNAL_IP6_ADDRESS, ipv6 + bytes([paa.prefix_length]) if any(ipv6) else b""))
    return attributes


def addresses_of(config: Config) -> Paa:
    ipv4 = [
        unpack_address(value) if len(value) == 4 else "0.0.0.0"
        for value in config.values(Attribute.INTERNAL_IP4_ADDRESS)
    ]
    ipv6 = config.values(Attribute.INTERNAL_IP6_ADDRESS)
    if ipv6 and len(ipv6[0]) in (16, 17):
        return Paa(next(iter(ipv4), None), unpack_address(ipv6[0][:16]), int.from_bytes(ipv6[0][16:]) or 64)
    return Paa(next(iter(ipv4), None), "::" if ipv6 else None, 0)


def servers_in(config: Config, attributes: Iterable[int]) -> list[str]:
    values = (value for attribute in attributes for value in config.values(attribute))
    return [unpack_address(value) for value in values if len(value) in (4, 16)]


def any_address(paa: Paa) -> tuple[Selector, ...]:
    """Of its families."""
    sizes = [size for size, address in ((4, paa.ipv4), (16, paa.ipv6)) if address]
    return tuple(Selector(bytes(size), b"\xff" * size) for size in sizes)


def own_addresses(paa: Paa) -> tuple[Selector, ...]:
    ipv4 = [Selector(pack_address(paa.ipv4), pack_address(paa.ipv4))] if paa.ipv4 else []
    prefix = pack_address(paa.ipv6)[:8] if paa.ipv6 else None
    return (*ipv4, *([Selector(prefix + bytes(8), prefix + b"\xff" * 8)] if prefix else []))

"""What TS 24.302 puts into IKEv2's payloads (7.2.2, 7.2.5, 8.2.4 and 8.2.9)."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from math import ceil, inf
from typing import NamedTuple

from corenet.protocols.gtp.values import Paa, pack_address, unpack_address
from corenet.protocols.identity import decode_tbcd, encode_tbcd, is_imei
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import CFG_REPLY, Attribute, IdType, Notice
from corenet.protocols.ikev2.payloads import Config, Delete, IdResponder, Notify, Selector

EMERGENCY = IdResponder(IdType.FQDN, b"EMERGENCY")
DNS_SERVERS = (Attribute.INTERNAL_IP4_DNS, Attribute.INTERNAL_IP6_DNS)
PCSCFS = (Attribute.P_CSCF_IP4_ADDRESS, Attribute.P_CSCF_IP6_ADDRESS)
CATEGORIES = ("police", "ambulance", "fire", "marine", "mountain")  # by bit (TS 24.008 10.5.4.33)

_IMEI, _IMEISV = _IDENTITY_TYPES = b"\x01", b"\x02"
_ROOM_FOR_NUMBERS = 55 - 7  # octets: the most for the payload, less its header, the MCC and the length (8.2.9.8)
_TIMER_UNITS = (600, 3600, 36_000, 2, 30, 60, 1_152_000, inf)  # GPRS Timer 3 (TS 24.008 10.5.7.4a)


def device_identity(imei: str = "") -> Notify:
    """The DEVICE_IDENTITY notification; without `imei`, the request for it."""
    value = (_IMEISV if len(imei) == 16 else _IMEI) + encode_tbcd(imei)
    return Notify(Notice.DEVICE_IDENTITY, len(value).to_bytes(2) + value)


def asks_for_imei(message: Message) -> bool:
    """Whether it has a request for DEVICE_IDENTITY, which names either type and has no value."""
    notify = message.notice(Notice.DEVICE_IDENTITY)
    return notify is not None and notify.data[2:] in _IDENTITY_TYPES


def imei_in(message: Message) -> str | None:
    notify = message.notice(Notice.DEVICE_IDENTITY)
    with suppress(ValueError):
        if notify and notify.data[2:3] in _IDENTITY_TYPES and is_imei(digits := decode_tbcd(notify.data[3:])):
            return digits
    return None


def back_off_timer(seconds: float) -> Notify:
    """The BACKOFF_TIMER notification, rounded up to what the format can hold."""
    unit = min(unit for unit in _TIMER_UNITS if seconds <= 31 * unit)
    count = 0 if unit == inf else ceil(seconds / unit)
    return Notify(Notice.BACKOFF_TIMER, bytes([1, _TIMER_UNITS.index(unit) << 5 | count]))


def back_off_in(message: Message) -> float | None:
    """The seconds in BACKOFF_TIMER; infinite for a timer that is deactivated."""
    notify = message.notice(Notice.BACKOFF_TIMER)
    if notify is None or len(notify.data) < 2:
        return None
    unit = _TIMER_UNITS[notify.data[1] >> 5]
    return unit if unit == inf else unit * (notify.data[1] & 0x1F)


def invalid_spi(request: Message, known: Collection[bytes]) -> Notify | None:
    """The error for a request that deletes child SAs, none of which is known (7.2.4.2 and 7.4.3.2)."""
    deletions = request.every(Delete)
    spis = [spi for deletion in deletions for spi in deletion.spis]
    return Notify(Notice.INVALID_SPI, b"".join(spis[:1])) if deletions and not set(known) & set(spis) else None


def liveness_attribute(seconds: float | None = None) -> tuple[int, bytes]:
    """The attribute with the liveness check period; without `seconds`, the UE's offer to take it from the ePDG."""
    return Attribute.TIMEOUT_PERIOD_FOR_LIVENESS_CHECK, b"" if seconds is None else ceil(seconds).to_bytes(4)


def liveness_in(config: Config) -> int | None:
    periods = (value for value in config.values(Attribute.TIMEOUT_PERIOD_FOR_LIVENESS_CHECK) if len(value) == 4)
    return int.from_bytes(next(periods, b"")) or None


class CallNumbers(NamedTuple):
    """The emergency numbers of a country, each with its category's bits."""

    mcc: str
    numbers: tuple[tuple[str, int], ...]

    @property
    def left_out(self) -> list[str]:
        """The numbers for which the payload has no room."""
        return self._fill()[1]

    def notify(self) -> Notify:
        entries, _ = self._fill()
        return Notify(Notice.EMERGENCY_CALL_NUMBERS, encode_tbcd(self.mcc) + bytes([len(entries)]) + entries)

    def _fill(self) -> tuple[bytes, list[str]]:
        entries, left_out = b"", []
        for number, category in self.numbers:
            entry = bytes([category]) + encode_tbcd(number)
            if len(entries) + 1 + len(entry) <= _ROOM_FOR_NUMBERS:
                entries += bytes([len(entry)]) + entry
            else:
                left_out.append(number)
        return entries, left_out

    @classmethod
    def read(cls, data: bytes) -> "CallNumbers | None":
        """Reads EMERGENCY_CALL_NUMBERS; None unless it has an MCC and a list (annex K.2.1).

        A number that is not all digits is left out.
        """
        if len(data) < 4 or data[2] != len(data) - 3:
            return None
        mcc, entries, numbers = f"{data[0] & 0xF:x}{data[0] >> 4:x}{data[1] & 0xF:x}", data[3:], []
        while entries and entries[0] < len(entries):
            with suppress(ValueError):
                numbers.append((decode_tbcd(entries[2 : 1 + entries[0]]), entries[1] & 0x1F))
            entries = entries[1 + entries[0] :]
        return cls(mcc, tuple(numbers)) if mcc.isdigit() else None


def address_attributes(paa: Paa) -> list[tuple[int, bytes]]:
    """The configuration attributes for a PAA. A zero address becomes an empty attribute, which asks for a new one."""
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
    if config.kind == CFG_REPLY and not ipv6:  # the prefix may come as a subnet (7.4.1.1)
        ipv6 = [value for value in config.values(Attribute.INTERNAL_IP6_SUBNET) if value[16:] == bytes([64])]
    if ipv6 and len(ipv6[0]) in (16, 17) and any(ipv6[0][:16]):
        return Paa(next(iter(ipv4), None), unpack_address(ipv6[0][:16]), int.from_bytes(ipv6[0][16:]) or 64)
    return Paa(next(iter(ipv4), None), "::" if ipv6 else None, 0)


def rejected_addresses(paa: Paa) -> bytes:
    """The data of PDN_CONNECTION_REJECTION. The text gives no layout, so it is the values of the UE's attributes."""
    return b"".join(value for _, value in address_attributes(paa))


def servers_in(config: Config, attributes: Iterable[int]) -> list[str]:
    values = (value for attribute in attributes for value in config.values(attribute))
    return [unpack_address(value) for value in values if len(value) in (4, 16)]


def any_address(paa: Paa) -> tuple[Selector, ...]:
    """Traffic selectors for every address of the PAA's families."""
    sizes = [size for size, address in ((4, paa.ipv4), (16, paa.ipv6)) if address]
    return tuple(Selector(bytes(size), b"\xff" * size) for size in sizes)


def own_addresses(paa: Paa) -> tuple[Selector, ...]:
    ipv4 = [Selector(pack_address(paa.ipv4), pack_address(paa.ipv4))] if paa.ipv4 else []
    prefix = pack_address(paa.ipv6)[:8] if paa.ipv6 else None
    return (*ipv4, *([Selector(prefix + bytes(8), prefix + b"\xff" * 8)] if prefix else []))

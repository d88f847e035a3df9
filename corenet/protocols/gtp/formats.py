"""What a format of an IE's value is, and the formats of the IEs that hold one number (TS 29.274 8)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pycrate_core.base import Uint8, Uint16, Uint32, Uint48
from pycrate_mobile import TS29274_GTPC as gtpc

from corenet.protocols.element_cache import LARGEST_KEPT
from corenet.protocols.gtp.instance_pool import InstancePool

MOST_KEPT = 128


class Flawed(ValueError):
    """A value that its clause forbids, though it is plain what it says."""

    def __init__(self, reason: str, legible: Any, is_short: bool = False) -> None:
        super().__init__(reason)
        self.legible, self.is_short = legible, is_short


class WithSpareBits(int):
    """A number beside which spare bits were set. The journal's `fields` has them in it."""

    nibble: int


@dataclass(frozen=True, slots=True)
class Format:
    """The decoder and the encoder of an IE's value."""

    decode: Callable[[bytes], Any]
    encode: Callable[[Any], bytes]


def recurring(decode: Callable[[bytes], Any], encode: Callable[[Any], bytes]) -> Format:
    """A format with caches, for one whose few values are sent again and again."""
    recall = lru_cache(MOST_KEPT)(decode)
    return Format(lambda data: (recall if len(data) <= LARGEST_KEPT else decode)(data), lru_cache(MOST_KEPT)(encode))


def _bare(ie_class: Any) -> Format:
    """The format for a class of pycrate that is the number itself."""
    pool = InstancePool(ie_class)
    return recurring(lambda data: pool.read(data)(), pool.write)


def _field(ie_class: Any) -> Format:
    """The format for a class of pycrate that has the number in `Val`."""
    pool = InstancePool(ie_class)
    return recurring(lambda data: pool.read(data)["Val"](), lambda value: pool.write({"Val": value}))


def _nibble(ie_class: Any, bits: int) -> Format:
    """The format of a number in the low `bits` of an octet.

    Spare bits are not read (7.7.8). A fault may set those that share the number's nibble.
    """
    pool = InstancePool(ie_class)

    def encode(value: int) -> bytes:
        if not 0 <= value <= 0xF:
            raise ValueError(f"{value} does not fit")
        return pool.write({"spare": value >> bits, "Val": value % (1 << bits)})

    def decode(data: bytes) -> Any:
        value, nibble = pool.read(data)["Val"](), data[0] & 0xF
        if value != nibble:
            value = WithSpareBits(value)
            value.nibble = nibble
        return value

    return recurring(decode, encode)


def _without_zero(plain: Format) -> Format:
    def decode(data: bytes) -> Any:
        if value := plain.decode(data):
            return value
        raise Flawed("the value 0 is reserved", 0)

    return Format(decode, plain.encode)


_INTEGER = InstancePool(gtpc.IntegerNumber)


def _decode_integer(data: bytes) -> Any:
    if not data:
        raise Flawed("it is empty", 0)
    if len(data) > 8:
        raise Flawed("it is longer than 8 octets", _INTEGER.read(data[:8])())
    return _INTEGER.read(data)()


def _encode_integer(value: int) -> bytes:
    """Encodes in two or four octets.

    pycrate's class writes the fewest octets that hold it. Maximum Wait Time must have two (8.118).
    """
    return UNSIGNED["uint16" if value <= 0xFFFF else "uint32"].encode(value)


INTEGER_NUMBER = Format(_decode_integer, _encode_integer)

# By the name of the format. They serve the IEs that are an octet of flags, which pycrate would take apart.
UNSIGNED = {
    "nibble": _nibble(gtpc.EBI, 4),
    "uint8": _bare(Uint8),
    "uint16": _bare(Uint16),
    "uint32": _bare(Uint32),
    "uint48": _bare(Uint48),
}

# By the type of the IE and the name of its format.
NUMBERS = {
    (3, "uint8"): _bare(gtpc.Recovery),
    (82, "uint8"): _without_zero(_field(gtpc.RATType)),
    (94, "uint32"): _field(gtpc.ChargingID),
    (99, "nibble"): _nibble(gtpc.PDNType, 3),
    (126, "uint16"): _field(gtpc.PortNumber),
    (127, "uint8"): _field(gtpc.APNRestriction),
    (128, "nibble"): _nibble(gtpc.SelectionMode, 2),
    (179, "uint32"): _field(gtpc.TWANIdentifierTimestamp),
    (182, "uint8"): _bare(gtpc.Metric),
    (183, "uint32"): _bare(gtpc.SequenceNumber),
    (188, "uint48"): _field(gtpc.MillisecondTimeStamp),
}

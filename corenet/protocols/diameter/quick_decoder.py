"""Octets to AVPs, where nothing is wrong with them. Most come again and again, so each is kept by its octets."""

import re
import struct
from typing import Any

from corenet.protocols.diameter.datatypes import DECODE_ERRORS, GROUPED, OCTETS
from corenet.protocols.diameter.decoder import MAX_NESTING
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import AVP_MANDATORY_BIT, AVP_VENDOR_BIT, AvpValues, RawAvp
from corenet.protocols.diameter.shared import MOST_AVPS_KEPT, SharedGroup

_HEADER, _VENDOR_HEADER = struct.Struct(">IBxH"), struct.Struct(">IBxHI")  # the length's first octet is 0

Avp = tuple[str, Any]  # the name and the value


def _pattern_for(high_octet: int) -> bytes:
    """The last two octets of an AVP's length, and as many more as that length and the padding call for."""
    choices = [
        rb"[\x%02x-\x%02x].{%d}" % (max(low - 3, 0 if high_octet else 8), min(low, 255), (high_octet << 8) + low - 8)
        for low in range(0 if high_octet else 8, 257, 4)
    ]
    return rb"\x%02x(?:%b)" % (high_octet, b"|".join(choices))


# Several times as fast as a loop. From an AVP that is cut short or has 512 octets or more, the rest is one empty piece.
_cut = re.compile(rb"(.{5}\x00(?:%b|%b))|.+" % (_pattern_for(0), _pattern_for(1)), re.DOTALL).findall


class Unusual(Exception):
    """It is left to `AvpDecoder`, which can say what is wrong."""


class QuickDecoder(dict[bytes, Avp]):
    __slots__ = ("_definitions",)

    def __init__(self, dictionary: Dictionary) -> None:
        self._definitions = dictionary.avps_by_code

    def decode(self, data: bytes, offset: int) -> tuple[AvpValues, bool]:
        """And whether one of them repeats. Raises Unusual."""
        avps = [*map(self.__getitem__, _pieces_of(data, offset))]
        values = dict(avps)
        return (values, False) if len(values) == len(avps) else (_with_lists(avps), True)

    def __missing__(self, octets: bytes, depth: int = 0) -> Avp:
        if octets[4] & AVP_VENDOR_BIT and len(octets) >= _VENDOR_HEADER.size:
            (code, flags, length, vendor), start = _VENDOR_HEADER.unpack_from(octets), 12
        else:
            (code, flags, length), vendor, start = _HEADER.unpack_from(octets), 0, 8
        avp, payload = self._definitions.get((code, vendor)), octets[start:length]
        if flags & AVP_VENDOR_BIT and length < 12:
            raise Unusual
        if avp is None:
            if flags & AVP_MANDATORY_BIT:
                raise Unusual
            raw = RawAvp(code, vendor, flags, payload)
            return raw.key, raw
        data_type = avp.type
        if avp.needs_m_bit and not flags & AVP_MANDATORY_BIT:
            raise Unusual
        if data_type is OCTETS:  # these hold EAP and keys, and are not kept
            return avp.name, payload
        if data_type is GROUPED:
            members = self._members(payload, depth + 1)
            value = members if depth else SharedGroup(members)
        elif data_type.size and data_type.size != len(payload):
            raise Unusual
        else:
            try:
                value = data_type.decode(payload)
            except DECODE_ERRORS:
                raise Unusual from None
        if not depth:
            if len(self) >= MOST_AVPS_KEPT:
                self.clear()
            self[octets] = avp.name, value
        return avp.name, value

    def _members(self, payload: bytes, depth: int) -> AvpValues:
        if depth > MAX_NESTING:
            raise Unusual
        avps = [self.__missing__(piece, depth) for piece in _pieces_of(payload, 0)]
        values = dict(avps)
        return values if len(values) == len(avps) else _with_lists(avps)


def _pieces_of(data: bytes, offset: int) -> list[bytes]:
    pieces: list[bytes] = _cut(data, offset)
    if pieces and not pieces[-1]:
        raise Unusual
    return pieces


def _with_lists(avps: list[Avp]) -> AvpValues:
    by_name: dict[str, list[Any]] = {}
    for name, value in avps:
        by_name.setdefault(name, []).append(value)
    return {name: values if len(values) > 1 else values[0] for name, values in by_name.items()}

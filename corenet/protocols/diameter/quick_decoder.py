"""Octets to AVPs, where nothing is wrong with them."""

import struct
from typing import Any

from corenet.protocols.diameter.datatypes import DECODE_ERRORS, GROUPED, OCTETS
from corenet.protocols.diameter.decoder import MAX_NESTING
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import AVP_MANDATORY_BIT, AVP_VENDOR_BIT, AvpValues, RawAvp
from corenet.protocols.diameter.shared import MOST_AVPS_KEPT, SharedGroup
from corenet.protocols.recurring import Element, Elements, Misfit, Unusual

_header_in = struct.Struct(">II").unpack_from


class QuickDecoder(Elements):
    __slots__ = ("_definitions",)

    def __init__(self, dictionary: Dictionary) -> None:
        super().__init__(MOST_AVPS_KEPT)
        self._definitions = dictionary.avps_by_code

    def decode(self, data: bytes, offset: int, command: int) -> tuple[AvpValues, bool]:
        """And whether one of them repeats. Raises Unusual."""
        avps = self.read_all(data, offset, (command, len(data)))
        values = _by_name(avps)
        return values, len(values) < len(avps)

    def size_at(self, data: bytes, offset: int) -> int:
        return max(8, int.from_bytes(data[offset + 5 : offset + 8]) + 3 & ~3)

    def __missing__(self, octets: bytes, depth: int = 0) -> Element:
        code, flags_and_length = _header_in(octets)
        flags, length = flags_and_length >> 24, flags_and_length & 0xFFFFFF
        start, vendor = (12, int.from_bytes(octets[8:12])) if flags & AVP_VENDOR_BIT else (8, 0)
        if length < start or length + 3 & ~3 != len(octets):
            raise Misfit
        avp, payload = self._definitions.get((code, vendor)), octets[start:length]
        if avp is None:
            if flags & AVP_MANDATORY_BIT:
                raise Unusual
            raw = RawAvp(code, vendor, flags, payload)
            return raw.key, raw
        if avp.needs_m_bit and not flags & AVP_MANDATORY_BIT:
            raise Unusual
        if (data_type := avp.type) is OCTETS:  # these hold EAP and keys, and are not kept
            return avp.name, payload
        if data_type is GROUPED:
            members = self._members(payload, depth + 1)
            value = members if depth else SharedGroup(members)
        elif len(payload) != data_type.size and (data_type.size or len(payload) > data_type.longest):
            raise Unusual
        else:
            try:
                value = data_type.decode(payload)
            except DECODE_ERRORS:
                raise Unusual from None
        return (avp.name, value) if depth else self.keep(octets, (avp.name, value))

    def _members(self, payload: bytes, depth: int) -> AvpValues:
        if depth > MAX_NESTING:
            raise Unusual
        return _by_name([self.__missing__(piece, depth) for piece in self.cut(payload, 0)])


def _by_name(avps: list[Element]) -> AvpValues:
    """Those that repeat become a list."""
    if len(plain := dict(avps)) == len(avps):
        return plain
    by_name: dict[str, list[Any]] = {}
    for name, value in avps:
        by_name.setdefault(name, []).append(value)
    return {name: values if len(values) > 1 else values[0] for name, values in by_name.items()}

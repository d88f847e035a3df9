"""A fast path behind `codec.decode`, for the AVPs of a message with which nothing is wrong.

It saves 6% of an attach's instructions. tests/protocols/test_quick_decoders.py holds it to `decoder`.
"""

import struct
from typing import Any

from corenet.protocols.diameter.datatypes import DECODE_ERRORS, GROUPED, OCTETS, DataType
from corenet.protocols.diameter.decoder import MAX_NESTING
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import AVP_MANDATORY_BIT, AVP_VENDOR_BIT, AvpValues, RawAvp
from corenet.protocols.diameter.shared_groups import MOST_AVPS_KEPT, SharedGroup
from corenet.protocols.element_cache import Element, ElementCache, NeedsPlainDecoder, NotOneElement

_header_in = struct.Struct(">II").unpack_from

_Form = tuple[str, DataType | None, slice]  # the name, the type unless it is unknown, and where the payload is


def read(data: bytes, offset: int, application_id: int, command: int, dictionary: Dictionary) -> AvpValues | None:
    """The AVPs of a message, or None if they are left to the plain decoder."""
    if (decoder := dictionary.quick_decoders.get(application_id)) is None:
        if (application := dictionary.applications_by_id.get(application_id)) is None:
            return None
        decoder = dictionary.quick_decoders[application_id] = QuickDecoder(dictionary, application.clear_m_bit)
    try:
        return _by_name(decoder.read_all(data, offset, (command, len(data))))
    except NeedsPlainDecoder:
        return None


class QuickDecoder(ElementCache):
    """The recent AVPs of one application, which may clear the M bit on some AVPs."""

    __slots__ = ("_clear_m_bit", "_definitions", "_forms")

    def __init__(self, dictionary: Dictionary, clear_m_bit: frozenset[str]) -> None:
        super().__init__(MOST_AVPS_KEPT)
        self._definitions, self._clear_m_bit = dictionary.avps_by_code, clear_m_bit
        self._forms: dict[tuple[bytes, int], _Form] = {}  # by the header and the size, which were found sound

    def size_at(self, data: bytes, offset: int) -> int:
        return max(8, int.from_bytes(data[offset + 5 : offset + 8]) + 3 & ~3)

    def __missing__(self, octets: bytes, depth: int = 0) -> Element:
        key = octets[: 12 if octets[4] & AVP_VENDOR_BIT else 8], len(octets)
        name, data_type, payload = self._forms.get(key) or self._form_of(*key)
        if data_type is OCTETS:  # these hold EAP and keys, and are not kept
            return name, octets[payload]
        if data_type is None:
            return name, RawAvp(*_read_header(octets)[:3], octets[payload])
        if data_type is GROUPED:
            members = self._members(octets[payload], depth + 1)
            value = members if depth else SharedGroup(members)
        else:
            try:
                value = data_type.decode(octets[payload])
            except DECODE_ERRORS:
                raise NeedsPlainDecoder from None
        return (name, value) if depth else self.keep(octets, (name, value))

    def _form_of(self, header: bytes, size: int) -> _Form:
        code, vendor, flags, length = _read_header(header)
        start = 12 if flags & AVP_VENDOR_BIT else 8
        if length < start or length + 3 & ~3 != size:
            raise NotOneElement
        if (avp := self._definitions.get((code, vendor))) is None:
            if flags & AVP_MANDATORY_BIT:
                raise NeedsPlainDecoder
            return RawAvp(code, vendor, flags, b"").key, None, slice(start, length)
        fits = length - start == avp.type.size if avp.type.size else length - start <= avp.type.longest
        if not fits or (avp.needs_m_bit and not flags & AVP_MANDATORY_BIT and avp.name not in self._clear_m_bit):
            raise NeedsPlainDecoder
        if len(self._forms) >= MOST_AVPS_KEPT:
            self._forms.clear()
        form = self._forms[header, size] = avp.name, avp.type, slice(start, length)
        return form

    def _members(self, payload: bytes, depth: int) -> AvpValues:
        if depth > MAX_NESTING:
            raise NeedsPlainDecoder
        return _by_name([self.__missing__(piece, depth) for piece in self.cut(payload, 0)])


def _read_header(octets: bytes) -> tuple[int, int, int, int]:
    """The code, the vendor, the flags and the length."""
    code, flags_and_length = _header_in(octets)
    flags = flags_and_length >> 24
    return code, int.from_bytes(octets[8:12]) if flags & AVP_VENDOR_BIT else 0, flags, flags_and_length & 0xFFFFFF


def _by_name(avps: list[Element]) -> AvpValues:
    """The values by name. Those of an AVP that repeats become a list."""
    if len(plain := dict(avps)) == len(avps):
        return plain
    by_name: dict[str, list[Any]] = {}
    for name, value in avps:
        by_name.setdefault(name, []).append(value)
    return {name: values if len(values) > 1 else values[0] for name, values in by_name.items()}

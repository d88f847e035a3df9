"""Octets to AVPs (RFC 6733 4.1). It reads all that can be read, and notes what is wrong."""

import struct
from typing import Any

from corenet.protocols.diameter import results
from corenet.protocols.diameter.datatypes import DECODE_ERRORS, GROUPED
from corenet.protocols.diameter.dictionary import AvpDefinition, Dictionary
from corenet.protocols.diameter.message import AVP_MANDATORY_BIT, AVP_VENDOR_BIT, AvpValues, Defect, RawAvp

MAX_NESTING = 16

_MAX_DEFECTS = 16
_HEADER = struct.Struct(">III")  # with the vendor, which may not be there
_ROOM_FOR_A_HEADER = bytes(_HEADER.size)


def example_of(avp: AvpDefinition) -> RawAvp:
    """The AVP with a zero-filled value of the least length, which stands for it in Failed-AVP (RFC 6733 7.5)."""
    data = b"\0\1" + bytes(4) if avp.type.name == "Address" else bytes(avp.type.size or 0)
    return RawAvp(avp.code, avp.vendor, AVP_MANDATORY_BIT if avp.mandatory else 0, data)


class AvpDecoder:
    """Reads the AVPs of one message, and gathers its defects."""

    __slots__ = ("_clear_m_bit", "_definitions", "defects", "lacking_m_bit")

    def __init__(self, dictionary: Dictionary, clear_m_bit: frozenset[str]) -> None:
        self._definitions, self._clear_m_bit = dictionary.avps_by_code, clear_m_bit
        self.defects: tuple[Defect, ...] = ()
        self.lacking_m_bit: tuple[str, ...] = ()

    def decode(self, data: bytes, offset: int = 0, parents: tuple[str, ...] = ()) -> AvpValues:
        values: AvpValues = {}
        end, padded = len(data), data + _ROOM_FOR_A_HEADER
        while offset < end:
            avp = self._read(padded, offset, end, parents)
            if avp is None:
                break
            name, value, length = avp
            offset += length + 3 & ~3
            if name not in values:
                values[name] = value
            elif type(values[name]) is list:
                values[name].append(value)
            else:
                values[name] = [values[name], value]
        return values

    def _read(self, data: bytes, offset: int, end: int, parents: tuple[str, ...]) -> tuple[str, Any, int] | None:
        """The name, the value and the length. None if the framing is broken."""
        code, flags_and_length, vendor = _HEADER.unpack_from(data, offset)
        flags, length, header_size = flags_and_length >> 24, flags_and_length & 0xFFFFFF, 12
        if not flags & AVP_VENDOR_BIT:
            header_size, vendor = 8, 0
        avp = self._definitions.get((code, vendor))
        if not header_size <= length <= end - offset:
            self._broken_framing(avp, RawAvp(code, vendor, flags, b""), length, end - offset, parents)
            return None
        payload = data[offset + header_size : offset + length]
        if avp is None or (value := self._value(avp, payload, parents)) is None:
            raw = RawAvp(code, vendor, flags, payload)
            self._unreadable(avp, raw, parents)
            return raw.key, raw, length
        if avp.needs_m_bit and not flags & AVP_MANDATORY_BIT and avp.name not in self._clear_m_bit:
            self.lacking_m_bit += (avp.name,) * (avp.name not in self.lacking_m_bit)
        return avp.name, value, length

    def _value(self, avp: AvpDefinition, payload: bytes, parents: tuple[str, ...]) -> Any:
        data_type = avp.type
        if data_type is GROUPED:
            return self.decode(payload, 0, (*parents, avp.name)) if len(parents) < MAX_NESTING else None
        if len(payload) != data_type.size and (data_type.size or len(payload) > data_type.longest):
            return None
        try:
            return data_type.decode(payload)
        except DECODE_ERRORS:
            return None

    def _unreadable(self, avp: AvpDefinition | None, raw: RawAvp, parents: tuple[str, ...]) -> None:
        if avp is None:
            if raw.flags & AVP_MANDATORY_BIT:
                reason = f"{raw.key} is unknown and has the M bit set"
                self._note(Defect(results.AVP_UNSUPPORTED, reason, "RFC 6733 4.1"), raw, parents)
            return
        data_type, result, payload = avp.type, results.INVALID_AVP_VALUE, raw.data
        if data_type is GROUPED:
            reason, payload = f"grouped AVPs are nested more than {MAX_NESTING} deep", b""
        elif data_type.size not in (None, len(payload)):
            result = results.INVALID_AVP_LENGTH
            reason = f"{avp.name} holds {len(payload)} octets, but an {data_type.name} has {data_type.size}"
            payload = example_of(avp).data
        else:
            reason = f"{avp.name} is not a valid {data_type.name}, or is too long"
        self._note(Defect(result, reason, "RFC 6733 7.1.5", within=avp.name), raw._replace(data=payload), parents)

    def _broken_framing(
        self, avp: AvpDefinition | None, header: RawAvp, length: int, left: int, parents: tuple[str, ...]
    ) -> None:
        problem = f"only {left} octets are left" if length > left else "that is less than its header"
        reason = f"{avp.name if avp else header.key} has length {length}, but {problem}"
        offender = header._replace(data=example_of(avp).data) if avp else header
        self._note(Defect(results.INVALID_AVP_LENGTH, reason, "RFC 6733 7.1.5"), offender, parents)

    def _note(self, defect: Defect, offender: RawAvp, parents: tuple[str, ...]) -> None:
        within = parents[0] if parents else defect.within
        if len(self.defects) >= _MAX_DEFECTS and (within is not None or self.defects[-1].within is None):
            return
        failed: AvpValues = {offender.key: offender}
        for parent in reversed(parents[: MAX_NESTING - 2]):
            failed = {parent: failed}
        self.defects += (defect._replace(failed_avp=failed, within=within),)

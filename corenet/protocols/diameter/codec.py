"""Diameter messages to octets and back (RFC 6733 3 and 4.1).

The framing is ours because python-diameter's accepts wrong lengths and cannot say which AVP was at fault.
"""

import struct
from collections.abc import Iterator
from typing import Any

from corenet.protocols.diameter import results
from corenet.protocols.diameter.datatypes import DECODE_ERRORS, GROUPED
from corenet.protocols.diameter.dictionary import AvpDefinition, Dictionary
from corenet.protocols.diameter.message import AVP_MANDATORY_BIT, AVP_VENDOR_BIT, AvpValues, Defect, Message, RawAvp
from corenet.protocols.diameter.shared import SharedGroup

HEADER_SIZE = 20
MAX_NESTING = 16
_MAX_DEFECTS = 16
_VERSION = 1
_HEADER = struct.Struct(">IIIII")
_AVP_HEADER = struct.Struct(">II")
_VENDOR_AVP_HEADER = struct.Struct(">III")
_PADDING = (b"", bytes(3), bytes(2), bytes(1))  # by the length, modulo 4


def encode(message: Message, dictionary: Dictionary) -> bytes:
    if message.wire is not None:
        return message.wire
    application = dictionary.applications_by_id.get(message.application_id)
    body = _encode_avps(message.values, dictionary.avps, application.clear_m_bit if application else frozenset())
    header = _HEADER.pack(
        _VERSION << 24 | HEADER_SIZE + len(body),
        message.flags << 24 | message.command_code,
        message.application_id,
        message.hop_by_hop,
        message.end_to_end,
    )
    return header + body


def _encode_avps(values: AvpValues, avps: dict[str, AvpDefinition], clear_m_bit: frozenset[str]) -> bytes:
    parts: list[bytes] = []
    for name, value in values.items():
        if value is None:
            continue
        for item in value if value.__class__ is list else (value,):
            if item.__class__ is RawAvp:
                code, vendor, flags, data = item
            else:
                avp = avps[name]
                code, vendor = avp.code, avp.vendor
                flags = AVP_MANDATORY_BIT if avp.mandatory and name not in clear_m_bit else 0
                if avp.type is not GROUPED:
                    data = avp.type.encode(item)
                elif item.__class__ is not SharedGroup:
                    data = _encode_avps(item, avps, clear_m_bit)
                elif clear_m_bit in item.encodings:
                    data = item.encodings[clear_m_bit]
                else:
                    data = item.encodings[clear_m_bit] = _encode_avps(item, avps, clear_m_bit)
            size = len(data)
            if vendor or flags & AVP_VENDOR_BIT:
                header = _VENDOR_AVP_HEADER.pack(code, (flags | AVP_VENDOR_BIT) << 24 | size + 12, vendor)
            else:
                header = _AVP_HEADER.pack(code, flags << 24 | size + 8)
            parts += (header, data, _PADDING[size & 3])
    return b"".join(parts)


def decode(data: bytes, dictionary: Dictionary) -> Message:
    """Reads all that can be read of at least a header. What is wrong goes into `defects`; it never raises."""
    _, command, application_id, hop_by_hop, end_to_end = _HEADER.unpack_from(data)
    reader = _AvpReader(dictionary)
    values = reader.read(data[HEADER_SIZE:], ())
    flaws = tuple(reader.defects), tuple(reader.lacking_m_bit)
    return Message(application_id, command & 0xFFFFFF, command >> 24, values, hop_by_hop, end_to_end, data, *flaws)


def example_of(avp: AvpDefinition) -> RawAvp:
    """The AVP with a zero-filled value of the least length, which stands for it in Failed-AVP (RFC 6733 7.5)."""
    data = b"\0\1" + bytes(4) if avp.type.name == "Address" else bytes(avp.type.size or 0)
    return RawAvp(avp.code, avp.vendor, AVP_MANDATORY_BIT if avp.mandatory else 0, data)


class _AvpReader:
    def __init__(self, dictionary: Dictionary) -> None:
        self._definitions = dictionary.avps_by_code
        self.defects: list[Defect] = []
        self.lacking_m_bit: dict[str, None] = {}

    def read(self, data: bytes, parents: tuple[str, ...]) -> AvpValues:
        values: AvpValues = {}
        offset, end, definitions, unpack = 0, len(data), self._definitions, _VENDOR_AVP_HEADER.unpack_from
        data += bytes(12)  # so that a header can be unpacked wherever it starts
        while offset < end:
            code, flags_and_length, vendor = unpack(data, offset)
            flags, length, header_size = flags_and_length >> 24, flags_and_length & 0xFFFFFF, 12
            if not flags & AVP_VENDOR_BIT:
                header_size, vendor = 8, 0
            avp = definitions.get((code, vendor))
            if not header_size <= length <= end - offset:
                self._broken_framing(avp, RawAvp(code, vendor, flags, b""), length, end - offset, parents)
                break
            payload = data[offset + header_size : offset + length]
            offset += length + 3 & ~3

            value: Any = None
            if avp is not None:
                data_type, size = avp.type, length - header_size
                if data_type is GROUPED:
                    value = self.read(payload, (*parents, avp.name)) if len(parents) < MAX_NESTING else None
                elif size == data_type.size or (data_type.size is None and size <= data_type.longest):
                    try:
                        value = data_type.decode(payload)
                    except DECODE_ERRORS:
                        value = None
            if avp is None or value is None:
                value = RawAvp(code, vendor, flags, payload)
                name = value.key
                self._unreadable(avp, value, parents)
            else:
                name = avp.name
                if avp.needs_m_bit and not flags & AVP_MANDATORY_BIT:
                    self.lacking_m_bit[name] = None
            if name not in values:
                values[name] = value
            elif values[name].__class__ is list:
                values[name].append(value)
            else:
                values[name] = [values[name], value]
        return values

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
        self.defects.append(defect._replace(failed_avp=failed, within=within))


class FramingLost(Exception):
    """The stream cannot be cut into messages any more. `header` is the one that broke it."""

    def __init__(self, header: Message, defect: Defect) -> None:
        super().__init__(defect.reason)
        self.header = header
        self.defect = defect


class StreamReader:
    """Cuts a byte stream into messages by the length in each header."""

    def __init__(self, dictionary: Dictionary, max_size: int) -> None:
        self._dictionary = dictionary
        self._max_size = max_size
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def messages(self) -> Iterator[Message]:
        buffer = self._buffer
        while len(buffer) >= HEADER_SIZE:
            length = int.from_bytes(buffer[1:4])
            if defect := self._header_defect(buffer[0], length):
                raise FramingLost(decode(bytes(buffer[:HEADER_SIZE]), self._dictionary), defect)
            if len(buffer) < length:
                return
            data = bytes(buffer[:length])
            del buffer[:length]
            yield decode(data, self._dictionary)

    def _header_defect(self, version: int, length: int) -> Defect | None:
        if version != _VERSION:
            return Defect(results.UNSUPPORTED_VERSION, f"the header has version {version}, not 1", "RFC 6733 3")
        if length % 4 or not HEADER_SIZE <= length <= self._max_size:
            reason = f"the message length {length} is not a multiple of 4 from {HEADER_SIZE} to {self._max_size}"
            return Defect(results.INVALID_MESSAGE_LENGTH, reason, "RFC 6733 3")
        return None

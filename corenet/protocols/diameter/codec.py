"""Diameter messages to octets and back (RFC 6733 3 and 4.1).

The framing is ours because python-diameter's accepts wrong lengths and cannot say which AVP was at fault.
"""

import struct
from collections.abc import Iterator

from corenet.protocols.diameter import results
from corenet.protocols.diameter.datatypes import DECODE_ERRORS, GROUPED
from corenet.protocols.diameter.dictionary import AvpDefinition, Dictionary
from corenet.protocols.diameter.message import AVP_MANDATORY_BIT, AVP_VENDOR_BIT, AvpValues, Defect, Message, RawAvp

HEADER_SIZE = 20
MAX_NESTING = 16
_MAX_DEFECTS = 16
_VERSION = 1
_HEADER = struct.Struct(">IIIII")
_AVP_HEADER = struct.Struct(">II")
_VENDOR_AVP_HEADER = struct.Struct(">III")


def encode(message: Message, dictionary: Dictionary) -> bytes:
    if message.wire is not None:
        return message.wire
    application = dictionary.applications_by_id.get(message.application_id)
    body = _encode_avps(message.values, dictionary, application.clear_m_bit if application else frozenset())
    header = _HEADER.pack(
        _VERSION << 24 | HEADER_SIZE + len(body),
        message.flags << 24 | message.command_code,
        message.application_id,
        message.hop_by_hop,
        message.end_to_end,
    )
    return header + body


def _encode_avps(values: AvpValues, dictionary: Dictionary, clear_m_bit: frozenset[str]) -> bytes:
    parts = []
    for name, value in values.items():
        if value is None:
            continue
        for item in value if value.__class__ is list else (value,):
            if item.__class__ is RawAvp:
                code, vendor, flags, data = item
            else:
                avp = dictionary.avps[name]
                code, vendor = avp.code, avp.vendor
                flags = AVP_MANDATORY_BIT if avp.mandatory and name not in clear_m_bit else 0
                data = _encode_avps(item, dictionary, clear_m_bit) if avp.type is GROUPED else avp.type.encode(item)
            if vendor or flags & AVP_VENDOR_BIT:
                parts.append(_VENDOR_AVP_HEADER.pack(code, (flags | AVP_VENDOR_BIT) << 24 | len(data) + 12, vendor))
            else:
                parts.append(_AVP_HEADER.pack(code, flags << 24 | len(data) + 8))
            parts.append(data + bytes(-len(data) % 4))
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
        offset, end = 0, len(data)
        while offset < end:
            code, flags_and_length, vendor = _VENDOR_AVP_HEADER.unpack(data[offset : offset + 12].ljust(12, b"\0"))
            flags, length = flags_and_length >> 24, flags_and_length & 0xFFFFFF
            header_size, vendor = (12, vendor) if flags & AVP_VENDOR_BIT else (8, 0)
            avp = self._definitions.get((code, vendor))
            if not header_size <= length <= end - offset:
                self._broken_framing(avp, RawAvp(code, vendor, flags, b""), length, end - offset, parents)
                break
            payload = data[offset + header_size : offset + length]
            offset += length + -length % 4

            if avp is None or (value := self._value(avp, flags, payload, parents)) is None:
                value = RawAvp(code, vendor, flags, payload)
                name = value.key
                if avp is None and flags & AVP_MANDATORY_BIT:
                    reason = f"{name} is unknown and has the M bit set"
                    self._note(Defect(results.AVP_UNSUPPORTED, reason, "RFC 6733 4.1"), value, parents)
            else:
                name = avp.name
                if avp.needs_m_bit and not flags & AVP_MANDATORY_BIT:
                    self.lacking_m_bit[name] = None
            earlier = values.setdefault(name, values)
            if earlier is values:
                values[name] = value
            elif earlier.__class__ is list:
                earlier.append(value)
            else:
                values[name] = [earlier, value]
        return values

    def _value(self, avp: AvpDefinition, flags: int, payload: bytes, parents: tuple[str, ...]) -> object:
        data_type, result = avp.type, results.INVALID_AVP_VALUE
        if data_type is GROUPED:
            if len(parents) < MAX_NESTING:
                return self.read(payload, (*parents, avp.name))
            reason, payload = f"grouped AVPs are nested more than {MAX_NESTING} deep", b""
        elif data_type.size not in (None, len(payload)):
            result = results.INVALID_AVP_LENGTH
            reason = f"{avp.name} holds {len(payload)} octets, but an {data_type.name} has {data_type.size}"
            payload = example_of(avp).data
        else:
            try:
                return data_type.decode(payload)
            except DECODE_ERRORS:
                reason = f"{avp.name} is not a valid {data_type.name}, or is too long"
        defect = Defect(result, reason, "RFC 6733 7.1.5", within=avp.name)
        self._note(defect, RawAvp(avp.code, avp.vendor, flags, payload), parents)
        return None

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

"""GTPv2-C messages to octets and back (TS 29.274 5.1, 7.7 and 8.2)."""

import struct
from typing import Any

from corenet.protocols.gtp import quick_decoder
from corenet.protocols.gtp.dictionary import (
    EMPTY_LAYOUT,
    MESSAGES_BY_NUMBER,
    Layout,
    MessageType,
    Role,
    unexpected_role,
)
from corenet.protocols.gtp.formats import Flawed
from corenet.protocols.gtp.instance_pool import TooShort
from corenet.protocols.gtp.message import UNREADABLE, Defect, IeValues, Message, RawIe
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause

VERSION = 2
_PIGGYBACKED, _HAS_TEID, _HAS_PRIORITY = 0x10, 0x08, 0x04
_MAX_NESTING = 3
_MAX_IES = 512
_MAX_OCTETS_READ, _MOST_READ_OF_ONE = 4096, 256  # of values; pycrate takes up to 10 microseconds for each
_COST_OF_A_FAILURE = 32  # as so many octets, for the instance that is made anew
_OF_VARIABLE_LENGTH = frozenset((1, 2, 3, 71, 74, 75, 76, 78, 79, 84, 187, 255))  # table 8.1-1
_MISSING = (Causes.MANDATORY_IE_MISSING, Causes.CONDITIONAL_IE_MISSING)
_IE_HEADER = struct.Struct(">BHB")
_SHORT_HEADER = struct.Struct(">BBHI")
_USUAL_HEADER = struct.Struct(">BBHII")  # with a TEID; the last word holds the sequence number and the priority


class NotGtpV2(Exception):
    def __init__(self, reason: str, clause: str, version: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.clause, self.version = reason, clause, version


def encode(message: Message) -> bytes:
    if message.wire is not None:
        return message.wire
    body, number, last = _encode_ies(message.ies, message.type.layout), message.type.number, message.sequence << 8
    if message.teid is None:
        return _SHORT_HEADER.pack(VERSION << 5, number, 4 + len(body), last) + body
    flags = VERSION << 5 | _HAS_TEID
    if message.priority is not None:
        flags, last = flags | _HAS_PRIORITY, last | message.priority << 4
    return _USUAL_HEADER.pack(flags, number, 8 + len(body), message.teid, last) + body


def _encode_ies(ies: IeValues, layout: Layout) -> bytes:
    parts: list[bytes] = []
    for name, value in ies.items():
        if value is None:
            continue
        if type(value) is list:
            parts += [_encode_ies({name: item}, layout) for item in value]
        elif type(value) is RawIe:
            parts += (_IE_HEADER.pack(value.type, len(value.data), value.instance), value.data)
        else:
            role = layout.by_name.get(name) or layout.named(name)
            data = role.format.encode(value) if role.format else _encode_ies(value, role.members)
            parts.append(_IE_HEADER.pack(role.type, len(data), role.instance) + data)
    return b"".join(parts)


def body_of(message: Message) -> bytes:
    """The octets of its IEs, without a message that is piggybacked on it. None are known if it is not GTPv2."""
    data = encode(message)
    header_size, length = _header_size(data), int.from_bytes(data[2:4]) + 4
    if len(data) < header_size or data[0] >> 5 != VERSION:
        return b""
    return data[header_size : length if data[0] & _PIGGYBACKED and length >= header_size else None]


def _header_size(data: bytes) -> int:
    return 12 if data and data[0] >> 5 == VERSION and data[0] & _HAS_TEID else 8


def decode(data: bytes) -> Message:
    """Reads all that can be read; what is wrong goes into `defects`. Raises only if there is no GTPv2 header."""
    header_size = _header_size(data)
    if len(data) < header_size:
        raise NotGtpV2(f"{len(data)} octets are less than a GTPv2-C header", "TS 29.274 7.7.3")
    flags, number, length = data[0], data[1], int.from_bytes(data[2:4]) + 4
    if flags >> 5 != VERSION:
        raise NotGtpV2(f"the header has version {flags >> 5}, not 2", "TS 29.274 7.7.2", flags >> 5)
    message_type = MESSAGES_BY_NUMBER.get(number) or MessageType(
        f"message type {number}", number, "", None, EMPTY_LAYOUT
    )

    defects, has_strays = [], False
    if length != len(data) and not (flags & _PIGGYBACKED and header_size <= length < len(data)):
        reason = f"the header announces {length} octets, but {len(data)} came"
        defects.append(Defect(Cause(Causes.INVALID_LENGTH), reason, "TS 29.274 7.7.3"))
        length = len(data)
    if (ies := quick_decoder.read(number, data[header_size:length])) is None:
        reader = _IeReader(message_type.clause)
        ies, has_strays = reader.read(data[header_size:length], message_type.layout, 0), reader.has_strays
        is_rejection = message_type.response is None and _rejects(ies)
        defects += [d for d in sorted(reader.defects, key=_priority) if not (is_rejection and d.cause.code in _MISSING)]
    return Message(
        message_type,
        ies,
        int.from_bytes(data[4:8]) if flags & _HAS_TEID else None,
        int.from_bytes(data[header_size - 4 : header_size - 1]),
        data[11] >> 4 if flags & _HAS_TEID and flags & _HAS_PRIORITY else None,
        data,
        tuple(defects),
        has_strays,
    )


def _rejects(ies: IeValues) -> bool:
    """Whether a response or a Bearer Context is a rejection, which need hold nothing else (6.1.1)."""
    return isinstance(cause := ies.get("Cause"), Cause) and cause.code >= Causes.CONTEXT_NOT_FOUND


def _priority(defect: Defect) -> int:
    """7.7.1: a missing IE comes before a wrong length, and that before a wrong value."""
    return 0 if defect.cause.code in _MISSING else 1 if defect.cause.code == Causes.INVALID_LENGTH else 2


class _IeReader:
    def __init__(self, clause: str) -> None:
        self._clause = clause
        self._count = self._octets_read = 0
        self.defects: list[Defect] = []
        self.has_strays = False

    def read(self, data: bytes, layout: Layout, depth: int) -> IeValues:
        ies: IeValues = {}
        offset, end = 0, len(data)
        data += bytes(4)  # so that a header can be unpacked wherever it starts
        while offset < end:
            ie_type, length, instance = _IE_HEADER.unpack_from(data, offset)
            instance &= 0xF
            if (role := layout.by_key.get(ie_type << 4 | instance)) is None:
                role, self.has_strays = unexpected_role(ie_type, instance), True
            name = role.name if role else f"IE {ie_type}/{instance}"
            offset += 4 + length
            self._count += 1
            if reason := f"{name} runs past the end" if offset > end else self._excess():
                cause = Cause(Causes.INVALID_LENGTH, (ie_type, instance), depth > 0)
                self.defects.append(Defect(cause, reason, "TS 29.274 7.7.7"))
                return ies
            content = data[offset - length : offset]
            if role is None or (role.presence != "repeated" and _has_come(name, ies)):
                # 7.7.9 and 7.7.10: unknown IEs are skipped, and the first of a repeated one counts.
                ies[f"{name} ({len(ies) + 1})" if _has_come(name, ies) else name] = RawIe(ie_type, instance, content)
            elif isinstance(value := self._value(role, content, depth), RawIe):
                ies[name + UNREADABLE] = value
            elif role.presence == "repeated":
                ies.setdefault(name, []).append(value)
            else:
                ies[name] = value
        for role in () if depth and _rejects(ies) else layout.mandatory:
            if not _has_come(role.name, ies):
                cause = Cause(Causes.MANDATORY_IE_MISSING, (role.type, role.instance), depth > 0)
                reason = f"{role.name} (type {role.type}, instance {role.instance}) is missing"
                self.defects.append(Defect(cause, reason, self._clause))
        return ies

    def _excess(self) -> str | None:
        if self._count > _MAX_IES:
            return f"there are over {_MAX_IES} IEs"
        return "there are too many values to read" if self._octets_read > _MAX_OCTETS_READ else None

    def _value(self, role: Role, data: bytes, depth: int) -> Any:
        """The value of an IE, or a RawIe if it is to be discarded."""
        if role.format is None:
            return self._members(role, data, depth) if depth < _MAX_NESTING else RawIe(role.type, role.instance, data)
        self._octets_read += 0 if role.format_name == "octets" else min(len(data), _MOST_READ_OF_ONE)
        try:
            return role.format.decode(data)
        except ValueError as error:
            self._octets_read += _COST_OF_A_FAILURE
            is_short = error.is_short if isinstance(error, Flawed) else isinstance(error, TooShort)
            code, clause = (
                (Causes.INVALID_LENGTH, "TS 29.274 7.7.7")
                if is_short and role.type not in _OF_VARIABLE_LENGTH
                else (Causes.MANDATORY_IE_INCORRECT, "TS 29.274 7.7.8")
            )
            cause = Cause(code, (role.type, role.instance), depth > 0)
            self.defects.append(Defect(cause, f"{role.name} cannot be read: {error}", clause, _may_be_ignored(role)))
            return RawIe(role.type, role.instance, data, error.legible if isinstance(error, Flawed) else None)

    def _members(self, role: Role, data: bytes, depth: int) -> IeValues:
        first_new = len(self.defects)
        members = self.read(data, role.members, depth + 1)
        self.defects[first_new:] = [_as_within(role, defect) for defect in self.defects[first_new:]]
        return members


def _has_come(name: str, ies: IeValues) -> bool:
    return name in ies or name + UNREADABLE in ies


def _as_within(group: Role, defect: Defect) -> Defect:
    """A member's defect as the message's. A member is needed no more than its group (6.1.1)."""
    if _may_be_ignored(group):
        return defect._replace(tolerable=True)
    if group.presence == "conditional" and defect.cause.code == Causes.MANDATORY_IE_MISSING:
        return defect._replace(cause=defect.cause._replace(code=Causes.CONDITIONAL_IE_MISSING))
    return defect


def _may_be_ignored(role: Role) -> bool:
    return role.presence not in ("mandatory", "conditional")

"""EAP packets (RFC 3748 4)."""

import struct
from enum import IntEnum
from typing import NamedTuple

TYPE_IDENTITY, TYPE_NAK = 1, 3


class Code(IntEnum):
    REQUEST = 1
    RESPONSE = 2
    SUCCESS = 3
    FAILURE = 4


_CODES, _WITHOUT_TYPE = {code.value: code for code in Code}, (Code.SUCCESS, Code.FAILURE)
_HEADER = struct.Struct(">BBHB")


class EapError(Exception):
    """The other side's packet is wrong, or says that it gives up."""

    def __init__(self, reason: str, clause: str, *, notifiable: bool = True) -> None:
        super().__init__(reason)
        self.reason, self.clause = reason, clause
        self.notifiable = notifiable  # false: EAP-Failure follows at once (RFC 4187 6.3.3)


class Packet(NamedTuple):
    code: Code
    identifier: int
    type: int = 0
    data: bytes = b""

    def encode(self) -> bytes:
        code, identifier, kind, data = self
        if code in _WITHOUT_TYPE:
            return bytes((code, identifier, 0, 4))
        return _HEADER.pack(code, identifier, 5 + len(data), kind) + data

    @classmethod
    def decode(cls, data: bytes) -> "Packet":
        length = int.from_bytes(data[2:4])
        if not 4 <= length <= len(data):
            raise _malformed(f"the EAP packet announces {length} octets and has {len(data)}")
        if (code := _CODES.get(data[0])) is None:
            raise _malformed(f"the EAP packet has the unknown code {data[0]}")
        if code in _WITHOUT_TYPE:
            return cls(code, data[1])
        if length == 4:
            raise _malformed("the EAP packet has no type")
        return cls(code, data[1], data[4], data[5:length])


def _malformed(reason: str) -> EapError:
    return EapError(reason, "RFC 3748 4", notifiable=False)


def identity_in(data: bytes) -> bytes | None:
    """The identity in an EAP-Response/Identity, or None for any other packet."""
    is_identity = len(data) > 4 and data[4] == TYPE_IDENTITY and data[0] == Code.RESPONSE
    return data[5 : int.from_bytes(data[2:4])] if is_identity else None

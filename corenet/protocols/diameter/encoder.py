"""AVPs to octets (RFC 6733 4.1). Most are the same in message after message, so their octets are kept."""

import struct
from typing import Any

from corenet.protocols.diameter.datatypes import GROUPED
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import AVP_MANDATORY_BIT, AVP_VENDOR_BIT, AvpValues, RawAvp
from corenet.protocols.diameter.shared import LARGEST_KEPT, MOST_AVPS_KEPT, SharedGroup

_HEADER, _VENDOR_HEADER = struct.Struct(">II"), struct.Struct(">III")
_PADDING = (b"", bytes(3), bytes(2), bytes(1))  # by the length, modulo 4
_KEPT_TYPES = frozenset((str, int, SharedGroup))


class AvpEncoder:
    """For one application, which may clear the M bit on some AVPs."""

    def __init__(self, dictionary: Dictionary, clear_m_bit: frozenset[str]) -> None:
        self._avps, self._clear_m_bit = dictionary.avps, clear_m_bit
        self._kept: dict[tuple[str, Any], bytes] = {}

    def encode(self, values: AvpValues) -> bytes:
        parts, kept = [], self._kept
        for avp in values.items():
            kind = type(avp[1])
            if kind in _KEPT_TYPES:
                parts.append(kept.get(avp) or self._keep(avp))
            elif kind is list:
                parts += [self.encode({avp[0]: item}) for item in avp[1]]
            elif avp[1] is not None:
                parts.append(self._one(*avp))
        return b"".join(parts)

    def _keep(self, avp: tuple[str, Any]) -> bytes:
        if len(octets := self._one(*avp)) <= LARGEST_KEPT:
            if len(self._kept) >= MOST_AVPS_KEPT:
                self._kept.clear()
            self._kept[avp] = octets
        return octets

    def _one(self, name: str, value: Any) -> bytes:
        if type(value) is RawAvp:
            code, vendor, flags, data = value
        else:
            avp = self._avps[name]
            code, vendor = avp.code, avp.vendor
            flags = AVP_MANDATORY_BIT if avp.mandatory and name not in self._clear_m_bit else 0
            data = self.encode(value) if avp.type is GROUPED else avp.type.encode(value)
        size = len(data)
        if vendor or flags & AVP_VENDOR_BIT:
            header = _VENDOR_HEADER.pack(code, (flags | AVP_VENDOR_BIT) << 24 | size + 12, vendor)
        else:
            header = _HEADER.pack(code, flags << 24 | size + 8)
        return header + data + _PADDING[size & 3]

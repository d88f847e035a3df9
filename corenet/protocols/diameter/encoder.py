"""AVPs to octets (RFC 6733 4.1). Most are the same in message after message, so their octets are kept."""

from collections.abc import Callable
from typing import Any

from corenet.protocols.diameter.datatypes import GROUPED
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import AVP_MANDATORY_BIT, AVP_VENDOR_BIT, AvpValues, RawAvp
from corenet.protocols.diameter.shared_groups import MOST_AVPS_KEPT, SharedGroup
from corenet.protocols.element_cache import LARGEST_KEPT

_PADDING = (b"", bytes(3), bytes(2), bytes(1))  # by the length, modulo 4
_KEPT_TYPES = frozenset((str, int, SharedGroup))

_Form = tuple[bytes, bytes, Callable[[Any], bytes] | None]  # the header's two parts; None for a group


class AvpEncoder:
    """Writes the AVPs of one application, which may clear the M bit on some AVPs."""

    def __init__(self, dictionary: Dictionary, clear_m_bit: frozenset[str]) -> None:
        self._avps, self._clear_m_bit = dictionary.avps, clear_m_bit
        self._kept: dict[tuple[str, Any], bytes] = {}
        self._forms: dict[str, _Form] = {}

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
            start, end, data = *_header_of(value.code, value.vendor, value.flags), value.data
        else:
            start, end, encode = self._forms.get(name) or self._form_of(name)
            data = encode(value) if encode else self.encode(value)
        size = len(data)
        return start + (8 + len(end) + size).to_bytes(3) + end + data + _PADDING[size & 3]

    def _form_of(self, name: str) -> _Form:
        avp = self._avps[name]
        flags = AVP_MANDATORY_BIT if avp.mandatory and name not in self._clear_m_bit else 0
        self._forms[name] = *_header_of(avp.code, avp.vendor, flags), None if avp.type is GROUPED else avp.type.encode
        return self._forms[name]


def _header_of(code: int, vendor: int, flags: int) -> tuple[bytes, bytes]:
    """What stands before the length, and after it."""
    if vendor or flags & AVP_VENDOR_BIT:
        return code.to_bytes(4) + bytes([flags | AVP_VENDOR_BIT]), vendor.to_bytes(4)
    return code.to_bytes(4) + bytes([flags]), b""

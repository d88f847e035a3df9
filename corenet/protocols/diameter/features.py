"""Supported-Features: the optional procedures that two peers agree on (TS 29.229 7.2)."""

from corenet.protocols.diameter.dictionary import VENDOR_3GPP
from corenet.protocols.diameter.message import Avps, AvpValues
from corenet.protocols.diameter.shared_groups import made_once, read_once

# Bits of Feature-List-ID 1 (TS 29.273 8.2.3.16 and 9.2.3.5)
SWX_PCSCF_RESTORATION, SWX_EMERGENCY_CONTINUITY = 1 << 3, 1 << 4
S6B_PCSCF_RESTORATION = 1 << 0

_LIST_ID = 1


@made_once
def supported_features(bits: int) -> AvpValues:
    """The value of a Supported-Features AVP."""
    return {"Vendor-Id": VENDOR_3GPP, "Feature-List-ID": _LIST_ID, "Feature-List": bits}


def features_in(message: Avps) -> int:
    """The bits that a request or an answer announces; none without the AVP."""
    for group in message.groups("Supported-Features"):
        if (bits := _bits_in(group)) is not None:
            return bits
    return 0


@read_once
def _bits_in(group: Avps) -> int | None:
    is_ours = group.get("Vendor-Id") == VENDOR_3GPP and group.get("Feature-List-ID") == _LIST_ID
    return int(group.get("Feature-List", 0)) if is_ours else None

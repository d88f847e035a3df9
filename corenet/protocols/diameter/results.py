"""Result codes. Base 5001 and 3GPP 5001 mean different things, so a result knows its vendor."""

from functools import lru_cache
from typing import Any, NamedTuple

from corenet.protocols.diameter.dictionary import VENDOR_3GPP, standard_dictionary

_BASE = standard_dictionary().avps["Result-Code"]
_3GPP = standard_dictionary().avps["Experimental-Result-Code"]


class Result(NamedTuple):
    """A Result-Code, or with a vendor an Experimental-Result-Code."""

    code: int
    vendor: int = 0

    def __str__(self) -> str:
        return _text_of(*self)

    @property
    def is_success(self) -> bool:
        return 2000 <= self.code < 3000

    @property
    def is_protocol_error(self) -> bool:
        """Whether it is a base 3xxx, whose answer has the E bit and none of its command's AVPs (RFC 6733 7.1.3)."""
        return not self.vendor and 3000 <= self.code < 4000

    def avps(self) -> dict[str, Any]:
        if self.vendor:
            return {"Experimental-Result": {"Vendor-Id": self.vendor, "Experimental-Result-Code": self.code}}
        return {"Result-Code": self.code}


@lru_cache(64)
def _text_of(code: int, vendor: int) -> str:
    if vendor not in (0, VENDOR_3GPP):
        return f"vendor {vendor} {code}"
    prefix, names = ("3GPP ", _3GPP) if vendor else ("", _BASE)
    return f"{prefix}{code} {names.name_of(code) or ''}".rstrip()


def _base(name: str) -> Result:
    return Result(_BASE.values[name])


def _3gpp(name: str) -> Result:
    return Result(_3GPP.values[name], VENDOR_3GPP)


MULTI_ROUND_AUTH = _base("MULTI_ROUND_AUTH")
SUCCESS = _base("SUCCESS")
COMMAND_UNSUPPORTED = _base("COMMAND_UNSUPPORTED")
UNABLE_TO_DELIVER = _base("UNABLE_TO_DELIVER")
REALM_NOT_SERVED = _base("REALM_NOT_SERVED")
TOO_BUSY = _base("TOO_BUSY")
REDIRECT_INDICATION = _base("REDIRECT_INDICATION")
APPLICATION_UNSUPPORTED = _base("APPLICATION_UNSUPPORTED")
INVALID_HDR_BITS = _base("INVALID_HDR_BITS")
INVALID_AVP_BITS = _base("INVALID_AVP_BITS")
UNKNOWN_PEER = _base("UNKNOWN_PEER")
AUTHENTICATION_REJECTED = _base("AUTHENTICATION_REJECTED")
AVP_UNSUPPORTED = _base("AVP_UNSUPPORTED")
UNKNOWN_SESSION_ID = _base("UNKNOWN_SESSION_ID")
AUTHORIZATION_REJECTED = _base("AUTHORIZATION_REJECTED")
INVALID_AVP_VALUE = _base("INVALID_AVP_VALUE")
MISSING_AVP = _base("MISSING_AVP")
AVP_OCCURS_TOO_MANY_TIMES = _base("AVP_OCCURS_TOO_MANY_TIMES")
NO_COMMON_APPLICATION = _base("NO_COMMON_APPLICATION")
UNSUPPORTED_VERSION = _base("UNSUPPORTED_VERSION")
UNABLE_TO_COMPLY = _base("UNABLE_TO_COMPLY")
INVALID_AVP_LENGTH = _base("INVALID_AVP_LENGTH")
INVALID_MESSAGE_LENGTH = _base("INVALID_MESSAGE_LENGTH")
NO_COMMON_SECURITY = _base("NO_COMMON_SECURITY")
CREDIT_CONTROL_USER_UNKNOWN = _base("USER_UNKNOWN")

USER_UNKNOWN = _3gpp("USER_UNKNOWN")
IDENTITY_NOT_REGISTERED = _3gpp("IDENTITY_NOT_REGISTERED")
ROAMING_NOT_ALLOWED = _3gpp("ROAMING_NOT_ALLOWED")
IDENTITY_ALREADY_REGISTERED = _3gpp("IDENTITY_ALREADY_REGISTERED")
AUTH_SCHEME_NOT_SUPPORTED = _3gpp("AUTH_SCHEME_NOT_SUPPORTED")
INITIAL_PARAMETERS = _3gpp("INITIAL_PARAMETERS")
TRAFFIC_MAPPING_INFO_REJECTED = _3gpp("TRAFFIC_MAPPING_INFO_REJECTED")
EQUIPMENT_UNKNOWN = _3gpp("EQUIPMENT_UNKNOWN")
USER_NO_NON_3GPP_SUBSCRIPTION = _3gpp("USER_NO_NON_3GPP_SUBSCRIPTION")
USER_NO_APN_SUBSCRIPTION = _3gpp("USER_NO_APN_SUBSCRIPTION")
RAT_TYPE_NOT_ALLOWED = _3gpp("RAT_TYPE_NOT_ALLOWED")
ILLEGAL_EQUIPMENT = _3gpp("ILLEGAL_EQUIPMENT")
LATE_OVERLAPPING_REQUEST = _3gpp("LATE_OVERLAPPING_REQUEST")
TIMED_OUT_REQUEST = _3gpp("TIMED_OUT_REQUEST")
FILTER_RESTRICTIONS = _3gpp("FILTER_RESTRICTIONS")
IP_CAN_SESSION_NOT_AVAILABLE = _3gpp("IP_CAN_SESSION_NOT_AVAILABLE")
UNAUTHORIZED_NON_EMERGENCY_SESSION = _3gpp("UNAUTHORIZED_NON_EMERGENCY_SESSION")

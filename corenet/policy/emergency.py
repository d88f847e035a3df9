"""Who may make an emergency call (TS 23.401 4.3.12.1, applied to WLAN by TS 23.402 4.5.7.2.1)."""

from enum import Enum

from corenet.crypto.keys import emergency_msk
from corenet.policy.decision import Decision, Outcome, accept, refuse
from corenet.profile.emergency import Case, EmergencyMsk
from corenet.protocols.diameter import results
from corenet.protocols.identity import encode_tbcd, imei_of_15_digits

_CLAUSE = "TS 23.401 4.3.12.1"


class CallerKind(Enum):
    """The kinds of caller that the emergency cases a to d tell apart."""

    VALID = "an authenticated subscriber"
    RESTRICTED = "an authenticated subscriber who is restricted here"
    UNAUTHENTICATED = "an IMSI that cannot be authenticated"
    NO_IMSI = "a caller with no IMSI"


_ADMITTED_IN = {
    CallerKind.VALID: "abcd",
    CallerKind.RESTRICTED: "bcd",
    CallerKind.UNAUTHENTICATED: "cd",
    CallerKind.NO_IMSI: "d",
}


def decide_emergency(case: Case, standing: CallerKind, imei_known: bool, ordinary: Decision | None = None) -> Decision:
    """Whether the emergency case admits this caller.

    `ordinary` is the refusal that the caller would get if this were no emergency.
    """
    if case == "none":
        return refuse(results.AUTHORIZATION_REJECTED, "this network offers no emergency service", "TS 23.402 4.5.7.2.1")
    caller = f"{standing.value} ({ordinary.reason})" if ordinary else standing.value
    if case not in _ADMITTED_IN[standing]:
        # Only a caller with no IMSI has no ordinary refusal (TS 29.273 5.1.2.1.2 and 7.1.2.1.2).
        code = ordinary.code if ordinary and ordinary.code else results.USER_UNKNOWN
        return refuse(code, f"emergency case {case} does not admit {caller}", _CLAUSE)
    if imei_known or standing in (CallerKind.VALID, CallerKind.RESTRICTED):
        return accept(f"emergency case {case} admits {caller}", _CLAUSE)
    if standing is CallerKind.NO_IMSI:
        reason = "a caller with no IMSI must give its IMEI, from which the MSK is derived"
        return refuse(results.AUTHORIZATION_REJECTED, reason, "TS 33.402 13.3")
    reason = f"emergency case {case} admits {caller}, once its IMEI is known"
    return Decision(Outcome.ASK_IMEI, reason, "TS 33.402 13.3", results.USER_UNKNOWN)


def unauthenticated_msk(imei: str, settings: EmergencyMsk) -> bytes:
    """The MSK of an unauthenticated caller, derived from its IMEI (TS 33.402 A.4)."""
    digits = imei_of_15_digits(imei)
    msk = emergency_msk(encode_tbcd(digits) if settings.imei_encoding == "tbcd" else digits.encode())
    return msk.ljust(64, b"\0") if settings.pad_to_64_octets else msk

"""The reference calls, made with the lab data of the default profile."""

from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

from corenet.access.epdg import Epdg
from corenet.access.gateway import Attachment, PdnSettings
from corenet.access.twan import Twan
from corenet.access.ue import Ue, Usim
from corenet.identity import AkaMethod
from corenet.profile.services import Emergency
from corenet.protocols.eap.twan import TwanCodec
from corenet.transport.diameter.answers import explain, is_unanswered


class ReferenceCall(NamedTuple):
    title: str
    imsi: str | None
    imei: str
    case: str | None = None  # the strictest emergency case that admits it; None for a normal attach
    authenticated: bool = True
    apn: str | None = None
    mode: str | None = None  # on a trusted WLAN


class CallOutcome(NamedTuple):
    attachment: Attachment  # as it was before the detach
    fault: str | None  # None if the call went as its title says


CALLS = {
    "normal": ReferenceCall("Normal attach with EAP-AKA", "001010000000001", "004400010000010"),
    "case-b": ReferenceCall(
        "Emergency call by a subscriber who is barred from non-3GPP access", "001019000000005", "004400010000020", "b"
    ),
    "case-c": ReferenceCall(
        "Emergency call with an IMSI that the HSS does not know", "001019999999999", "004400010000030", "c", False
    ),
    "case-d": ReferenceCall("Emergency call from a phone without a UICC", None, "004400010000040", "d", False),
    "trusted-tscm": ReferenceCall(
        "Trusted WLAN, transparent single-connection mode", "001010000000002", "004400010000050", mode="tscm"
    ),
    "trusted-scm": ReferenceCall(
        "Trusted WLAN, single-connection mode", "001010000000003", "004400010000060", mode="scm"
    ),
    "trusted-mcm": ReferenceCall(
        "Trusted WLAN, multi-connection mode", "001010000000004", "004400010000070", mode="mcm"
    ),
    "trusted-case-b": ReferenceCall(
        "Trusted WLAN, emergency call in MCM by a barred subscriber",
        "001019000000005",
        "004400010000080",
        "b",
        mode="mcm",
    ),
    "trusted-case-c": ReferenceCall(
        "Trusted WLAN, emergency call with an unknown IMSI",
        "001019999999999",
        "004400010000090",
        "c",
        False,
        mode="scm",
    ),
    "trusted-case-d": ReferenceCall(
        "Trusted WLAN, emergency call without a UICC", None, "004400010000100", "d", False, mode="scm"
    ),
}


async def place(
    call: ReferenceCall,
    endpoints: Mapping[str, Mapping[str, Any]],
    emergency: Emergency,
    retries: int = 0,
    detach: bool = True,
    twan: TwanCodec | None = None,
    seed: int | None = None,
) -> CallOutcome:
    """Raises ConnectionError."""
    ue, is_emergency = Ue(Usim(call.imsi) if call.imsi else None, call.imei), call.case is not None
    settings = PdnSettings(emergency.apn, emergency.qos.value, emergency.ambr.value)
    gateway = (Twan if call.mode else Epdg)(endpoints, settings, retries=retries, seed=seed)
    gateway.environment.twan = twan or gateway.environment.twan
    async with gateway:
        attachment: Attachment
        if isinstance(gateway, Twan):
            ue.method, ue.modes = AkaMethod.AKA_PRIME, (call.mode or "",)
            attachment = await gateway.attach(ue, call.apn, is_emergency)
        else:
            attachment = await gateway.attach(ue, call.apn, is_emergency, imei_first=call.authenticated)
        outcome = CallOutcome(copy(attachment), _fault_in(attachment, call))
        if detach and not await gateway.detach(attachment):
            outcome = outcome._replace(fault=outcome.fault or "the detach was refused")
    return outcome


def _fault_in(attachment: Attachment, call: ReferenceCall) -> str | None:
    if not attachment.is_authorized:
        last = attachment.answers[-1]
        return (
            explain(last, "AAA server")
            if is_unanswered(last)
            else f"the AAA server answered {last.result if last.result.code else 'with no result'}"
        )
    if attachment.authenticated != call.authenticated:
        return f"the caller was admitted {'with' if attachment.authenticated else 'without'} authentication"
    if not attachment.keys_match:
        return "the MSK differs from the UE's"
    if not attachment.is_connected:
        return (
            f"the PGW answered {attachment.cause}"
            if attachment.cause
            else f"the PGW {'gave no cause' if attachment.response else 'did not answer'}"
        )
    return None

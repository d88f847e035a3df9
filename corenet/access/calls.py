"""The reference calls, made with the lab data of the default profile."""

from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

from corenet.access.epdg import Epdg
from corenet.access.gateway import Attachment, PdnSettings
from corenet.access.ue import Ue, Usim
from corenet.profile.services import Emergency


class ReferenceCall(NamedTuple):
    title: str
    imsi: str | None
    imei: str
    case: str | None = None  # the strictest emergency case that admits it; None for a normal attach
    authenticated: bool = True
    apn: str | None = None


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
}


async def place(
    call: ReferenceCall,
    endpoints: Mapping[str, Mapping[str, Any]],
    emergency: Emergency,
    retries: int = 0,
    detach: bool = True,
) -> CallOutcome:
    """With `retries`, a Create Session Request that fails is followed by a new one. Raises ConnectionError."""
    ue = Ue(Usim(call.imsi) if call.imsi else None, call.imei)
    async with Epdg(endpoints, PdnSettings(emergency.apn, emergency.qos.value, emergency.ambr.value)) as epdg:
        attachment = await epdg.attach(ue, call.apn, emergency=call.case is not None, imei_first=call.authenticated)
        for _ in range(retries):
            if attachment.is_authorized and not attachment.is_connected:
                await epdg.connect(attachment)
        outcome = CallOutcome(copy(attachment), _fault_in(attachment, call))
        if detach and not await epdg.detach(attachment):
            outcome = outcome._replace(fault=outcome.fault or "the detach was refused")
    return outcome


def _fault_in(attachment: Attachment, call: ReferenceCall) -> str | None:
    if not attachment.is_authorized:
        return f"the AAA server answered {attachment.result}"
    if attachment.authenticated != call.authenticated:
        return f"the caller was admitted {'with' if attachment.authenticated else 'without'} authentication"
    if not attachment.keys_match:
        return "the MSK differs from the UE's"
    if not attachment.is_connected:
        return f"the PGW answered {attachment.cause}" if attachment.cause else "the PGW did not answer"
    return None

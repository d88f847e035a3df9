"""The reference calls, made with the lab data of the default profile."""

import asyncio
from collections.abc import Mapping
from contextlib import AsyncExitStack
from copy import copy
from typing import Any, NamedTuple

from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.gateway.attachment import Attachment, PdnSettings
from corenet.access.twan.sta_s2a import TrustedAttachment, Twan
from corenet.access.ue import Ue, Usim
from corenet.profile.emergency import Emergency
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import AkaMethod
from corenet.transport.diameter.answers import explain


class ReferenceCall(NamedTuple):
    """One of the calls that the demo, the load generator and the HTTP API can place."""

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


NO_PGW = "the PGW did not answer"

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


def gateway_for(
    call: ReferenceCall, endpoints: Mapping[str, Mapping[str, Any]], seed: int | None = None
) -> Epdg | Twan:
    return (Twan if call.mode else Epdg)(endpoints, seed=seed)


class HeldGateways:
    """One running gateway of each kind for the calls that are left connected, so that the network can reach them."""

    def __init__(self) -> None:
        self._stack, self._lock = AsyncExitStack(), asyncio.Lock()
        self._gateways: dict[type, Epdg | Twan] = {}

    async def get_or_start(self, gateway: Epdg | Twan) -> Epdg | Twan:
        """Returns the running gateway of that kind; if there is none, it starts `gateway`. Raises ConnectionError."""
        async with self._lock:
            if type(gateway) not in self._gateways:
                await self._stack.enter_async_context(gateway)
                self._gateways[type(gateway)] = gateway
            held = self._gateways[type(gateway)]
            await held.diameter.diallers[held.application].ensure()
            held.forget_overload()  # the call is to show what the core does now
            return held

    async def close(self) -> None:
        async with self._lock:
            self._gateways.clear()
            await self._stack.aclose()


async def place(
    call: ReferenceCall, gateway: Epdg | Twan, emergency: Emergency, detach: bool = True, handover: Paa | None = None
) -> CallOutcome:
    """Attaches, judges the outcome and, if asked, detaches. `handover` holds the addresses that the UE has on LTE."""
    ue = Ue(Usim(call.imsi) if call.imsi else None, call.imei)
    if call.mode:
        ue.method, ue.modes = AkaMethod.AKA_PRIME, (call.mode,)
    gateway.emergency_data = PdnSettings(emergency.apn, emergency.qos.value, emergency.ambr.value)
    attachment = await attach(call, gateway, ue, handover)
    outcome = CallOutcome(copy(attachment), fault_in(attachment, call))
    if detach and not await gateway.detach(attachment):
        outcome = outcome._replace(fault=outcome.fault or "the detach was refused")
    return outcome


async def attach(call: ReferenceCall, gateway: Epdg | Twan, ue: Ue, handover: Paa | None = None) -> Attachment:
    if isinstance(gateway, Twan):
        return await gateway.attach(ue, call.apn, call.case is not None, handover=handover is not None)
    return await gateway.attach(ue, call.apn, call.case is not None, call.authenticated, handover)


def fault_in(attachment: Attachment, call: ReferenceCall) -> str | None:
    """Says how an attach differs from what the call should give, or returns None."""
    if not attachment.is_authorized:
        last = attachment.answers[-1]
        return explain(last, "AAA server") if last.result.code else "the AAA server answered with no result"
    if isinstance(attachment, TrustedAttachment) and attachment.mode != call.mode:
        return f"the call was admitted in {attachment.mode.upper()}"
    if attachment.authenticated != call.authenticated:
        return f"the caller was admitted {'with' if attachment.authenticated else 'without'} authentication"
    if not attachment.keys_match:
        return "the MSK differs from the UE's"
    if isinstance(attachment, TrustedAttachment) and attachment.failure and attachment.pgw is None:
        return f"the TWAN refused the connection with cause {attachment.failure}: the DEA does not allow it"
    if not attachment.response:
        return NO_PGW
    if not attachment.is_connected:
        return f"the PGW answered {attachment.cause}" if attachment.cause else "the PGW gave no cause"
    return None

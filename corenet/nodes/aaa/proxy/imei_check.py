"""The visited network's IMEI check, against its own EIR and under its own policy (TS 29.273 5.1.2.1.3, 7.1.2.1.3)."""

from corenet.journal import Trace
from corenet.nodes.aaa.proxy.sessions import ProxiedSession
from corenet.nodes.aaa.s13 import check_imei
from corenet.policy.decision import Decision, Outcome
from corenet.profile import Profile
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.trusted_wlan import DerFlags, VplmnResult
from corenet.transport.diameter import DiameterNode


async def check_in_der(
    diameter: DiameterNode, profile: Profile, session: ProxiedSession, request: Message, trace: Trace
) -> AvpValues:
    """Checks a DER's IMEI, and returns the AVPs to change in the DER.

    On SWm a failed check raises Refused; on STa the home server tells the UE.
    """
    imei = epc.read_terminal_information(request.group("Terminal-Information"))
    if trace.interface == "SWm":
        if imei and imei != session.checked_imei:
            trace.decide((await check_roamer_imei(diameter, profile, session, imei)).enforce())
            session.checked_imei = imei
        return {}
    flags, verdict = request.get("DER-Flags", 0), None
    if flags & DerFlags.IMEI_CHECK_REQUEST_IN_VPLMN:
        decision = await check_roamer_imei(diameter, profile, session, imei)
        trace.decide(decision)
        verdict = VplmnResult.PASSED if decision.outcome is Outcome.ACCEPT else VplmnResult.ILLEGAL_ME
    flags = flags & ~DerFlags.IMEI_CHECK_REQUEST_IN_VPLMN | DerFlags.IMEI_CHECK_REQUIRED_IN_VPLMN
    return {"DER-Flags": flags, "IMEI-Check-In-VPLMN-Result": verdict}


async def check_roamer_imei(
    diameter: DiameterNode, profile: Profile, session: ProxiedSession, imei: str | None
) -> Decision:
    session.caller.learn(imei=imei)
    return await check_imei(diameter, profile, imei, session.caller.imsi, session.caller, session.emergency)

"""The visited network's IMEI check, against its own EIR and under its own policy (TS 23.402 7.2.1 and 16.2.1)."""

from corenet.journal import Trace
from corenet.nodes.aaa.proxy.visits import Visit
from corenet.nodes.aaa.s13 import ask_eir
from corenet.policy.access import check_equipment
from corenet.policy.decision import Decision, Outcome
from corenet.profile import Profile
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.trusted import DerFlags, VplmnResult
from corenet.transport.diameter import DiameterNode


async def check_in_der(
    diameter: DiameterNode, profile: Profile, visit: Visit, request: Message, trace: Trace
) -> AvpValues:
    """What to add to the DER. On SWm it raises Refused; on STa the home server tells the UE (TS 29.273 5.1.2.1.2)."""
    imei = epc.read_terminal_information(request.group("Terminal-Information"))
    if trace.interface == "SWm":
        if imei and imei != visit.checked_imei:
            trace.decide((await _check(diameter, profile, visit, imei)).enforce())
            visit.checked_imei = imei
        return {}
    verdict = None
    if imei and request.has_flag("DER-Flags", DerFlags.IMEI_CHECK_REQUEST_IN_VPLMN):
        decision = await _check(diameter, profile, visit, imei)
        trace.decide(decision)
        verdict = VplmnResult.PASSED if decision.outcome is Outcome.ACCEPT else VplmnResult.ILLEGAL_ME
    flags = request.get("DER-Flags", 0) | DerFlags.IMEI_CHECK_REQUIRED_IN_VPLMN
    return {"DER-Flags": flags, "IMEI-Check-In-VPLMN-Result": verdict}


async def _check(diameter: DiameterNode, profile: Profile, visit: Visit, imei: str) -> Decision:
    visit.caller.learn(imei=imei)
    status = await ask_eir(diameter, imei, visit.caller.imsi, visit.caller, visit.emergency)
    policy = profile.imei_check.emergency if visit.emergency else profile.imei_check.normal
    return check_equipment(imei, status, policy, visit.emergency)

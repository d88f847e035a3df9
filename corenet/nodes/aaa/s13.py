"""S13, from the AAA server's side (TS 29.273 11)."""

from corenet.journal import Caller
from corenet.policy.access import check_equipment
from corenet.policy.decision import Decision
from corenet.profile import Profile
from corenet.protocols.diameter import epc
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import check_sent


async def check_imei(
    diameter: DiameterNode, profile: Profile, imei: str | None, imsi: str | None, caller: Caller, emergency: bool
) -> Decision:
    """Checks an IMEI at the EIR, under the profile's policy, which also covers a UE that gives none."""
    status = await _ask_eir(diameter, imei, imsi, caller, emergency) if imei else "missing"
    policy = profile.imei_check.emergency if emergency else profile.imei_check.normal
    return check_equipment(imei, status, policy, emergency)


async def _ask_eir(diameter: DiameterNode, imei: str, imsi: str | None, caller: Caller, emergency: bool) -> str:
    """The status as a profile names it. Equipment that the EIR does not answer for is unknown. Raises Overloaded."""
    request = {"Terminal-Information": epc.terminal_information(imei), "User-Name": imsi}
    answer = await diameter.request("S13", "ECR", request, caller, emergency, opens=True)
    check_sent(answer, "EIR")
    status = diameter.environment.dictionary.avps["Equipment-Status"].name_of(answer.get("Equipment-Status"))
    return status.lower() if status and answer.succeeded else "unknown"

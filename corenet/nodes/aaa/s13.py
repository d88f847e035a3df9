"""S13, from the AAA server's side (TS 29.273 11)."""

from corenet.journal import Caller
from corenet.protocols.diameter import epc
from corenet.transport.diameter import DiameterNode


async def ask_eir(diameter: DiameterNode, imei: str, imsi: str | None, caller: Caller, emergency: bool) -> str:
    """The status as a profile names it. Equipment that the EIR does not answer for is unknown."""
    request = {"Terminal-Information": epc.terminal_information(imei), "User-Name": imsi}
    answer = await diameter.request("S13", "ECR", request, caller, emergency)
    status = diameter.environment.dictionary.avps["Equipment-Status"].name_of(answer.get("Equipment-Status"))
    return status.lower() if status and answer.succeeded else "unknown"

"""The demo call that starts with a dialled number: DNS, IKEv2, the core, and the service URN on Rx."""

import asyncio
from typing import Any

from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swu import SwuEpdg
from corenet.access.journalled import JournalledEnvironment
from corenet.access.ue import Ue, Usim
from corenet.access.ue.phone import Declined, Phone, PhoneSettings
from corenet.client.http import Api
from corenet.client.ladder import in_order
from corenet.profile import Profile

TITLE = "A UE dials 17, finds its ePDG by DNS, and calls the police over IKEv2"
RECORDS = {"emergency_epdg": ["127.0.0.1"], "emergency_numbers": [{"number": "17", "service": "police"}]}

_IMSI, _IMEI = "001010000000005", "004400010000110"
_DETACH_TIME = 5  # seconds


async def place(
    api: Api, endpoints: dict[str, dict[str, Any]], operator: Profile
) -> tuple[list[dict[str, Any]], str | None]:
    """Places the call, and returns its journal items and what went wrong. Raises ApiError and ConnectionError."""
    if "dns" not in endpoints:
        return [], "the call needs the DNS node, which does not run in this core"
    start, environment = await asyncio.to_thread(api.last_seq), JournalledEnvironment()
    async with SwuEpdg(endpoints, EpdgSettings.of(operator), [("127.0.0.1", 0)]) as epdg:
        settings = PhoneSettings((endpoints["dns"]["host"], endpoints["dns"]["port"]), epdg.addresses[0][1])
        phone = Phone(environment, Ue(Usim(_IMSI), _IMEI), settings)
        try:
            fault = await _call(api, phone)
        except Declined as error:
            fault = str(error)
        finally:
            await phone.detach()
            await environment.tasks.cancel()
        if not fault:
            ending = {"after": start, "imei": _IMEI, "interface": "SWm", "message": "STA", "wait": _DETACH_TIME}
            await asyncio.to_thread(api.call, "GET", "/v1/journal", **ending)
    items = await asyncio.to_thread(list, api.items("/v1/journal", after=start))
    own = [item for item in items if item["imei"] == _IMEI or item["interface"] == "DNS"]
    return in_order((entry.to_json() for entry in environment.journal.after()), own), fault


async def _call(api: Api, phone: Phone) -> str | None:
    call = await phone.dial("17")
    if call.urn is None:
        return "the UE has not learnt that 17 is an emergency number"
    for session in await asyncio.to_thread(list, api.items("/v1/sessions", interface="S2b", imei=_IMEI)):
        for action in ({"action": "call", "service_urn": call.urn}, {"action": "hang-up"}):
            result = await asyncio.to_thread(api.call, "POST", f"/v1/sessions/{session['id']}/actions", action)
            if result["code"] != 16:
                return str(result["reason"])
        return None
    return "the PGW has no connection for the tunnel"

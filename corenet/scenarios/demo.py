"""Places the reference calls and draws their ladders."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from typing import Any, NamedTuple

from corenet.access.calls import CALLS, gateway_for, place
from corenet.profile.services import Emergency
from corenet.testing.http import Api


class Report(NamedTuple):
    name: str
    title: str
    items: list[dict[str, Any]]
    fault: str | None


async def run_demo(api: Api, names: Sequence[str]) -> AsyncGenerator[Report, None]:
    """Changes only the profile's emergency case, and sets that back. Raises ApiError and ConnectionError."""
    endpoints, profile = await asyncio.to_thread(api.endpoints), await asyncio.to_thread(api.call, "GET", "/v1/profile")
    emergency = Emergency.model_validate(profile["emergency"])

    async def set_case(case: str, name: str) -> None:
        await asyncio.to_thread(api.call, "PATCH", "/v1/profile", {"name": name, "emergency": {"case": case}})

    try:
        for name in names:
            call = CALLS[name]
            if call.case:
                await set_case(call.case, "demo")
            start = (await asyncio.to_thread(api.call, "GET", "/v1/journal", limit=1))["last_seq"]
            async with gateway_for(call, endpoints) as gateway:
                outcome = await place(call, gateway, emergency)
            items = await asyncio.to_thread(list, api.items("/v1/journal", after=start, imei=call.imei))
            yield Report(name, call.title, items, outcome.fault)
    finally:
        if any(CALLS[name].case for name in names):
            await set_case(emergency.case, profile["name"])

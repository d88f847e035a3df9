"""Places the reference calls, and gathers the journal items of each."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from typing import Any, NamedTuple

from corenet.access.reference_calls import CALLS, gateway_for, place
from corenet.client.http import Api
from corenet.client.operator import operator_of
from corenet.profile import Profile

DIAL = "dial"
NAMES = (*CALLS, DIAL)


class Report(NamedTuple):
    """How one demo call went. `fault` is None if it went as it should."""

    name: str
    title: str
    items: list[dict[str, Any]]
    fault: str | None


async def run_demo(api: Api, names: Sequence[str]) -> AsyncGenerator[Report, None]:
    """Places the named calls, and sets back what it changes in the profile. Raises ApiError and ConnectionError."""
    endpoints, profile = await asyncio.to_thread(api.endpoints), await asyncio.to_thread(api.call, "GET", "/v1/profile")
    operator, undoing = operator_of(profile), dict[str, Any]()

    async def change(section: str, **keys: Any) -> None:
        undoing.update({"name": profile["name"], section: {key: profile[section].get(key) for key in keys}})
        await asyncio.to_thread(api.call, "PATCH", "/v1/profile", {"name": "demo", section: keys})

    try:
        for name in names:
            if name == DIAL:
                from corenet.demo import dialled_call

                await change("emergency", case="a")
                await change("dns", **dialled_call.RECORDS)
                yield Report(name, dialled_call.TITLE, *await dialled_call.place(api, endpoints, operator))
                continue
            if case := CALLS[name].case:
                await change("emergency", case=case)
            yield await _reference_call(api, endpoints, operator, name)
    finally:
        if undoing:
            await asyncio.to_thread(api.call, "PATCH", "/v1/profile", undoing)


async def _reference_call(api: Api, endpoints: dict[str, dict[str, Any]], operator: Profile, name: str) -> Report:
    call, start = CALLS[name], await asyncio.to_thread(api.last_seq)
    async with gateway_for(call, endpoints) as gateway:
        outcome = await place(call, gateway, operator.emergency)
    items = await asyncio.to_thread(list, api.items("/v1/journal", after=start, imei=call.imei))
    return Report(name, call.title, items, outcome.fault)

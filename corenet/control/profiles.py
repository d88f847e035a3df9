"""Routes that show and switch the profile."""

from functools import cache
from typing import Any

from corenet.control.routing import Call, Route
from corenet.profile import built_in_names, load_profile, parse_profile, patch_profile
from corenet.threads import in_thread


@cache
def _built_in() -> list[dict[str, str]]:
    return [{"name": name, "description": load_profile(name).description} for name in built_in_names()]


async def list_profiles(call: Call) -> Any:
    """The built-in profiles."""
    return {"items": _built_in(), "next": None}


async def get_profile(call: Call) -> Any:
    """The active profile, resolved, with every key hidden."""
    return await in_thread(call.network.store.profile.public)


async def put_profile(call: Call) -> Any:
    """Switches to a whole profile. `extends` takes the name of a built-in one."""
    document, store = await call.document(), call.network.store
    async with call.changing:
        await store.switch(await in_thread(parse_profile, document, store.profile))
    return await get_profile(call)


async def patch_active_profile(call: Call) -> Any:
    """Changes the active profile with a JSON merge patch (RFC 7396)."""
    document, store = await call.document(), call.network.store
    async with call.changing:
        await store.switch(await in_thread(patch_profile, store.profile, document))
    return await get_profile(call)


ROUTES = [
    Route("GET", "/v1/profiles", list_profiles, "ProfileList"),
    Route("GET", "/v1/profile", get_profile, "ActiveProfile"),
    Route("PUT", "/v1/profile", put_profile, "ActiveProfile", body="NewProfile"),
    Route("PATCH", "/v1/profile", patch_active_profile, "ActiveProfile", body="MergePatch"),
]

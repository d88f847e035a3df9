"""Routes that show and switch the profile."""

from collections.abc import Callable
from functools import cache
from typing import Any

from corenet.control.large_bodies import body_limit, empty_lists, returnable
from corenet.control.routing import Call, Route
from corenet.profile import Profile, built_in_names, load_profile, parse_profile, patch_profile
from corenet.profile.document import Document, read_document
from corenet.profile.serialization import pieces_of
from corenet.runtime.threads import in_thread


@cache
def _built_in() -> list[dict[str, str]]:
    return [{"name": name, "description": load_profile(name).description} for name in built_in_names()]


async def list_profiles(call: Call) -> Any:
    """The built-in profiles."""
    return {"items": await in_thread(_built_in), "next": None}


async def get_profile(call: Call) -> Any:
    """The active profile, resolved, with every key hidden."""
    return await returnable(call, pieces_of(call.network.store.profile))


async def put_profile(call: Call) -> Any:
    """Switches to a whole profile. `extends` takes the name of a built-in one."""
    store = call.network.store
    return await _switch(
        call, lambda document: parse_profile(document, store.profile, (*store.history, store.starting_profile))
    )


async def patch_active_profile(call: Call) -> Any:
    """Changes the active profile with a JSON merge patch (RFC 7396)."""
    return await _switch(call, lambda document: patch_profile(call.network.store.profile, document))


async def _switch(call: Call, read: Callable[[Document], Profile]) -> Any:
    document = await in_thread(read_document, await call.body(body_limit(call)), "body")
    try:
        async with call.changing:
            await call.network.store.switch(profile := await in_thread(read, document))
    finally:
        empty_lists(document.data)
    return await returnable(call, pieces_of(profile))


ROUTES = [
    Route("GET", "/v1/profiles", list_profiles, "ProfileList"),
    Route("GET", "/v1/profile", get_profile, "ActiveProfile"),
    Route("PUT", "/v1/profile", put_profile, "ActiveProfile", body="NewProfile"),
    Route("PATCH", "/v1/profile", patch_active_profile, "ActiveProfile", body="MergePatch"),
]

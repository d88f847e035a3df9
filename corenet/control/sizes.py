"""Answers and bodies that grow with the number of subscribers. What the API gives out, it must take back."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from aiohttp import web

from corenet.control.routing import MAX_BODY, Call
from corenet.threads import in_thread, let_go

_FOR_AN_ENTRY = 1 << 10  # octets
_FOR_LAYOUT = 4  # an answer may come back indented


def body_limit(call: Call) -> int:
    """It grows with the entries that the core holds, and with the largest answer that it has given."""
    store = call.network.store
    profiles = (store.profile, store.starting_profile, *store.history)
    entries = len(store.provisioning) + max(len(one.subscribers) + len(one.equipment.rules) for one in profiles)
    return MAX_BODY + max(_FOR_AN_ENTRY * entries, _FOR_LAYOUT * call.shared.largest_answer)


async def json_in_pieces(call: Call, pieces: Iterable[str]) -> web.Response:
    """`pieces` are made off the event loop."""
    octets = await in_thread(lambda: [piece.encode() for piece in pieces])
    size = sum(map(len, octets))
    call.shared.largest_answer = max(call.shared.largest_answer, size)

    async def one_by_one() -> AsyncIterator[bytes]:
        octets.reverse()
        while octets:
            yield octets.pop()
            await asyncio.sleep(0)

    headers = {"Content-Type": "application/json; charset=utf-8", "Content-Length": str(size)}
    return web.Response(body=one_by_one(), headers=headers)


def empty_lists(data: Any) -> None:
    """In a document that has been read. To free a long list at once would hold up the event loop."""
    for value in data.values() if isinstance(data, dict) else ():
        if isinstance(value, list):
            let_go(value)
            value.clear()
        else:
            empty_lists(value)

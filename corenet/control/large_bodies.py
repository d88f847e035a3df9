"""Request and response bodies of any size. Whatever the API gives out, it must accept when it is sent back."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import Any

from aiohttp import web

from corenet.control.routing import MAX_BODY, Call
from corenet.runtime.threads import free_in_slices, in_thread, slices

ITEMS_AT_ONCE = 100

_FOR_AN_ENTRY = 1 << 10  # octets
_IN_A_WRITE = 1 << 16
_FOR_LAYOUT = 4  # an answer may come back indented


def body_limit(call: Call) -> int:
    """The largest body that is accepted. It grows with the core's entries, and with its largest answer so far."""
    store = call.network.store
    profiles = (store.profile, store.starting_profile, *store.history)
    entries = len(store.provisioning) + max(len(one.subscribers) + len(one.equipment.rules) for one in profiles)
    return MAX_BODY + max(_FOR_AN_ENTRY * entries, _FOR_LAYOUT * call.shared.largest_answer)


def pieces_of_page(page: dict[str, Any]) -> Iterator[str]:
    yield '{"items": ['
    for position, some in enumerate(slices(page["items"], ITEMS_AT_ONCE)):
        yield f"{', ' if position else ''}{json.dumps(some)[1:-1]}"
    yield f"], {json.dumps({key: value for key, value in page.items() if key != 'items'})[1:]}"


async def returnable(call: Call, pieces: Iterable[str]) -> web.Response:
    """A JSON response that the client may send back, so `body_limit` grows to fit it."""
    response = await json_in_pieces(pieces)
    call.shared.largest_answer = max(call.shared.largest_answer, int(response.headers["Content-Length"]))
    return response


async def json_in_pieces(pieces: Iterable[str]) -> web.Response:
    """A JSON response that is written piece by piece. The `pieces` are made off the event loop."""
    octets = await in_thread(_gathered, pieces)
    size = sum(map(len, octets))

    async def one_by_one() -> AsyncIterator[bytes]:
        octets.reverse()
        while octets:
            yield octets.pop()
            await asyncio.sleep(0)

    headers = {"Content-Type": "application/json; charset=utf-8", "Content-Length": str(size)}
    return web.Response(body=one_by_one(), headers=headers)


def _gathered(pieces: Iterable[str]) -> list[bytes]:
    """Joins small pieces, so that a small answer goes out in one write."""
    octets = [b""]
    for piece in map(str.encode, pieces):
        if len(octets[-1]) < _IN_A_WRITE:
            octets[-1] += piece
        else:
            octets.append(piece)
    return octets


def empty_lists(data: Any) -> None:
    """Frees the lists of a parsed document in slices. To free a long list at once would hold up the event loop."""
    for value in data.values() if isinstance(data, dict) else ():
        if isinstance(value, list):
            free_in_slices(value)
            value.clear()
        else:
            empty_lists(value)

"""Every route that takes a body refuses a wrong one cheaply, and without showing a key."""

import asyncio
import json
import re
import tracemalloc

import aiohttp
import pytest

from corenet import Core
from corenet.control.server import ROUTES

PARAMETERS = {"imsi": "001010000000001", "imei": "35349006987331", "id": "1"}
WITH_BODY = [(route.method, route.path.format_map(PARAMETERS)) for route in ROUTES if route.body]
KEY = "46-5b-5c-e8-b1-99-b4-9f-aa-5f-0a-2e-e2-38-a6-bc"


@pytest.fixture
async def send():
    async with Core() as core, aiohttp.ClientSession(core.url) as session:

        async def send(method, path, body=None):
            async with session.request(method, path, data=body) as response:
                return response.status, await response.text()

        yield send


async def test_a_flood_of_values_takes_little_memory_to_refuse(send):
    empty_maps = b'{"subscribers":[' + b"{}," * 300_000 + b"{}]}"
    keys = json.dumps({f"key{number}": 1 for number in range(60_000)}).encode()
    for method, path in WITH_BODY:
        for body in (empty_maps, keys):
            tracemalloc.start()
            try:
                status, _ = await send(method, path, body)
                peak = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
            assert (status, peak < 12 << 20) == (422, True), (method, path, peak)


async def test_a_body_without_a_length_has_the_same_bound(send):
    async def endless():
        for _ in range(20):
            yield b" " * (1 << 16)
            await asyncio.sleep(0)

    status, text = await send("POST", "/v1/faults", endless())
    assert (status, "larger than 1 MiB" in text) == (413, True)


async def test_no_refusal_shows_a_key(send):
    bodies = [{KEY: 1}, *({name: KEY} for name in ("imsi", "imei", "status", "action", "extends", "roaming"))]
    bodies.append({"match": {"interface": KEY, "message": KEY, "fields": {KEY: 1}}, "action": {"type": "drop"}})
    requests = [(method, path, json.dumps(body)) for method, path in WITH_BODY for body in bodies]
    requests += [("GET", path) for path in (f"/{KEY}", f"/v1/subscribers/{KEY}", f"/v1/journal?{KEY}=1&{KEY}=2")]
    for request in requests:
        status, text = await send(*request)
        assert 400 <= status < 500, request
        assert not re.search("46.?5b|a6.?bc", text), request


async def test_a_key_in_the_header_of_a_table_is_not_given_back(send):
    table = f"IMSI,Ki,OPc,{KEY}\n001019990000001,{KEY},{KEY}\n"
    status, text = await send("POST", "/v1/subscribers", table)
    assert (status, json.loads(text)["ignored_columns"]) == (200, ["..."])


async def test_a_fault_cannot_make_each_message_be_compared_without_end(send):
    fault = {"match": {"fields": {"Cause" + ".a" * 400: 1}}, "action": {"type": "drop"}}
    status, text = await send("POST", "/v1/faults", json.dumps(fault))
    assert (status, "groups deep" in text) == (422, True)

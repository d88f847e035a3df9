"""What the HTTP API refuses: other sites, a missing token, large bodies and unknown routes."""

import aiohttp
import pytest

from corenet.control.access_control import AccessControl
from corenet.control.server import ROUTES

BOMB = "a: &a [x,x,x,x,x,x,x,x,x,x]\n" + "".join(
    f"{b}: &{b} [{f'*{a},' * 10}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


async def send(lab, method, path, data=None, **headers):
    async with (
        aiohttp.ClientSession() as http,
        http.request(method, lab.core.url + path, data=data, headers=headers) as r,
    ):
        if r.status >= 400:
            assert r.content_type == "application/problem+json"
        return r.status, await r.text()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "localhost:9", "Origin": "http://localhost:9", "Sec-Fetch-Site": "same-origin"}, 204),
    ],
)
async def test_another_site_cannot_drive_it(lab, headers, status):
    assert (await send(lab, "POST", "/v1/reset", **headers))[0] == status
    assert bool(lab.journal()) == (status == 403)


def test_off_loopback_a_token_is_generated():
    assert [AccessControl(host, None).token for host in ("127.0.0.1", "::1")] == [None, None]
    tokens = {AccessControl(host, None).token for host in ("0.0.0.0", "::", "192.0.2.1")}
    assert [len(token) for token in tokens] == [32] * 3


async def test_every_route_with_data_wants_the_token(start):
    lab = await start(token="secret")
    for route in ROUTES:
        is_static = route.path in ("/", "/openapi.json") or route.path.startswith("/web/")
        status, _ = await send(
            lab, route.method, route.path.replace("{", "").replace("}", ""), Authorization="Bearer wrong"
        )
        assert status == (200 if is_static else 401)
    assert (await send(lab, "GET", "/v1/status", Authorization="Bearer secret", Host="core.lab.example"))[0] == 200


@pytest.mark.parametrize(("method", "path"), [(route.method, route.path) for route in ROUTES if route.body])
async def test_bodies_have_limits(lab, method, path):
    path = path.format(imsi="001010000000001", imei="004400010000010", id="swm-1")
    assert (await send(lab, method, path, b"x", **{"Content-Length": str(9 << 20)}))[0] == 413
    for body, cause in (("[{a: " * 100_000, "nested more than 32"), ("---\n" + BOMB, "aliases expand")):
        status, text = await send(lab, method, path, body)
        assert (status, cause in text) == (422, True)


async def test_unknown_routes_and_methods(lab):
    assert (await send(lab, "GET", "/web/..%2fpage.py"))[0] == 404
    assert (await send(lab, "DELETE", "/v1/status"))[0] == 405

"""Following DIAMETER_REDIRECT_INDICATION (RFC 6733 6.1.8, TS 29.273 9.1.2.2.1)."""

import pytest

from corenet.journal import Caller
from tests.support.clock import until
from tests.support.lab import ORDINARY

_LINKS = {"S6b": ("pgw", "aaa", "AAR"), "SWx": ("aaa", "hss", "MAR")}
_AVPS = {
    "S6b": {"Auth-Request-Type": 2, "User-Name": ORDINARY, "Service-Selection": "ims"},
    "SWx": {"User-Name": ORDINARY, "SIP-Auth-Data-Item": {}, "SIP-Number-Auth-Items": 1},
}


async def server(start, interface, answer):
    _, node, name = _LINKS[interface]
    return await start(nodes=node, extension=[lambda own: own.intercept(node, interface, name, lambda *_: answer)])


async def redirected(start, interface, codes, avps=None):
    """The answer to a request that is redirected to servers which answer with `codes`, and those servers."""
    client, node, name = _LINKS[interface]
    servers = [await server(start, interface, {"Result-Code": code}) for code in codes]
    uris = [f"aaa://127.0.0.1:{one.core.endpoints[node]['port']};transport=tcp" for one in servers]
    agent = await server(start, interface, {"Result-Code": 3006, "Redirect-Host": uris})
    lab = await start(nodes=client, connect={interface.lower(): agent.url(node)})
    diameter = lab.network.diameter[client]
    await until(lambda: any(peer.is_usable for peer in diameter.peers))
    return await diameter.request(interface, name, _AVPS[interface] | (avps or {}), Caller()), servers


@pytest.mark.parametrize(
    ("interface", "codes", "result", "asked"),
    [
        ("S6b", (5012, 2001, 2001), 2001, [1, 1, 0]),
        ("S6b", (5012, 5003), 5003, [1, 1]),
        ("SWx", (5012, 2001), 5012, [1, 0]),
        ("SWx", (3004, 2001), 2001, [1, 1]),
    ],
)
async def test_the_next_redirect_host_is_asked_where_the_text_says_so(start, interface, codes, result, asked):
    answer, servers = await redirected(start, interface, codes)
    assert answer.result.code == result
    assert [len(one.sent(interface, _LINKS[interface][2])) for one in servers] == asked


async def test_a_redirected_request_no_longer_names_the_first_server(start):
    address = {"Destination-Host": "first.example.net", "Destination-Realm": "example.net"}
    _, (second,) = await redirected(start, "S6b", [2001], address)
    (request,), own = second.sent("S6b", "AAR"), second.core.endpoints["aaa"]
    assert (request["Destination-Host"], request["Destination-Realm"]) == (own["identity"], own["realm"])

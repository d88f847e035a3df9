"""Nodes that dial freeDiameter, and reach each other only through it."""

import asyncio
import socket

import pytest

from corenet.access.epdg import Epdg
from tests.nodes.test_roaming import VISITED, visited_profile
from tests.support.clock import until
from tests.support.free_diameter import free_diameter
from tests.support.lab import ORDINARY, REALM, UNKNOWN, ue


@pytest.fixture
async def relay(tmp_path):
    """Its URL. The peer that it is told to dial never listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nobody = {"identity": "nobody.example.org", "port": closed.getsockname()[1]}
        async with free_diameter(tmp_path, nobody) as (port, log, _):
            await until(lambda: "daemon initialized" in log.read_text(errors="replace"))
            yield f"tcp://127.0.0.1:{port}"


async def joined(*labs):
    await until(lambda: all(link["state"] == "open" for lab in labs for link in lab.core.status()["links"]))


async def test_every_interface_is_routed_by_realm_through_the_agent(start, relay):
    servers = await start(nodes="hss,eir,pcrf", connect={f"{node}-agent": relay for node in ("hss", "eir", "pcrf")})
    aaa = await start(nodes="aaa", connect={"aaa-agent": relay})
    pgw = await start(nodes="pgw", connect={"s6b": relay, "gx": relay})
    await joined(servers, aaa, pgw)
    through_relay = aaa.core.endpoints["aaa"] | {"port": int(relay.rpartition(":")[2])}
    async with Epdg(pgw.core.endpoints | {"aaa": through_relay}, realm="example.net") as epdg:
        for imsi, emergency in ((ORDINARY, False), (UNKNOWN, True), (None, True)):
            call = await epdg.attach(ue(imsi), emergency=emergency)
            assert (call.is_connected, call.keys_match) == (True, True)
            assert await epdg.detach(call)
    await until(lambda: len(servers.sent("Gx", "CCR")) == 6)
    assert [len(lab.sent("base", "CER")) for lab in (aaa, pgw)] == [1, 1]
    assert all(mar["Destination-Realm"] == REALM and "Route-Record" in mar for mar in servers.sent("SWx", "MAR"))
    assert [ccr.get("Destination-Host") for ccr in servers.sent("Gx", "CCR")[:2]] == [None, f"pcrf.{REALM}"]


async def test_a_proxy_reaches_the_home_network_through_the_agent(start, relay):
    home = await start(nodes="aaa,hss,eir", connect={"aaa-agent": relay})
    visited = await start(visited_profile(), connect={"home": relay})
    await joined(home, visited)
    call = await asyncio.wait_for(visited.epdg.attach(ue()), 20)
    assert (call.is_connected, call.keys_match) == (True, True)
    assert home.sent("SWm", "DER")[0]["Route-Record"] == [visited.epdg.diameter.identity, f"aaa.{VISITED.realm}"]

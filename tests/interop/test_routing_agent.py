"""Nodes that dial freeDiameter, and reach each other only through it."""

import asyncio
import socket
from contextlib import ExitStack
from functools import partial

import pytest

from corenet.access.epdg.swm_s2b import Epdg
from tests.nodes.aaa.test_roaming import VISITED, visited_profile
from tests.support.clock import until
from tests.support.command import serving
from tests.support.free_diameter import free_diameter
from tests.support.lab import ORDINARY, REALM, UNKNOWN, ue


@pytest.fixture
def start(start):
    """Time-outs are not the subject here, and a starved machine stalls for longer than the usual 2 s."""
    return partial(start, limits={"answer_timeout": 30})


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
            assert (call.is_connected, call.keys_match) == (True, True), pgw.journal(kind="decision")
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


async def test_two_processes_on_one_redis_are_one_core_behind_the_agent(tmp_path, redis, relay):
    """The agent picks a process at random for each request, since the reference ePDG names no Destination-Host."""
    flags = ["--store", redis.url, *(f"--connect={link}={relay}" for link in ("aaa-agent", "pcrf-agent", "s6b", "gx"))]
    with ExitStack() as stack:
        cores = []
        for name in ("east", "west"):
            (tmp_path / name).mkdir()
            cores.append(stack.enter_context(serving(tmp_path / name, "--instance", name, *flags)))
        await until(lambda: sum(peer["state"] == "open" for one in cores for peer in one.api.items("/v1/peers")) == 10)
        through_relay = cores[0].status["endpoints"]["aaa"] | {"port": int(relay.rpartition(":")[2])}
        async with Epdg(cores[0].status["endpoints"] | {"aaa": through_relay}, realm="example.net") as epdg:
            device, calls = ue(), []
            for number in range(40):
                epdg.pgw = ("127.0.0.1", cores[number % 2].status["endpoints"]["pgw"]["port"])
                calls.append(await epdg.attach(ue(None, f"0044000100{number:02}000"), emergency=True))
                calls.append(await epdg.attach(device))
                assert (calls[-1].is_connected, len(calls[-1].answers)) == (True, 2)
                assert await epdg.detach(calls[-1])
            assert len({call.paa.ipv4 for call in calls[::2] if call.is_connected}) == 40
            assert {call.answers[-1].get("Origin-Host") for call in calls} == {f"aaa-east.{REALM}", f"aaa-west.{REALM}"}
            cores[0].api.call("PUT", "/v1/profile", {"extends": "case-c"})
            assert not any([(await epdg.attach(ue(None), emergency=True)).is_authorized for _ in range(10)])
            assert all([await epdg.detach(call) for call in calls[::2]])
        decisions = [item for core in cores for item in core.api.items("/v1/journal", kind="decision")]
        assert {item["interface"] for item in decisions if "passed on" in item["reason"]} == {"SWm", "S6b"}
        assert [[*core.api.items("/v1/sessions"), *core.api.items("/v1/findings")] for core in cores] == [[], []]
        await until(lambda: not redis.ask("KEYS", "corenet:held:*"))

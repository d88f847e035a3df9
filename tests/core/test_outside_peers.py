"""Nodes that run alone, and the peers that `connect` gives them."""

import asyncio

import pytest

from corenet import ApiError, Core, StartupError
from corenet.protocols.diameter import results
from corenet.transport.targets import Target
from tests.support.clock import settle, until
from tests.support.free_diameter import free_port
from tests.support.lab import ORDINARY, OTHER, REALM, profile, ue

WITHOUT_HSS = "aaa,eir,pgw,pcrf"


def redirect_to(*uris):
    """An extension that makes an HSS a redirect agent."""

    def setup(extension):
        for name in ("MAR", "SAR"):
            extension.intercept("hss", "SWx", name, lambda *_: {"Result-Code": 3006, "Redirect-Host": list(uris)})

    return setup


def uri_of(lab):
    return f"aaa://127.0.0.1:{lab.core.endpoints['hss']['port']};transport=tcp"


async def fault(lab, message, **action):
    await lab.http("POST", "/v1/faults", {"match": {"message": message}, "action": action, "times": 1})


async def link_states(lab):
    return [link["state"] for link in (await lab.http("GET", "/v1/status"))["links"]]


async def test_an_outside_hss_replaces_the_cores_own(start):
    hss = await start(nodes="hss")
    lab = await start(connect={"swx": hss.url("hss")})
    assert (await lab.epdg.attach(ue())).is_connected
    assert hss.network.hss.registrations.get(ORDINARY)
    assert not lab.network.hss.registrations
    assert set(hss.core.endpoints) == {"hss", "http"}
    assert hss.core.findings() == lab.core.findings() == []


async def test_a_peer_that_is_not_up_yet_is_dialled_until_it_is(start, clock):
    port = free_port()
    lab = await start(clock=clock, nodes=WITHOUT_HSS, connect={"swx": f"tcp://127.0.0.1:{port}"})
    [down] = [peer for peer in (await lab.http("GET", "/v1/peers"))["items"] if peer["state"] == "down"]
    assert (down["role"], down["problem"]) == ("HSS", "connecting failed: Connection refused")
    assert (await lab.epdg.attach(ue())).result == results.UNABLE_TO_COMPLY
    assert f"127.0.0.1:{port}: connecting failed" in lab.refusal("SWm")["reason"]
    await clock.advance(3.1)
    assert len([item for item in lab.journal(kind="decision") if "is not reached" in item["reason"]]) == 1

    for imsi in (ORDINARY, OTHER):  # the second time, it has restarted
        async with Core(nodes=["hss"], listen={"hss": f"127.0.0.1:{port}"}):
            await clock.advance(1.1)
            await until(lambda: lab.core.status()["links"][0]["state"] == "open")
            assert (await lab.epdg.attach(ue(imsi))).is_connected
        await until(lambda: lab.core.status()["links"][0]["state"] == "down")


async def test_a_peer_that_refuses_is_dialled_less_and_less_often(start, clock):
    hss = await start(profile(diameter={"allowed_peers": ["other.example.net"]}), nodes="hss")
    lab = await start(clock=clock, nodes="aaa", connect={"swx": hss.url("hss")})
    assert "3010" in lab.core.status()["links"][0]["problem"]
    await clock.advance(15)
    assert 2 <= len(hss.sent("base", "CER")) <= 4


@pytest.mark.parametrize(
    ("action", "flags"),
    [({"type": "close"}, "RPT"), ({"type": "drop"}, "RPT"), ({"type": "reject", "code": 3004}, "RP")],
)
async def test_a_request_fails_over_to_the_next_peer(start, clock, action, flags):
    first, second = await start(nodes="hss"), await start(nodes="hss")
    lab = await start(clock=clock, nodes=WITHOUT_HSS, connect={"swx": [first.url("hss"), second.url("hss")]})
    await fault(first, "MAR", **action)
    attaching = asyncio.create_task(lab.epdg.attach(ue()))
    await until(lambda: first.journal(kind="fault"))
    if action["type"] == "drop":
        await clock.advance(2.1)
    assert (await attaching).is_connected
    original, copy = (hss.journal(kind="message", message="MAR")[0]["header"] for hss in (first, second))
    assert (copy["end_to_end"], copy["flags"]) == (original["end_to_end"], flags)
    assert bool(second.sent("SWx", "SAR")) == (flags == "RPT")  # a peer that was silent is asked last for a while


async def test_a_session_stays_with_its_server_when_the_preferred_one_returns(start):
    first, second = await start(nodes="pcrf"), await start(nodes="pcrf")
    first.network.set_down("pcrf", True)
    lab = await start(nodes="aaa,hss,eir,pgw", connect={"gx": [first.url("pcrf"), second.url("pcrf")]})
    call = await lab.epdg.attach(ue())
    first.network.set_down("pcrf", False)
    await lab.network.restore_links()
    assert await link_states(lab) == ["open", "open"]
    assert (await lab.epdg.attach(ue(OTHER))).is_connected
    assert len(first.network.pcrf.sessions) == len(second.network.pcrf.sessions) == 1
    assert await lab.epdg.detach(call)
    await until(lambda: not second.network.pcrf.sessions)


async def test_a_redirect_is_followed_to_the_first_host_that_answers(start):
    hss = await start(nodes="hss")
    uris = "aaa://127.0.0.1;transport=udp", f"aaa://127.0.0.1:{free_port()}", uri_of(hss)
    agent = await start(nodes="hss", extension=[redirect_to(*uris)])
    lab = await start(nodes=WITHOUT_HSS, connect={"swx": agent.url("hss")})
    assert (await lab.epdg.attach(ue())).is_connected
    assert hss.network.hss.registrations.get(ORDINARY)
    assert len(hss.sent("base", "CER")) == 1


async def test_a_loop_of_redirects_ends(start):
    port = free_port()
    agent = await start(nodes="hss", listen={"hss": f":{port}"}, extension=[redirect_to(f"aaa://127.0.0.1:{port}")])
    lab = await start(nodes=WITHOUT_HSS, connect={"swx": agent.url("hss")})
    assert (await lab.epdg.attach(ue())).result == results.UNABLE_TO_COMPLY
    assert len(agent.sent("SWx", "MAR")) == 4


async def test_a_redirect_to_a_peer_outside_the_allow_list_is_not_followed(start):
    hss = await start(nodes="hss")
    agent = await start(nodes="hss", extension=[redirect_to(uri_of(hss))])
    strict = profile(diameter={"allowed_peers": [f"reference-epdg.{REALM}"]})
    lab = await start(strict, nodes=WITHOUT_HSS, connect={"swx": agent.url("hss")})
    assert (await lab.epdg.attach(ue())).result == results.UNABLE_TO_COMPLY
    assert hss.sent("base", "CER")
    assert not hss.sent("SWx", "MAR")


async def test_a_reset_ends_a_request_that_waits_for_an_outside_peer(start, clock):
    hss = await start(nodes="hss")
    lab = await start(clock=clock, nodes=WITHOUT_HSS, connect={"swx": hss.url("hss")})
    await fault(hss, "MAR", type="drop")
    attaching = asyncio.create_task(lab.epdg.attach(ue()))
    await until(lambda: hss.journal(kind="fault"))
    await lab.http("POST", "/v1/reset")
    assert (await attaching).result == results.UNABLE_TO_COMPLY
    assert (await lab.epdg.attach(ue())).is_connected


@pytest.mark.parametrize("node", ["aaa", "hss", "eir", "pgw", "pcrf"])
async def test_the_api_of_a_node_that_runs_alone(start, node):
    lab = await start(nodes=node)
    status = await lab.http("GET", "/v1/status")
    assert status["nodes"] == [node]
    assert [link["link"] for link in status["links"]] == {"aaa": ["swx", "s13"], "pgw": ["s6b", "gx"]}.get(node, [])
    await lab.http("POST", "/v1/faults", {"action": {"type": "down", "node": node}})
    await lab.http("POST", "/v1/reset")
    assert (await lab.http("GET", "/v1/peers"))["items"] == []
    assert await lab.http("GET", "/v1/sessions")
    with pytest.raises(ApiError, match="does not run in this core"):
        await lab.http("POST", "/v1/faults", {"action": {"type": "down", "node": "eir" if node == "hss" else "hss"}})
    with pytest.raises(ApiError, match=r"a call needs the (AAA|PGW)") as refusal:
        await lab.http("POST", "/v1/calls")
    assert refusal.value.status == 409


async def test_an_emergency_call_needs_neither_hss_nor_eir(start):
    lab = await start(nodes="aaa,pgw,pcrf")
    assert (await lab.epdg.attach(ue(), emergency=True)).is_connected
    assert not (await lab.epdg.attach(ue(OTHER))).is_authorized
    assert "no SWx peer is given" in lab.refusal("SWm")["reason"]


async def test_a_peers_restart_and_loss_are_reported(lab):
    events, node = [], lab.network.diameter["eir"]
    node.peers.on_restart = lambda host: events.append(f"restart {host}")
    node.peers.on_lost = lambda host: events.append(f"lost {host}")
    peers = [await lab.connect("S13", "MME.example.net") for _ in range(3)]
    for peer, state_id in zip(peers, (5, 5, 6), strict=True):
        await peer.exchange(peer.cer("S13", {"Origin-State-Id": state_id}))
    for peer in peers:
        assert events == ["restart mme.example.net"]
        peer.writer.close()
        await settle()
    assert events[1:] == ["lost mme.example.net"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": "aaa,hs"}, "did you mean 'hss'"),
        ({"nodes": ""}, "names none"),
        ({"connect": {"hss": "tcp://127.0.0.1:1"}}, "did you mean 'swx'"),
        ({"connect": {"swx": "127.0.0.1:1"}}, "write tcp|sctp|tls://HOST:PORT"),
        ({"connect": {"swx": "tcp://127.0.0.1:65536"}}, "cannot connect to"),
        ({"nodes": "hss", "connect": {"gx": "tcp://127.0.0.1:1"}}, "--nodes leaves pgw out"),
        ({"nodes": "hss", "listen": {"radius": ":0"}}, "--nodes leaves aaa out"),
        ({"nodes": "hss", "tun": "tun0"}, "--tun is for the PGW"),
        ({"listen": {"pgw": "sctp://:0"}}, "it speaks udp only"),
    ],
)
async def test_wrong_wiring_names_its_cause(start, options, message):
    with pytest.raises(StartupError) as error:
        await start(**options)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("uri", "target"),
    [
        ("aaa://host.example.com;transport=tcp", Target("tcp", "host.example.com", 3868)),
        ("aaa://Host.example.com:6666;transport=sctp;protocol=diameter", Target("sctp", "host.example.com", 6666)),
        ("aaas://host.example.com", Target("tls", "host.example.com", 5658)),
        ("aaa://host.example.com:1813;transport=udp;protocol=radius", None),
        ("aaa://host.example.com:0", None),
    ],
)
def test_diameter_uris(uri, target):
    assert Target.from_diameter_uri(uri) == target

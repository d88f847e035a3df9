"""What the core does, or an earlier scenario has left, is not blamed on the ePDG."""

import asyncio
from functools import partial

import pytest

from corenet import Client, Core
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.epdg.swu import SwuEpdg
from corenet.core.background import running
from corenet.errors import StartupError
from corenet.protocols.ip.icmp import echo_reply
from corenet.verify.core_setup import check_nodes, prepared
from tests.support.clock import until
from tests.support.lab import ue
from tests.verify.test_verify import verify


@pytest.fixture
def leaking(monkeypatch):
    """The reference ePDG refuses a UE whose address an earlier one has had. Returns the addresses that it has seen."""
    seen, connect = [], Epdg.connect

    async def connect_once(self, attachment, *arguments, **options):
        await connect(self, attachment, *arguments, **options)
        if attachment.is_connected:
            seen.append(address := attachment.response.ies["PAA"].ipv4)
            if seen.count(address) > 1:
                await self.disconnect(attachment)

    monkeypatch.setattr(SwuEpdg, "connect", connect_once)
    return seen


def test_a_leak_fails_only_the_scenario_that_reuses_an_address(leaking):
    flags = ["--reference", "--timeout", 1.5, "--only"]
    for _ in range(2):
        assert verify(*flags, "normal-attach,case-a,detach")[0] == 0
    assert len(leaking) == len(set(leaking)) >= 6
    code, verdicts = verify(*flags, "address-reuse")
    assert code == 1
    assert verdicts["address-reuse"].startswith(f"FAIL after a detach had freed {leaking[-1]} and fd00:")


@pytest.mark.parametrize(("action", "code"), [("abort", 2001), ("reauthorize", 2001), ("release", 16)])
async def test_the_core_waits_for_an_answer_as_long_as_the_timeout(start, clock, monkeypatch, action, code):
    """The answer comes after 29 s, and meanwhile the core neither gives up nor ends the session by itself."""
    lab, held = await start(clock=clock), []
    client = Client(lab.core.url)
    preparation = prepared(client, 30)
    await asyncio.to_thread(preparation.__enter__)
    await lab.epdg.attach(ue())
    with monkeypatch.context() as slow:
        for part, name in ((lab.epdg.diameter.server, "serve"), (lab.epdg.gtp._udp, "_receive")):
            slow.setattr(part, name, partial(lambda *call: held.append(call), getattr(part, name)))
        acting = asyncio.create_task(lab.act(action))
        await until(lambda: held)
        await clock.advance(29)
    assert lab.core.sessions()[0]["interface"] == "SWm"
    serve, *request = held[0]
    serve(*request)
    result = await acting
    assert (result["timed_out"], result["code"]) == (False, code)
    await asyncio.to_thread(preparation.__exit__, None, None, None)


def test_a_running_core_gets_its_own_timers_back():
    with running(Core({"extends": "default", "pgw": {"t3_seconds": 9, "abort_grace_seconds": 0}})) as core:
        client = Client(core.url)
        before = client.profile()
        with prepared(client, 12):
            during = client.profile()
        assert client.profile() == before
    assert (during["pgw"]["t3_seconds"], during["pgw"]["abort_grace_seconds"]) == (9, 0)
    assert (during["aaa"]["answer_seconds"], during["findings"]["grace_seconds"]) == (12, 12)


@pytest.mark.parametrize(("link", "node"), [("gx", "pcrf"), ("swx", "hss"), ("s13", "eir"), ("s6b", "aaa")])
def test_it_refuses_to_start_with_an_outside_node(link, node):
    with running(Core()) as other:
        url = "tcp://{host}:{port}".format(**other.endpoints[node])
        with running(Core(connect={link: url})) as core:
            code, output = verify("--reference", "--core", core.url)
    assert (code, f"asks an outside {node.upper()} at {url}" in output) == (1, True), output


def test_it_refuses_a_core_that_lacks_a_node_or_shares_its_store():
    with running(Core(nodes="aaa,hss,eir,pgw")) as core:
        assert "need the PCRF, which does not run" in verify("--reference", "--core", core.url)[1]
    with running(Core()) as core, pytest.raises(StartupError, match="shares its store with second"):
        check_nodes(core.status() | {"store": {"other_instances": ["second"]}})


def test_a_misframed_answer_is_not_taken_for_a_lost_tunnel():
    only = "detach,dedicated-bearer,findings"
    _, verdicts = verify("--reference", "--defect", "wrong-marker", "--timeout", 1.5, "--only", only)
    assert verdicts["dedicated-bearer"] == "PASS"
    assert verdicts["detach"].startswith("FAIL the ePDG did not answer the UE's deletion (TS 24.302 7.4.3.2)")
    assert verdicts["findings"].startswith("FAIL error ike-non-esp-marker")


def test_downlink_in_the_wrong_tunnel_is_named_and_not_blamed_on_a_suite_or_on_spoofing(monkeypatch):
    def to_the_oldest(self, connection, packet):
        children = next(iter(self._tunnels.values())).children
        children.transmit(children.seal(packet))

    monkeypatch.setattr(SwuEpdg, "send_downlink", to_the_oldest)
    _, verdicts = verify("--reference", "--timeout", 1.5, "--only", "esp-algorithms,between-callers")
    assert verdicts["esp-algorithms"] == "PASS"
    assert "has not reached the UE; another UE got ESP that it had to drop" in verdicts["between-callers"]


def test_a_spoofed_packet_is_seen_at_the_pgw_wherever_its_answer_goes(monkeypatch):
    send_uplink = SwuEpdg.send_uplink

    def by_source(self, connection, packet):
        owner = next(
            one for one, tunnel in self._tunnels.items() if tunnel.children.all[0].may_send(echo_reply(packet))
        )
        send_uplink(self, owner, packet)

    def to_the_newest(self, connection, packet):
        list(self._tunnels.values())[-1].send_downlink(packet)

    monkeypatch.setattr(SwuEpdg, "send_uplink", by_source)
    monkeypatch.setattr(SwuEpdg, "send_downlink", to_the_newest)
    _, verdicts = verify("--reference", "--defect", "no-source-check", "--timeout", 1.5, "--only", "spoofed-source")
    assert verdicts["spoofed-source"].startswith("FAIL the ePDG has forwarded it on the other caller's bearer")

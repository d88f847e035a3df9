"""Whole calls behind an outside node that serves first come, first served."""

import asyncio
from collections import Counter

import pytest

from benchmarks.slow_peer import SlowPeer
from corenet.access.epdg.swm_s2b import Epdg
from corenet.protocols.diameter import doic
from tests.support.clock import FakeClock
from tests.support.congestion import DOIC, new_imsi, open_session, request_to_open
from tests.support.lab import IMEI, KEYS, PROHIBITED_IMEI, profile, ue
from tests.support.trusted import phone

CALLS = 10  # a second, that the outside node can serve
SECONDS = 6
# The node's name, and its requests for each call.
LINKS = {"swx": ("hss", 3), "gx": ("pcrf", 1), "s13": ("eir", 1), "home": ("aaa,hss,eir", 3)}


async def _settle():
    for _ in range(12):
        await asyncio.sleep(0)


@pytest.fixture
def clock():
    return FakeClock(_settle)


@pytest.fixture
def behind(start, clock):
    async def behind(link, rate=None, distance=0, **sections):
        nodes, requests = LINKS[link]
        outside = await start(nodes=nodes, clock=clock)
        port = outside.core.endpoints[nodes[:4].rstrip(",")]["port"]
        peer = await outside._stack.enter_async_context(SlowPeer(clock, port, rate or CALLS * requests, distance))
        if link == "home":
            sections |= {"plmn": {"mcc": "999", "mnc": "70"}, "subscribers": [{"imsi": "999700000000001", **KEYS}]}
        lab = await start(profile(**sections), clock=clock, connect={link: peer.url})
        lab.peer, lab.outside = peer, outside
        return lab

    return behind


async def offer(lab, gateway, rate=3 * CALLS, seconds=SECONDS, imei=IMEI):
    """Returns the ordinary calls, and the emergencies, of which there are two a second on top."""
    device = ue if gateway.application == "SWm" else lambda *identities: phone("scm", *identities)
    ordinary, emergencies = [], []
    async with asyncio.TaskGroup() as group:
        for number in range(rate * seconds):
            ordinary.append(group.create_task(gateway.attach(device(new_imsi(), imei))))
            if number % (rate // 2) == 0:
                emergencies.append(group.create_task(gateway.attach(device(new_imsi(), IMEI), emergency=True)))
            await lab.clock.advance(1 / rate)
        while not all(call.done() for call in ordinary + emergencies):
            await lab.clock.advance(0.05)
    return [call.result() for call in ordinary], [call.result() for call in emergencies]


@pytest.mark.parametrize(
    ("link", "case", "trusted"),
    [("swx", "b", False), ("swx", "d", False), ("swx", "d", True), ("gx", "b", False), ("home", "d", False)],
)
async def test_at_three_times_its_capacity_every_emergency_is_authenticated_and_connected(behind, link, case, trusted):
    lab = await behind(link, emergency={"case": case})
    ordinary, emergencies = await offer(lab, await lab.twan() if trusted else lab.epdg)
    assert Counter((call.is_connected, call.authenticated) for call in emergencies) == {(True, True): 2 * SECONDS}
    assert sum(call.is_connected for call in ordinary) > 0.7 * CALLS * SECONDS
    assert lab.peer.longest_wait < 1.5
    reasons = [item["reason"] for item in lab.journal(kind="decision") if item["outcome"] == "refuse"]
    assert reasons
    assert all("is overloaded: it had no room for the request within" in reason for reason in reasons)
    assert lab.core.findings() == []


async def test_a_phone_that_the_eir_had_no_room_for_is_neither_admitted_nor_called_illegal(behind):
    lab = await behind("s13")
    ordinary, emergencies = await offer(lab, lab.epdg, seconds=4, imei=PROHIBITED_IMEI)
    assert all(call.is_connected for call in emergencies)
    codes = Counter(call.result.code for call in ordinary)
    assert (codes.keys(), codes[5554]) == ({5554, 3004}, lab.peer.requests - len(emergencies))


async def test_behind_an_outside_aaa_server_on_s6b(start, clock):
    home = await start(nodes="aaa,hss,eir", clock=clock)
    async with SlowPeer(clock, home.core.endpoints["aaa"]["port"], CALLS) as peer:
        lab = await start(nodes="pgw,pcrf", clock=clock, connect={"s6b": peer.url})
        async with Epdg(home.core.endpoints | lab.core.endpoints, clock=lab.gateway_clock) as epdg:
            ordinary, emergencies = await offer(lab, epdg)
    assert all(call.is_connected for call in emergencies)
    assert sum(call.is_connected for call in ordinary) > 0.7 * CALLS * SECONDS


async def test_what_finds_no_room_at_one_hss_goes_to_the_next(start, clock):
    first, second = [await start(nodes="hss", clock=clock) for _ in range(2)]
    async with SlowPeer(clock, first.core.endpoints["hss"]["port"], CALLS) as peer:
        lab = await start(clock=clock, connect={"swx": [peer.url, second.url("hss")]})
        calls = [asyncio.ensure_future(lab.epdg.authenticate(ue(new_imsi()))) for _ in range(60)]
        while not all(call.done() for call in calls):
            await clock.advance(0.05)
    assert second.sent("SWx", "MAR")
    assert all(call.result().is_authorized for call in calls)


async def test_a_distant_hss_is_not_throttled(behind):
    lab = await behind("swx", rate=10**6, distance=0.3)
    ordinary, _ = await offer(lab, lab.epdg, rate=60, seconds=2)
    assert all(call.is_connected for call in ordinary)


async def test_links_inside_the_core_have_no_window(start, links):
    lab = await start(links=links)
    assert (await lab.epdg.attach(ue())).is_connected
    assert not any(peer.channel.send_queues for node in lab.network.diameter.values() for peer in node.peers)


async def test_a_full_window_on_swx_is_reported_on_swm_and_the_report_ends(behind):
    lab = await behind("swx", congestion={"validity_seconds": 3600})
    ordinary, _ = await offer(lab, lab.epdg, seconds=9)
    assert sum(call.is_held_back for call in ordinary[-3 * CALLS :]) > CALLS
    reports = [report for call in ordinary for answer in call.answers for report in doic.reports_in(answer)]
    assert 50 <= max(report.percent for report in reports) < 100
    assert {report.validity for report in reports} == {4}
    assert not any("Overload Control Information" in call.response.ies for call in ordinary if call.response)
    await lab.clock.advance(10)
    assert all(call.is_connected for call in (await offer(lab, lab.epdg, rate=4, seconds=2))[0][1:])
    assert lab.core.findings() == []


async def test_a_full_window_on_gx_is_reported_in_gtp(behind):
    lab = await behind("gx")
    ordinary, _ = await offer(lab, lab.epdg, seconds=9)
    assert sum(call.is_held_back_from_pgw for call in ordinary[-3 * CALLS :]) > CALLS
    last = next(call.response for call in reversed(ordinary) if not call.is_held_back)
    assert last.ies["Load Control Information"]["Metric"] == 100
    assert not any("OC-OLR" in answer.values for call in ordinary for answer in call.answers)


async def test_a_gateway_that_ignores_the_reports_is_not_blamed_and_a_reset_ends_them(behind):
    lab = await behind("swx", rate=5)
    peer = await lab.diameter("SWm")
    for _ in range(240):
        peer.send(request_to_open(peer, "SWm", DOIC))
        await lab.clock.advance(1 / 20)
    await lab.clock.advance(2)
    answers = [await peer.receive() for _ in range(240)]
    assert max(report.percent for answer in answers for report in doic.reports_in(answer)) == 95
    assert "overload-report-ignored" not in [finding["rule"] for finding in lab.core.findings()]
    await lab.network.reset()
    answer = asyncio.ensure_future(open_session(peer, "SWm", DOIC))
    await lab.clock.advance(3)
    assert [report.percent for report in doic.reports_in(await answer)] == [0]

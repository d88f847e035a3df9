"""Load and overload control on S2a and S2b."""

import pytest

from corenet.protocols.gtp.values import ApnCapacity, Cause, Seconds
from tests.support.congestion import new_imsi, outcomes
from tests.support.lab import ORDINARY, profile, ue
from tests.support.peers import create_session_ies

OVERLOAD, LOAD = "Overload Control Information", "Load Control Information"
each_access = pytest.mark.parametrize("trusted", [False, True])


def congested(**settings):
    return profile(congestion={"pgw": settings}, pgw={"authorize": False})


async def create(peer, apn="ims", priority=None):
    request = peer.request("Create Session Request", create_session_ies({"APN": apn, "IMSI": new_imsi()}))
    request.priority = priority
    return await peer.exchange(request)


def reports(response):
    return [(one["Metric"], one["Validity"], one.get("APN")) for one in response.ies.get(OVERLOAD, ())]


async def test_the_life_of_a_report_on_the_node(start, clock):
    lab = await start(congested(), clock=clock)
    peer = lab.gtp()
    calm = await create(peer)
    assert not {OVERLOAD, LOAD} & calm.ies.keys()

    lab.core.use_profile(congested(shed=100))
    refusal = await create(peer)
    assert (refusal.ies["Cause"], refusal.ies["Indication"]) == (Cause(120), {"AOPI"})
    assert (reports(refusal), refusal.ies[LOAD]["Metric"]) == ([(100, 4, None)], 100)
    deleted = await peer.ask("Delete Session Request", {"Linked EBI": 5}, calm.ies["PGW F-TEID"].teid)
    assert (deleted.ies["Cause"], deleted.ies[OVERLOAD]) == (Cause(16), refusal.ies[OVERLOAD])
    await clock.advance(2)
    extended = await create(peer)
    assert extended.ies[LOAD] == refusal.ies[LOAD]

    lab.core.use_profile(congested())
    ended = await create(peer)
    numbers = [response.ies[OVERLOAD][0]["Sequence Number"] for response in (refusal, extended, ended)]
    assert (reports(ended), ended.ies[LOAD]["Metric"], numbers) == ([(0, 0, None)], 0, sorted(set(numbers)))
    assert ended.ies[LOAD]["Sequence Number"] > refusal.ies[LOAD]["Sequence Number"]
    await clock.advance(61)
    assert not {OVERLOAD, LOAD} & (await create(peer)).ies.keys()


async def test_an_apn_has_a_report_or_a_back_off_time_but_never_both(start, clock):
    apns = {"ims": {"shed": 100}, "internet": {"shed": 100, "back_off_seconds": 120}, "sos": {"shed": 100}}
    lab = await start(congested(apns=apns), clock=clock)
    ims, internet, sos = [await create(lab.gtp(), apn) for apn in apns]
    assert [response.ies["Cause"].code for response in (ims, internet, sos)] == [113, 113, 16]
    assert [response.ies.get("PGW Back-Off Time") for response in (ims, internet, sos)] == [None, 120, None]
    assert reports(internet) == [(100, 4, ["ims"]), (100, 4, ["sos"])]
    assert len({one["Sequence Number"] for one in ims.ies[OVERLOAD]}) == 1
    loads = [(one["Metric"], *one["APN and Relative Capacity"]) for one in ims.ies[f"APN {LOAD}"]]
    assert (loads, ims.ies[LOAD]["Metric"]) == ([(100, ApnCapacity(apn, 33)) for apn in apns], 0)


async def test_the_load_is_the_share_of_the_capacity_that_is_used(start, clock):
    peer = (await start(congested(capacity=4), clock=clock)).gtp()
    responses = [await create(peer) for _ in range(5)]
    assert [response.ies[LOAD]["Metric"] for response in responses] == [25, 50, 75, 100, 100]
    assert [reports(response) for response in responses] == [[]] * 4 + [[(20, 4, None)]]


async def test_a_higher_message_priority_is_shed_last_and_is_copied(start, clock):
    peer = (await start(congested(shed=50), clock=clock)).gtp()
    responses = [await create(peer, priority=priority) for priority in (2, 12) * 10]
    assert {(response.priority, response.ies["Cause"].code) for response in responses} == {(2, 16), (12, 120)}


@each_access
@pytest.mark.parametrize(
    ("settings", "seconds", "other_apn"),
    [
        ({"shed": 100}, 4, "h"),
        ({"apns": {"ims": {"shed": 100}}}, 4, "c"),
        ({"apns": {"ims": {"shed": 100, "back_off_seconds": 10}}}, 10, "c"),
    ],
)
async def test_the_reference_gateways_obey(start, clock, trusted, settings, seconds, other_apn):
    lab = await start(congested(**settings), clock=clock)
    gateway = await lab.twan() if trusted else lab.epdg
    assert await outcomes(gateway, 2) + await outcomes(gateway, 1, emergency=True) == "rhc"
    assert await outcomes(gateway, 1, apn="internet") == other_apn
    lab.core.use_profile(congested())
    await clock.advance(seconds - 1)
    assert await outcomes(gateway, 1) == "h"
    await clock.advance(2)
    assert await outcomes(gateway, 1) == "c"


async def test_a_newer_set_of_reports_ends_what_it_leaves_out(start, clock):
    lab = await start(congested(apns={"ims": {"shed": 100}}), clock=clock)
    assert await outcomes(lab.epdg, 2) == "rh"
    lab.core.use_profile(congested(apns={"internet": {"shed": 100}}))
    assert await outcomes(lab.epdg, 1, apn="internet") + await outcomes(lab.epdg, 1) == "rc"


async def test_a_handover_is_no_new_session(start, clock):
    lab = await start(profile(congestion={"pgw": {"shed": 100}}), clock=clock)
    await lab.http("POST", "/v1/sessions", {"imsi": ORDINARY})
    assert await outcomes(lab.epdg, 2) == "rh"
    assert (await lab.http("POST", "/v1/calls", {"handover": True}))["connected"]


@pytest.mark.parametrize(("metric", "is_obeyed"), [(100, True), (101, False)])
async def test_the_pgw_spares_an_overloaded_gateway_all_but_emergencies_and_releases(start, clock, metric, is_obeyed):
    lab = await start(clock=clock)
    attachment = await lab.epdg.attach(ue())
    report = {OVERLOAD: [{"Sequence Number": 7, "Metric": metric, "Validity": Seconds(10)}]}
    await lab.epdg.ask_pgw("Modify Bearer Request", report, attachment.pgw_teid)
    result = await lab.act("create-bearer")
    assert ("held back" in result["reason"], result["timed_out"], result["code"] == 16) == (
        is_obeyed,
        False,
        not is_obeyed,
    )
    assert (await lab.act("release"))["code"] == 16
    await lab.epdg.attach(ue(new_imsi()), emergency=True)
    assert (await lab.act("call"))["code"] == 16
    await clock.advance(11)
    await lab.epdg.attach(ue())
    assert ((await lab.act("create-bearer"))["code"], lab.core.findings()) == (16, [])

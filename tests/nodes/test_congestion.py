"""Congestion that a profile declares, and the Diameter side of overload control."""

from contextlib import AsyncExitStack

import pytest

from corenet import Core, ProfileError
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.reference_calls import CALLS, gateway_for, place
from corenet.access.ue.eap_peer import EapPeer
from tests.support.clock import until
from tests.support.congestion import DOIC, new_imsi, open_session, outcomes
from tests.support.lab import OTHER, profile, ue
from tests.support.trusted import phone

NODES = ["aaa", "hss", "pcrf", "pgw"]
each_server = pytest.mark.parametrize(
    ("node", "interface"), [("aaa", "SWm"), ("aaa", "STa"), ("hss", "SWx"), ("pcrf", "Gx")]
)


def congested(**nodes):
    return profile(congestion=nodes)


@pytest.fixture
async def heedless():
    """An ePDG that knows nothing of overload control."""
    async with AsyncExitStack() as stack:
        yield lambda lab: stack.enter_async_context(Epdg(lab.core.endpoints, obeys_overload=False))


@pytest.mark.parametrize("node", NODES)
@pytest.mark.parametrize("percent", [0, 25, 50, 100])
async def test_exactly_the_declared_share_is_refused(start, clock, links, heedless, node, percent):
    lab = await start(congested(**{node: {"shed": percent}}), clock=clock, links=links)
    assert (await outcomes(await heedless(lab), 20)).count("r") == percent // 5


@pytest.mark.parametrize("node", NODES)
async def test_what_is_over_the_capacity_is_refused(start, clock, heedless, node):
    lab = await start(congested(**{node: {"capacity": 4}}), clock=clock)
    epdg = await heedless(lab)
    assert await outcomes(epdg, 6) + await outcomes(epdg, 2, emergency=True) == "ccccrr" + "cc"
    await clock.advance(0.5)
    assert await outcomes(epdg, 3) == "ccr"
    await clock.advance(5)
    assert await outcomes(epdg, 1, emergency=True) + await outcomes(epdg, 4) == "c" + "cccr"


@pytest.mark.parametrize("settings", [{"shed": 100}, {"capacity": 0}])
async def test_every_emergency_succeeds_where_nothing_else_does(start, clock, links, settings):
    nodes = dict.fromkeys(NODES, settings) | {"pgw": settings | {"apns": {"sos": settings}}}
    lab = await start(congested(**nodes), clock=clock, links=links)
    for call in CALLS.values():
        async with gateway_for(call, lab.core.endpoints) as gateway:
            for _ in range(2):  # before the gateway has had a report, and after
                fault = (await place(call, gateway, lab.network.store.profile.emergency)).fault
                assert (fault is None) == (call.case is not None), (call.title, fault)
                await clock.advance(1)
    await lab.assert_nothing_left()


async def test_releases_and_exchanges_under_way_are_never_shed(start, clock):
    lab = await start(clock=clock)
    attached, authorized = await lab.epdg.attach(ue()), await lab.epdg.authenticate(ue(OTHER))
    swm, peer = await lab.diameter("SWm"), EapPeer(ue(new_imsi()))
    der = {"Session-Id": "raw.example.net;a", "Auth-Request-Type": 3}
    challenge = await swm.ask("SWm", "DER", der | {"EAP-Payload": peer.identity_response()})

    lab.core.use_profile(congested(aaa={"shed": 100}, hss={"shed": 100}))
    assert await outcomes(lab.epdg, 2) == "rh"
    response = {"EAP-Payload": peer.respond(challenge.get("EAP-Payload"))}
    assert (await swm.ask("SWm", "DER", der | response)).result.code == 2001
    await lab.epdg.connect(authorized)
    assert authorized.is_connected

    lab.core.use_profile(congested(**{node: {"shed": 100} for node in NODES}))
    assert (await lab.act("create-bearer"))["code"] == 16
    assert [await lab.epdg.detach(call) for call in (attached, authorized)] == [True, True]


@each_server
async def test_a_server_reports_to_a_client_that_announces_support(start, clock, node, interface):
    lab = await start(clock=clock)
    peer = await lab.diameter(interface)

    async def report(avps=None):
        answer = await open_session(peer, interface, DOIC | (avps or {}))
        assert answer.get("OC-Supported-Features") == {"OC-Feature-Vector": 1}
        return answer.result.code, tuple(answer.get("OC-OLR", {}).values())

    assert (await report())[1] == ()
    lab.core.use_profile(congested(**{node: {"shed": 100}}, validity_seconds=10))
    code, (first, *content) = await report()
    assert (code, content) == (3004, [1, 100, 10])
    assert await report({"Destination-Host": lab.core.endpoints[node]["identity"]}) == (5012, (first, 0, 100, 10))
    unaware = await open_session(peer, interface)
    assert (unaware.result.code, [name for name in unaware.values if name.startswith("OC-")]) == (3004, [])
    assert (await open_session(peer, interface, DOIC, emergency=True)).result.code in (1001, 2001)

    await clock.advance(4)
    assert (await report())[1][0] == first
    await clock.advance(2)
    extended = (await report())[1][0]
    lab.core.use_profile("default")
    ended, *content = (await report())[1]
    assert (first < extended < ended, content) == (True, [1, 0, 0])
    await clock.advance(11)
    assert (await report())[1] == ()


async def test_a_report_s_number_rises_across_a_restart(start):
    async def number():
        lab = await start("congested")
        return (await open_session(await lab.diameter("SWm"), "SWm", DOIC)).get("OC-OLR")["OC-Sequence-Number"]

    assert await number() < await number()


async def test_a_capacity_is_reported_as_the_share_that_is_over_it(start, clock):
    lab = await start(congested(aaa={"capacity": 10}), clock=clock)
    seen = ""
    for _ in range(6 * 40):
        seen += await outcomes(lab.epdg, 1)
        await clock.advance(1 / 40)
    last = seen[-120:]
    assert 25 <= last.count("c") <= 35
    assert last.count("h") > 4 * last.count("r")
    assert 65 <= lab.sent("SWm", "DEA")[-1]["OC-OLR"]["OC-Reduction-Percentage"] <= 80
    await clock.advance(10)
    assert await outcomes(lab.epdg, 5) == "ccccc"


@pytest.mark.parametrize("trusted", [False, True])
async def test_the_reference_gateways_obey_a_report_until_it_expires(start, clock, trusted):
    lab = await start("congested", clock=clock)
    gateway = await lab.twan() if trusted else lab.epdg
    assert await outcomes(gateway, 3) == "rhh"
    await clock.advance(1)
    assert await outcomes(gateway, 1, emergency=True) + await outcomes(gateway, 1) == "ch"
    lab.core.use_profile("default")
    await clock.advance(2)
    assert await outcomes(gateway, 1) == "h"
    await clock.advance(2)
    assert (await outcomes(gateway, 2), lab.core.findings()) == ("cc", [])


async def test_an_answer_that_ends_the_overload_lifts_it_at_once(start, clock):
    lab = await start("congested", clock=clock)
    assert await outcomes(lab.epdg, 2) == "rh"
    lab.core.use_profile("default")
    assert await outcomes(lab.epdg, 1, emergency=True) + await outcomes(lab.epdg, 1) == "cc"


@pytest.mark.parametrize(("node", "interface", "name"), [("hss", "SWx", "MAR"), ("pcrf", "Gx", "CCR")])
async def test_the_aaa_server_and_the_pgw_obey_too_and_follow_a_switch_at_once(
    start, clock, links, node, interface, name
):
    lab = await start(congested(**{node: {"shed": 100}}), clock=clock, links=links)
    assert (await outcomes(lab.epdg, 3), len(lab.sent(interface, name))) == ("rrr", 1)
    assert "held back" in lab.refusal("SWm" if node == "hss" else "S2b")["reason"]
    lab.core.use_profile("default")
    assert await outcomes(lab.epdg, 1) == "c"


async def test_the_pgw_obeys_an_outside_aaa_server(start, clock):
    lab = await start("congested", clock=clock)
    aaa = "tcp://{host}:{port}".format(**lab.core.endpoints["aaa"])
    async with Core(nodes="pgw,pcrf", connect={"s6b": aaa}) as visited:
        lab.epdg.pgw = (visited.endpoints["pgw"]["host"], visited.endpoints["pgw"]["port"])
        assert await outcomes(lab.epdg, 1, emergency=True) == "c"
        assert (await lab.gtp().create()).ies["Cause"].code == 73
        assert await outcomes(lab.epdg, 1, emergency=True) == "c"
        assert [aar["Service-Selection"] for aar in lab.sent("S6b", "AAR")] == ["sos", "sos"]


async def test_what_a_congested_hss_does_not_want_goes_to_another(start, clock):
    async with Core(congested(hss={"shed": 100}), nodes="hss") as busy, Core(nodes="hss") as idle:
        urls = ["tcp://{host}:{port}".format(**core.endpoints["hss"]) for core in (busy, idle)]
        lab = await start(nodes="aaa,eir,pgw,pcrf", connect={"swx": urls}, clock=clock)
        assert await outcomes(lab.epdg, 3) == "ccc"
        assert [len(core.journal(kind="message", message="MAR")) for core in (busy, idle)] == [1, 3]


@pytest.mark.parametrize(
    "report",
    [
        {"OC-Sequence-Number": 1, "OC-Report-Type": 1, "OC-Reduction-Percentage": 101},
        {"OC-Sequence-Number": 1, "OC-Report-Type": 2, "OC-Reduction-Percentage": 100},
        {"OC-Report-Type": 1, "OC-Reduction-Percentage": 100},
        {"OC-Sequence-Number": 1, "OC-Report-Type": 0, "OC-Reduction-Percentage": 100},
    ],
)
async def test_only_a_sound_report_is_obeyed_by_default_for_30_s(start, clock, report):
    lab = await start(clock=clock)
    action = {"type": "set", "field": "OC-OLR", "value": report}
    await lab.http("POST", "/v1/faults", {"match": {"message": "MAA"}, "action": action})
    is_sound = report["OC-Report-Type"] == 0
    assert await outcomes(lab.epdg, 2) == ("cr" if is_sound else "cc")
    await clock.advance(29)
    assert await outcomes(lab.epdg, 1) == ("r" if is_sound else "c")
    await clock.advance(2)
    assert await outcomes(lab.epdg, 2) == "cc"  # the same number does not start the time anew


@each_server
@pytest.mark.parametrize("settings", [{"shed": 50}, {"capacity": 5}])
async def test_a_higher_drmp_is_shed_last(start, clock, node, interface, settings):
    lab = await start(congested(**{node: settings}), clock=clock)
    peer, served = await lab.diameter(interface), {3: 0, 13: 0}
    for _ in range(40):
        for priority in served:
            served[priority] += (await open_session(peer, interface, {"DRMP": priority})).result.code != 3004
        await clock.advance(0.2)
    assert (served[3], served[13] <= 3) == (40, True)


async def test_drmp_is_carried_on_but_only_an_emergency_gets_the_highest(lab):
    peer = await lab.diameter("SWm")
    for priority in (None, 4, 0):
        await open_session(peer, "SWm", {"DRMP": priority})
    answer = await open_session(peer, "SWm", emergency=True)
    assert ([mar.get("DRMP") for mar in lab.sent("SWx", "MAR")], answer.get("DRMP")) == ([None, 4, 1, 0], 0)


@pytest.mark.parametrize("trusted", [False, True])
async def test_all_that_an_emergency_causes_has_the_highest_priority(lab, trusted):
    gateway = await lab.twan() if trusted else lab.epdg
    await gateway.attach(phone("scm"), emergency=True)
    for action in ("call", "hang-up", "call", "reauthorize", "abort", *["release"] * trusted):
        await lab.act(action)
    await lab.assert_nothing_left()
    await until(lambda: lab.sent("Rx", "ASA"))
    messages = [item for item in lab.journal(kind="message") if item["interface"] != "base"]
    diameter = [item for item in messages if "R" in item["header"].get("flags", "")]
    assert {item["interface"] for item in diameter} == {gateway.application, "SWx", "S13", "S6b", "Gx", "Rx"}
    assert [item["message"] for item in diameter if item["fields"].get("DRMP") != 0] == []
    assert {item["header"]["priority"] for item in messages if "priority" in item["header"]} == {0}


async def test_on_sta_a_call_is_shed_only_once_the_ue_could_have_said_so(start):
    lab = await start("congested")
    twan = await lab.twan(obeys_overload=False)
    assert (await twan.attach(phone("scm", uses_emergency_nai=False), emergency=True)).is_connected
    ordinary = await twan.attach(phone("scm", OTHER))
    assert [answer.result.code for answer in ordinary.answers][::2] == [1001, 3004]
    without_emergency = await lab.twan(obeys_overload=False, supports_emergency=False)
    assert (await without_emergency.attach(phone("scm"))).result.code == 3004  # in SCM it might have been a handover
    transparent = await lab.twan(modes=("tscm",), obeys_overload=False, supports_emergency=False)
    assert [answer.result.code for answer in (await transparent.attach(phone("tscm"))).answers] == [3004]


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"pgw": {"apns": {"imss": {"shed": 1}}}}, "did you mean 'ims'"),
        ({"aaa": {"apns": {}}}, "apns"),
        ({"pgw": {"shed": 101}}, "100"),
    ],
)
def test_wrong_settings_are_refused(settings, text):
    with pytest.raises(ProfileError, match=text):
        Core(congested(**settings))

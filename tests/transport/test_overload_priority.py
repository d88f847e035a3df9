"""The default priority (RFC 7944 8, TS 29.274 12.3.9.3.4), and what a node refuses itself (RFC 7683 5.2.3 and 8)."""

import pytest

from corenet import Core, ProfileError
from tests.nodes.pgw.test_congestion import create
from tests.nodes.test_congestion import congested, each_server
from tests.support.congestion import DOIC, new_imsi, open_session, outcomes, request_to_open
from tests.support.lab import profile
from tests.support.peers import create_session_ies
from tests.transport.test_overload import in_order_of_answer

# With each default, which of a request without a priority and one with 8 goes first.
each_default = pytest.mark.parametrize(("default", "winner"), [(3, None), (13, 8)])


async def favoured(is_served):
    """Of as many requests without a priority as with 8, the kind of which over three quarters are served."""
    served = {None: 0, 8: 0}
    for number in range(40):
        for priority in list(served)[:: 1 if number % 2 else -1]:
            served[priority] += await is_served(priority)
    return [priority for priority, count in served.items() if count > 30]


@each_server
@each_default
async def test_each_diameter_server_sheds_by_the_default_priority(start, clock, node, interface, default, winner):
    lab = await start(congested(**{node: {"shed": 50}}, default_priority=default), clock=clock)
    peer = await lab.diameter(interface)

    async def is_served(priority):
        return (await open_session(peer, interface, {"DRMP": priority})).result.code != 3004

    assert await favoured(is_served) == [winner]


@each_default
@pytest.mark.parametrize("settings", [{"shed": 50}, {"apns": {"ims": {"shed": 50}}}])
async def test_the_pgw_sheds_by_the_default_priority(start, clock, settings, default, winner):
    congestion = {"pgw": settings, "default_priority": default}
    peer = (await start(profile(congestion=congestion, pgw={"authorize": False}), clock=clock)).gtp()

    async def is_served(priority):
        return (await create(peer, priority=priority)).ies["Cause"].is_success

    assert await favoured(is_served) == [winner]


@each_default
async def test_the_aaa_server_holds_back_by_the_default_priority(start, clock, default, winner):
    hss = await start(nodes="hss", clock=clock)
    report = {"OC-Sequence-Number": 1, "OC-Report-Type": 0, "OC-Reduction-Percentage": 50}
    action = {"type": "set", "field": "OC-OLR", "value": report}
    await hss.http("POST", "/v1/faults", {"match": {"message": "MAA"}, "action": action})
    lab = await start(congested(default_priority=default), connect={"swx": hss.url("hss")}, clock=clock)
    peer = await lab.diameter("SWm")

    async def is_served(priority):
        return (await open_session(peer, "SWm", {"DRMP": priority})).result.code != 3004

    assert await favoured(is_served) == [winner]


@pytest.mark.parametrize("interface", ["SWm", "STa", "SWx", "Gx"])
async def test_waiting_requests_are_ordered_by_the_default_priority_of_the_moment(start, clock, interface):
    lab = await start(clock=clock)
    peer = await lab.diameter(interface)

    async def overtakes():
        requests = [request_to_open(peer, interface, {"DRMP": 8 if n < 100 else None}) for n in range(101)]
        return (await in_order_of_answer(peer, requests))[-1][0] != 100

    assert not await overtakes()
    await lab.http("PATCH", "/v1/profile", {"congestion": {"default_priority": 7}})
    assert await overtakes()


@pytest.mark.parametrize(("default", "overtakes"), [(10, False), (9, False), (8, True)])
async def test_a_create_session_request_waits_by_the_default_priority(start, clock, default, overtakes):
    lab = await start(profile(congestion={"default_priority": default}, pgw={"authorize": False}), clock=clock)
    peer = lab.gtp()
    requests = [peer.request("Create Session Request", create_session_ies({"IMSI": new_imsi()})) for _ in range(60)]
    for request in requests:
        request.priority = None if request is requests[-1] else 9
        peer.send(request)
    order = [(await peer.receive()).sequence for _ in requests]
    assert (order[-1] != requests[-1].sequence) == overtakes


async def test_the_default_is_never_sent_and_a_named_priority_always_is(start):
    lab = await start(congested(default_priority=5))
    peer = await lab.diameter("SWm")
    for priority in (None, 5, 10):
        await open_session(peer, "SWm", {"DRMP": priority})
    assert [mar.get("DRMP") for mar in lab.sent("SWx", "MAR")] == [None, 5, 10]


@pytest.mark.parametrize("default", [0, 16])
def test_the_default_priority_is_from_1_to_15(default):
    with pytest.raises(ProfileError, match="default_priority"):
        Core(congested(default_priority=default))


@pytest.mark.parametrize("trusted", [False, True])
async def test_a_gateway_that_obeys_loses_the_declared_share_only_once(start, clock, trusted):
    lab = await start(congested(aaa={"shed": 50}), clock=clock)
    seen = await outcomes(await lab.twan() if trusted else lab.epdg, 20)
    assert (seen.count("c"), seen.count("h")) == (10, 10)


@each_server
async def test_a_server_spares_only_a_client_that_has_its_report(start, clock, node, interface):
    lab = await start(congested(**{node: {"shed": 50}}), clock=clock)
    peer = await lab.diameter(interface)

    async def refused(avps):
        return sum([(await open_session(peer, interface, one)).result.code == 3004 for one in avps])

    await open_session(peer, interface, DOIC)
    assert await refused([DOIC] * 10) == 0
    assert await refused([{}] * 10) == 5
    assert await refused([DOIC | {"Origin-Host": f"other{number}.example.net"} for number in range(10)]) == 5


@pytest.mark.parametrize(("is_named", "code"), [(False, 3004), (True, 5012)])
@pytest.mark.parametrize("cause", ["hss", "sessions"])
async def test_no_refusal_for_overload_sends_a_client_elsewhere_that_named_the_server(start, cause, is_named, code):
    lab = await (start(congested(hss={"shed": 100})) if cause == "hss" else start(limits={"sessions": 0}))
    host = {"Destination-Host": lab.core.endpoints["aaa"]["identity"] if is_named else None}
    assert (await open_session(await lab.diameter("SWm"), "SWm", host)).result.code == code
    assert lab.refusal("SWm")["clause"] == "RFC 7683 8"

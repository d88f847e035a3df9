"""More requests than the core can serve at once. Time passes only where a test says so."""

import asyncio

import pytest

from corenet.access.ue.eap_peer import EapPeer
from corenet.journal import Caller, Journal, Trace
from corenet.protocols.diameter.results import TOO_BUSY
from corenet.runtime.limits import Limits
from corenet.transport.scheduler import EMERGENCY, NEW, Scheduler
from tests.support.clock import until
from tests.support.congestion import new_imsi, open_session, request_to_open
from tests.support.lab import profile, ue
from tests.support.peers import create_session_ies, encode

FLOOD = 300


async def in_order_of_answer(peer, requests):
    """They are sent in one piece. Returns each answer with the position of its request."""
    positions = {request.hop_by_hop: position for position, request in enumerate(requests)}
    peer.send(b"".join(map(encode, requests)))
    answers = [await peer.receive() for _ in requests]
    return [(positions[answer.hop_by_hop], answer) for answer in answers]


def each_request_takes(lab, seconds):
    def pass_time(entry):
        if entry.message == "MAR":
            lab.clock.skip(seconds)

    lab.network.journal.listeners.append(pass_time)


@pytest.mark.parametrize("interface", ["SWm", "STa", "SWx", "Gx"])
async def test_an_emergency_overtakes_a_flood_of_new_sessions(start, clock, interface):
    peer = await (await start(clock=clock)).diameter(interface)
    requests = [request_to_open(peer, interface, emergency=n == FLOOD) for n in range(FLOOD + 1)]
    answers = await in_order_of_answer(peer, requests)
    order = [position for position, _ in answers]
    assert order.index(FLOOD) < 40
    assert [position for position in order if position != FLOOD] == list(range(FLOOD))
    assert {answer.result.code for _, answer in answers} <= {1001, 2001}


async def test_then_come_releases_and_watchdogs_and_then_the_higher_drmp(start, clock):
    lab = await start(clock=clock)
    peer = await lab.diameter("SWm")
    under_way = await open_session(peer, "SWm")
    last = [
        request_to_open(peer, "SWm", {"DRMP": 15}),
        request_to_open(peer, "SWm", {"DRMP": 2}),
        peer.request("SWm", "STR", {"Session-Id": under_way.get("Session-Id"), "Termination-Cause": 1}),
        peer.request("base", "DWR"),
    ]
    flood = [request_to_open(peer, "SWm") for _ in range(FLOOD)]
    order = [
        position for position, _ in await in_order_of_answer(peer, [*flood[:100], last[0], *flood[100:], *last[1:]])
    ]
    low, high, release, watchdog = map(order.index, (100, FLOOD + 1, FLOOD + 2, FLOOD + 3))
    assert watchdog < release < high < 40
    assert low == len(order) - 1


async def test_a_request_overtakes_neither_the_start_of_its_session_nor_is_cut_off_by_dpr(start, clock):
    peer = await (await start(clock=clock)).diameter("SWm")
    flood = [request_to_open(peer, "SWm") for _ in range(60)]
    release = peer.request("SWm", "STR", {"Session-Id": flood[-1].get("Session-Id"), "Termination-Cause": 1})
    answers = await in_order_of_answer(peer, [*flood, release, peer.request("base", "DPR", {"Disconnect-Cause": 0})])
    assert [(position, answer.result.code) for position, answer in answers[-3:]] == [(59, 1001), (60, 2001), (61, 2001)]


async def test_a_burst_may_wait_but_a_lasting_overload_is_refused_early(start, clock):
    lab = await start(clock=clock)
    peer = await lab.diameter("SWm")
    each_request_takes(lab, 0.01)

    async def served_of(count):
        answers = await in_order_of_answer(peer, [request_to_open(peer, "SWm") for _ in range(count)])
        assert {answer.result.code for _, answer in answers} <= {1001, 3004}
        return sum(answer.result.code == 1001 for _, answer in answers)

    assert await served_of(150) == 150
    assert 200 <= await served_of(FLOOD) < 260
    assert "overloaded: the request has waited" in lab.refusal("SWm")["reason"]
    assert await served_of(150) < 60
    await clock.advance(2)
    assert await served_of(150) == 150


async def test_under_overload_what_is_served_is_inspected_and_what_is_refused_is_not(start, clock):
    lab = await start(clock=clock)
    peer = await lab.diameter("SWm")
    each_request_takes(lab, 0.01)
    await in_order_of_answer(peer, [request_to_open(peer, "SWm") for _ in range(FLOOD)])
    faulty = [request_to_open(peer, "SWm", {"RAT-Type": None}) for _ in range(60)]
    release = peer.request("SWm", "STR", {"Termination-Cause": 1})
    answers = await in_order_of_answer(peer, [*faulty, release])
    codes = [answer.result.code for _, answer in answers]
    rules = [finding.rule for finding in lab.network.inspector.findings]
    assert rules.count("der-avp-missing") == codes.count(1001) > 12
    assert (rules.count("str-user-name-missing"), codes.count(3004) > 20) == (1, True)


async def test_a_strict_profile_holds_under_overload(start, clock):
    lab = await start(profile(findings={"strict": True}), clock=clock)
    peer = await lab.diameter("SWm")
    each_request_takes(lab, 0.01)
    await in_order_of_answer(peer, [request_to_open(peer, "SWm") for _ in range(FLOOD)])
    assert "overloaded" in lab.refusal("SWm")["reason"]
    answers = await in_order_of_answer(peer, [request_to_open(peer, "SWm", {"RAT-Type": None}) for _ in range(60)])
    assert {answer.result.code for _, answer in answers} == {5005}


async def test_a_higher_rank_keeps_its_patience_while_a_lower_one_is_refused(clock):
    scheduler, journal, refused = Scheduler(clock, Limits()), Journal(clock, Limits()), {}

    async def is_refused_after(seconds, *ranks):
        while scheduler.admits(NEW):
            pass
        for rank in ranks:
            trace = Trace(journal, "AAA", "SWm", "DER", Caller(), None, False)
            scheduler.add(rank, lambda r=rank, t=trace: refused.update({r: bool(t.objection)}), trace, TOO_BUSY)
        clock.skip(seconds)
        await until(lambda: not len(scheduler))
        return [refused.pop(rank) for rank in ranks]

    assert await is_refused_after(2.1, NEW + 10) == [True]
    assert await is_refused_after(0.2, NEW + 8, NEW + 10, NEW + 15) == [False, True, True]
    assert await is_refused_after(2.1, NEW + 8) == [True]
    assert await is_refused_after(0.2, NEW + 8, NEW + 10) == [True, True]


async def test_a_full_queue_refuses_the_lowest_and_no_release(start, clock):
    lab = await start(clock=clock, limits={"waiting_requests": 20})
    peer = await lab.diameter("SWm")
    sessions = [(await open_session(peer, "SWm")).get("Session-Id") for _ in range(100)]
    releases = [peer.request("SWm", "STR", {"Session-Id": id_, "Termination-Cause": 1}) for id_ in sessions]
    ordinary = [request_to_open(peer, "SWm") for _ in range(100)]
    emergencies = [request_to_open(peer, "SWm", emergency=True) for _ in range(100)]
    sizes = []
    lab.network.journal.listeners.append(lambda entry: sizes.append(len(lab.network.environment.scheduler)))
    codes = [
        answer.result.code for _, answer in sorted(await in_order_of_answer(peer, ordinary + releases + emergencies))
    ]
    assert (codes[:100].count(3004) > 60, set(codes[100:200]), set(codes[200:])) == (True, {2001}, {1001})
    assert max(sizes) == 20


async def test_on_gtp_an_emergency_and_an_echo_go_first_and_the_rest_is_refused_with_120(start, clock):
    lab = await start(profile(pgw={"authorize": False}), clock=clock, limits={"waiting_requests": 30})
    peer = lab.gtp()
    requests = [
        peer.request("Create Session Request", create_session_ies({"IMSI": new_imsi(), "APN": apn}))
        for apn in ["ims"] * 60 + ["sos"]
    ]
    requests.append(peer.request("Echo Request", {"Recovery": 1}))
    for request in requests:
        peer.send(request)
    responses = [await peer.receive() for _ in requests]
    order = [response.sequence for response in responses]
    causes = {response.sequence: response.ies.get("Cause") for response in responses}
    assert (order[0], causes[order[0]].code) == (requests[-2].sequence, 16)
    assert order.index(requests[-1].sequence) < order.index(requests[59].sequence)
    assert {causes[request.sequence].code for request in requests[:60]} == {16, 120}


async def test_on_radius_an_emergency_goes_first(start, clock):
    lab = await start(clock=clock, limits={"waiting_requests": 20})
    client = lab.radius()
    for number in range(51):
        client.socket.send(client.request(EapPeer(ue(new_imsi()), number == 50).identity_response()).RequestPacket())
    await until(lambda: len(lab.journal(kind="message", interface="RADIUS")) == 102)
    challenges = lab.journal(kind="message", message="Access-Challenge")
    assert [item["emergency"] for item in challenges].index(True) < len(challenges) - 15
    assert lab.sent("RADIUS", "Access-Reject")


async def test_whole_calls_under_three_times_the_load(start, clock):
    """The core takes 20 ms of the fake clock for an attach, and one comes every 7."""
    lab = await start(clock=clock)
    each_request_takes(lab, 0.02)

    async def call(emergency):
        start_time, attachment = clock.now(), await lab.epdg.attach(ue(new_imsi()), emergency=emergency)
        outcome = emergency, attachment.is_connected, clock.now() - start_time
        assert await lab.epdg.detach(attachment)
        return outcome

    calls = []
    while len(calls) < 900:
        while len(calls) <= clock.now() * 150:
            calls.append(asyncio.create_task(call(len(calls) % 30 == 29)))
        await asyncio.sleep(0)
        clock.skip(0.0005)
    ended = await asyncio.gather(*calls)
    urgent = [(connected, seconds) for emergency, connected, seconds in ended if emergency]
    assert {connected for connected, _ in urgent} == {True}
    assert max(seconds for _, seconds in urgent) < 1.5 < max(seconds for _, _, seconds in ended)
    assert 0.7 * 50 * 6 < sum(connected for _, connected, _ in ended) < 450
    await lab.assert_nothing_left()


async def test_turns_are_shorter_for_a_moment_after_an_emergency(clock):
    scheduler, served = Scheduler(clock, Limits()), []

    async def served_in_a_turn():
        served.clear()
        await asyncio.sleep(0)
        return len(served)

    while scheduler.admits(NEW):
        pass
    for _ in range(20):
        scheduler.add(NEW, lambda: served.append(None))
    assert await served_in_a_turn() == 3
    assert scheduler.admits(EMERGENCY)
    assert await served_in_a_turn() == 1
    clock.skip(0.05)
    assert await served_in_a_turn() == 3
    scheduler.flush()


async def test_a_reset_leaves_nothing_waiting(start, clock):
    lab = await start(clock=clock)
    peer = await lab.diameter("SWm")
    peer.send(b"".join(encode(request_to_open(peer, "SWm")) for _ in range(60)))
    for _ in range(500):
        if len(lab.network.environment.scheduler):
            break
        await asyncio.sleep(0)
    assert len(lab.network.environment.scheduler)
    await lab.network.reset()
    assert len([await peer.receive() for _ in range(60)]) == 60
    assert (await lab.held(), lab.journal()) == ({}, [])


async def test_the_sessions_of_a_restarted_gateway_end_a_few_at_a_time(start, clock):
    lab = await start(clock=clock)
    await asyncio.gather(*(lab.epdg.attach(ue(new_imsi())) for _ in range(100)))
    await lab.epdg.diameter.stop()
    peer = await lab.connect("SWm", lab.epdg.diameter.identity)
    peer.send(peer.cer("SWm", {"Origin-State-Id": lab.epdg.diameter.state_id + 1}))
    sizes = set()
    for _ in range(500):
        sizes.add(len(lab.network.aaa.state.sessions))
        await asyncio.sleep(0)
    assert len(sizes) > 4
    await until(lambda: not lab.network.hss.registrations)
    await clock.advance(lab.network.store.profile.pgw.abort_grace_seconds + 1)
    await lab.assert_nothing_left()

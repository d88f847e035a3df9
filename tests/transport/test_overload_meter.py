"""Reports of real overload: how they rise and fall, and the core's own backlog as their cause."""

import pytest

from corenet.policy.overload import OverloadMeter
from corenet.protocols.diameter import doic
from corenet.protocols.gtp.overload import overloads_in
from tests.support.congestion import DOIC, new_imsi, request_to_open
from tests.support.lab import profile
from tests.support.peers import create_session_ies, encode


def second(meter, clock, offered, refused):
    """Returns the percentage that follows."""
    for number in range(offered):
        meter.note_offered()
        if number < refused:
            meter.note_refused()
    clock.skip(1)
    return meter.stricter(0, 30)[0]


def test_one_bad_second_or_a_few_refusals_bring_no_report(clock):
    meter = OverloadMeter(clock.now)
    assert [second(meter, clock, 100, refused) for refused in (90, 0, 90, 5, 5, 5)] == [0] * 6


def test_a_client_that_obeys_is_held_near_the_capacity_and_let_go_in_steps(clock):
    meter, percents = OverloadMeter(clock.now), [0]
    for _ in range(40):
        offered = 3 * (100 - percents[-1])
        percents.append(second(meter, clock, offered, offered - 100))
    assert set(percents[6:]) <= {60, 65, 70}
    easing = [second(meter, clock, 10, 0) for _ in range(6)]
    assert (easing, len(set(easing)) > 2, easing[-1]) == (sorted(easing, reverse=True), True, 0)


def test_the_stricter_of_real_and_declared_counts_and_silence_ends_the_real_one(clock):
    meter = OverloadMeter(clock.now)
    assert max(second(meter, clock, 100, 100) for _ in range(30)) == 95
    assert (meter.stricter(50, 30), meter.stricter(100, 30)) == ((95, 4), (100, 30))
    clock.skip(7)
    assert (meter.stricter(0, 30), meter.is_reporting) == ((0, 30), False)


def each_takes(lab, name, seconds):
    lab.network.journal.listeners.append(lambda entry: entry.message == name and lab.clock.skip(seconds))


@pytest.mark.parametrize(("interface", "name"), [("SWm", "MAR"), ("SWx", "MAA"), ("Gx", "CCA")])
async def test_the_backlog_is_reported_to_a_client_that_announces_support(start, clock, interface, name):
    lab = await start(clock=clock)
    peer, answers = await lab.diameter(interface), []
    each_takes(lab, name, 0.05)
    for _ in range(8):
        peer.send(b"".join(encode(request_to_open(peer, interface, DOIC)) for _ in range(100)))
        answers += [await peer.receive() for _ in range(100)]
    percents = {report.percent for answer in answers for report in doic.reports_in(answer)}
    assert 30 <= max(percents) < 100
    assert "OC-OLR" not in (await peer.exchange(request_to_open(peer, interface))).values
    assert "overload-report-ignored" not in [finding["rule"] for finding in lab.core.findings()]


async def test_the_backlog_is_reported_in_gtp(start, clock):
    lab = await start(profile(pgw={"authorize": False}), clock=clock)
    peer, responses = lab.gtp(), []
    each_takes(lab, "Create Session Response", 0.05)
    for _ in range(4):
        for _ in range(80):
            peer.send(peer.request("Create Session Request", create_session_ies({"IMSI": new_imsi()})))
        responses += [await peer.receive() for _ in range(80)]
    assert 30 <= max(report.percent for response in responses for report in overloads_in(response.ies)) < 100
    assert lab.core.status()["overloaded"] == ["pgw"]
    clock.skip(8)
    assert lab.core.status()["overloaded"] == []
    assert not any(report.percent for report in overloads_in((await peer.create()).ies))

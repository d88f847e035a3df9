"""The arithmetic of declared congestion and of overload reports, on a clock that the test moves."""

import pytest

from corenet.policy.congestion import AdmissionControl, PercentageSampler, Shed, relative_priority
from corenet.policy.overload_reports import Abatement, ReportSequence, is_newer
from corenet.profile.congestion import NodeCongestion
from corenet.protocols.diameter import results


@pytest.fixture
def gate(clock):
    return AdmissionControl("the node", results.TOO_BUSY, "a clause", clock.now)


def admitted(gate, settings, count, emergency=False, priority=None, **options):
    passed = 0
    for _ in range(count):
        try:
            gate.admit(settings, emergency, priority, **{"default": 10} | options)
            passed += 1
        except Shed:
            pass
    return passed


@pytest.mark.parametrize(("priority", "advantage"), [(None, 0), (5, 0), (0, 1), (4, 0.2), (6, -0.1), (15, -1)])
def test_how_a_priority_stands_to_the_default(priority, advantage):
    assert relative_priority(priority, 5) == advantage


@pytest.mark.parametrize(
    ("percent", "advantage", "picked"),
    [
        (0, -1, []),
        (100, 1, [*range(1, 25)]),
        (25, 0, [4, 8, 12, 16, 20, 24]),
        (50, 1, [22, 24]),
        (1, -1, [4]),
        (1, -0.8, [23]),
    ],
)
def test_a_share_counts_and_does_not_draw(percent, advantage, picked):
    share = PercentageSampler()
    assert [number for number in range(1, 25) if share.picks(percent, advantage)] == picked


@pytest.mark.parametrize(
    ("shed", "options", "passed"),
    [
        (30, {}, 70),
        (30, {"is_thinned": True}, 100),
        (100, {"is_thinned": True}, 0),
        (100, {"emergency": True}, 100),
        (30, {"priority": 5, "default": 5}, 70),
        (30, {"priority": 5}, 75),
    ],
)
def test_a_declared_share_is_shed(gate, shed, options, passed):
    assert admitted(gate, NodeCongestion(shed=shed), 100, **options) == passed


@pytest.mark.parametrize(("priority", "passed"), [(None, 10), (5, 15), (15, 5)])
def test_a_capacity_lets_a_high_priority_borrow_and_a_low_one_leave_a_reserve(gate, priority, passed):
    assert admitted(gate, NodeCongestion(capacity=10), 30, priority=priority) == passed


def test_a_capacity_refills_and_emergencies_use_it_without_running_into_debt(gate, clock):
    settings = NodeCongestion(capacity=10)
    clock.skip(5)
    assert (admitted(gate, settings, 4, emergency=True), admitted(gate, settings, 30)) == (4, 6)
    assert admitted(gate, settings, 50, emergency=True) == 50
    for pause, passed in ((0.5, 5), (60, 10)):
        clock.skip(pause)
        assert admitted(gate, settings, 30) == passed


@pytest.mark.parametrize(("settings", "what"), [({"shed": 100}, "sheds 100%"), ({"capacity": 0}, "takes 0 new")])
def test_a_refusal_says_why(gate, settings, what):
    with pytest.raises(Shed, match=f"^the node is congested and {what}") as raised:
        gate.admit(NodeCongestion(**settings), False, None, default=10)
    assert raised.value.decision[2:] == ("a clause", results.TOO_BUSY)


@pytest.mark.parametrize(
    ("settings", "requests", "reduction", "load"),
    [
        ({}, 5, 0, 0),
        ({"shed": 33}, 0, 33, 100),
        ({"capacity": 0}, 0, 100, 100),
        ({"capacity": 100}, 0, 0, 0),
        ({"capacity": 100}, 49, 0, 45),
        ({"capacity": 100}, 100, 0, 100),
        ({"capacity": 1}, 0, 0, 0),
        ({"capacity": 1}, 2, 50, 100),
        ({"capacity": 1}, 50, 95, 100),
        ({"capacity": 1, "shed": 52}, 0, 52, 100),
        ({"capacity": 1, "shed": 50}, 3, 75, 100),
    ],
)
def test_what_is_reported(gate, settings, requests, reduction, load):
    settings = NodeCongestion(**settings)
    admitted(gate, settings, requests)
    assert (gate.reduction(settings), gate.load(settings)) == (reduction, load)


def test_the_demand_is_that_of_the_last_second(gate, clock):
    settings, loads = NodeCongestion(capacity=100), []
    clock.skip(7)
    admitted(gate, settings, 80)
    for pause in (0.5, 1.5, 1):
        clock.skip(pause)
        loads.append(gate.load(settings))
    assert loads == [80, 40, 0]


def test_a_reports_number_rises_with_its_content_and_at_half_its_validity(clock):
    sequence, numbers = ReportSequence(clock.now, lambda: 100), []
    assert (sequence.is_silent, sequence.number_for(None, 10)) == (True, None)
    steps = [(3, 50, 10), (4, 50, 10), (1, 50, 10), (0, 60, 10), (0, 60, 8), (1, 0, 8), (8, 0, 8), (1, 0, 8)]
    for pause, content, validity in steps:
        clock.skip(pause)
        numbers.append(sequence.number_for(content, validity))
    assert numbers == [100, 100, 101, 102, 103, 104, 104, None]


def test_a_report_that_does_not_expire_keeps_its_number(clock):
    sequence = ReportSequence(clock.now, lambda: 0)
    assert sequence.number_for(50, 10, expires=False) == 1
    clock.skip(9)
    assert sequence.number_for(50, 10, expires=False) == 1


@pytest.mark.parametrize(
    ("number", "known", "is_so"), [(6, 5, True), (5, 5, False), (10, 1014, True), (11, 1014, False), (10, 1013, False)]
)
def test_a_number_is_newer_also_after_a_roll_over(number, known, is_so):
    assert is_newer(number, known, 10) == is_so


def test_an_abatement_counts_the_request_that_brought_it_and_goes_on_under_the_next_report():
    first = Abatement(25, 7)
    assert ([first.picks() for _ in range(2)], first.until) == ([False, False], 7)
    assert [Abatement(25, 9, first).picks(advantage) for advantage in (1, 0)] == [False, True]
    assert not Abatement(0, 9, Abatement(100, 7)).picks()


def test_by_default_a_request_has_no_advantage():
    assert [PercentageSampler(50).picks(50), Abatement(50, 7).picks()] == [True, True]


def test_an_emergency_takes_the_last_place_and_a_capacity_of_none_never_refills(gate, clock):
    one, none = NodeCongestion(capacity=1), NodeCongestion(capacity=0)
    assert (admitted(gate, one, 1, emergency=True), admitted(gate, one, 1), admitted(gate, none, 1)) == (1, 0, 0)
    clock.skip(10)
    assert admitted(gate, none, 1) == 0


def test_a_reduction_is_rounded_down_and_outlasts_its_second(gate, clock):
    settings = NodeCongestion(capacity=1, shed=29)
    admitted(gate, settings, 2)
    clock.skip(1)
    assert gate.reduction(settings) == 60  # of 64.5
    clock.skip(1)
    small = NodeCongestion(capacity=10)
    for _ in range(3):
        assert gate.load(small) == 0
        clock.skip(1)

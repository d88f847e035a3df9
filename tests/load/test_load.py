"""`corenet load` against a core in a process of its own. What is asserted does not depend on speed."""

import asyncio
import json
import signal
import subprocess

import pytest

from corenet.access.reference_calls import CALLS
from corenet.load.gateways import AnswerQueue
from corenet.load.schedule import separate_schedules, weighted_round_robin
from corenet.load.statistics import Histogram
from tests.support.command import CORENET, run
from tests.support.lab import KEYS


def load(*options):
    done = run("load", "--json", *options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def left_in(core):
    return [item for path in ("sessions", "findings") for item in core.api.call("GET", f"/v1/{path}")["items"]]


def test_every_class_connects_and_leaves_nothing(core):
    report = load("--core", core.url, "--rate", 40, "--duration", 1, "--hold", 0.5, "--mix", ",".join(CALLS))
    assert list(report["classes"]) == list(CALLS)
    for tally in report["classes"].values():
        assert (tally["outcomes"], tally["failed_detaches"]) == ({"connected": tally["offered"]}, 0)
        assert 0 < tally["latency_ms"]["p50"] <= tally["latency_ms"]["p99"] <= tally["latency_ms"]["max"]
    emergencies = [tally["latency_ms"]["max"] for name, tally in report["classes"].items() if "case" in name]
    assert report["emergency_latency_ms"]["max"] == max(emergencies)
    assert len(core.api.call("GET", "/v1/journal", message="Create Session Request", kind="message")["items"]) == 40
    assert left_in(core) == []


def test_the_loop_is_open_and_the_core_may_be_any(core):
    core.api.call("POST", "/v1/faults", {"match": {"message": "DEA"}, "action": {"type": "delay", "seconds": 1}})
    aaa, pgw = ("{host}:{port}".format(**core.status["endpoints"][name]) for name in ("aaa", "pgw"))
    [tally] = load("--aaa", aaa, "--pgw", pgw, "--rate", 20, "--duration", 0.5, "--mix", "case-d")["classes"].values()
    assert (tally["connected"], tally["connected_per_second"], tally["latency_ms"]["p50"] >= 1000) == (10, 0, True)


@pytest.mark.parametrize(
    ("flags", "outcome"), [([], "held back by the gateway"), (["--ignore-overload"], "3004 TOO_BUSY")]
)
def test_the_table_shows_what_became_of_the_others(core, flags, outcome):
    core.api.call("PUT", "/v1/profile", {"extends": "congested"})
    done = run("load", "--core", core.url, "--rate", 20, "--duration", 1.2, "--mix", "normal=3,case-c=1", *flags)
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line}
    assert (rows["normal"][:2], rows["normal"][-1], rows["case-c"][:2]) == (["18", "0"], "-", ["6", "6"])
    assert outcome in done.stdout
    assert "1 s: " in done.stderr


def test_it_says_when_it_was_the_limit(core, tmp_path):
    (file := tmp_path / "two.yaml").write_text(
        json.dumps({"extends": "default", "subscribers": [{"imsi": "001010000000001", "count": 2, **KEYS}]})
    )
    report = load("--core", core.url, "--rate", 20, "--duration", 0.5, "--hold", 60, "--profile", file)
    assert "8 calls were left out: every subscriber of the profile was in a call" in report["generator"]["reasons"]
    assert (report["classes"]["normal"]["connected"], left_in(core)) == (2, [])
    core.api.call("PUT", "/v1/profile", {"extends": "congested"})
    assert (
        "generator itself was the limit" in run("load", "--core", core.url, "--rate", 100_000, "--duration", 0.2).stdout
    )


def test_it_says_when_a_class_got_no_call(core):
    done = run("load", "--core", core.url, "--rate", 10, "--duration", 0.2, "--mix", "normal=99,case-d=1")
    assert "No call of case-d was placed" in done.stderr


def test_an_interrupt_ends_the_calls_and_reports(core):
    command = [*CORENET, "load", "--core", core.url, "--rate", "10", "--duration", "40", "--hold", "99", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert " up" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        report = json.loads(process.communicate(timeout=30)[0])
    assert (process.returncode, report["seconds"] < 40, left_in(core)) == (0, True, [])


def test_a_second_interrupt_reports_without_waiting(core):
    match = {"message": "Delete Session Request"}
    core.api.call("POST", "/v1/faults", {"match": match, "action": {"type": "drop"}})
    command = [*CORENET, "load", "--core", core.url, "--rate", "10", "--duration", "40", "--hold", "99", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "calls to end" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        report = json.loads(process.communicate(timeout=30)[0])
    assert (process.returncode, report["classes"]["normal"]["connected"] > 0) == (0, True)


def test_a_pgw_that_never_answers_is_an_error(core):
    core.api.call("POST", "/v1/faults", {"action": {"type": "down", "node": "pgw"}})
    done = run("load", "--core", core.url, "--rate", 1, "--duration", 0.1)
    assert (done.returncode, "1 the PGW did not answer" in done.stdout, "no request" in done.stderr) == (1, True, True)


def test_shedding_every_second_call_meets_both_classes(core):
    core.api.call("PATCH", "/v1/profile", {"congestion": {"pgw": {"shed": 50}}})
    report = load(
        "--core", core.url, "--rate", 64, "--duration", 0.5, "--mix", "normal,trusted-scm", "--ignore-overload"
    )
    assert [0 < tally["connected"] < tally["offered"] == 16 for tally in report["classes"].values()] == [True, True]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (["--mix", "normal=9,cased=1"], "did you mean 'case-d'"),
        (["--mix", "normal=x"], "--mix"),
        (["--mix", "normal=0"], "every weight is 0"),
        (["--apn", "sos"], "the emergency APN"),
        (["--rate", "nan"], "not a number"),
        (["--aaa", "127.0.0.1:1"], "--aaa and --pgw go together"),
        (["--aaa", "127.0.0.1", "--pgw", "127.0.0.1:1"], "is not like"),
        (["--aaa", "127.0.0.1:1", "--pgw", "127.0.0.1:1"], "cannot be reached"),
        (["--aaa", "127.0.0.1:1", "--pgw", "127.0.0.1:1", "--apn", "no such"], "--apn"),
    ],
)
def test_a_mistake_gets_a_clear_error(options, text):
    done = run("load", *options)
    assert (done.returncode != 0, text in done.stderr, "Traceback" in done.stderr) == (True, True, False)


def test_the_classes_take_turns_by_their_weights():
    names = weighted_round_robin({"a": 3, "b": 1})
    assert "".join(next(names) for _ in range(8)) == "aabaaaba"


def test_emergencies_keep_their_schedule_while_the_others_are_late():
    emergencies, others = separate_schedules({"case-d": 1}, {"normal": 99}, 1000, 10)
    assert list(others.take(2.5, 3)) == [("normal", 10 * number / 990) for number in range(3)]
    assert list(emergencies.take(2.5, 6)) == [("case-d", 0), ("case-d", 1), ("case-d", 2)]
    assert (emergencies.next_due, len(list(others.take(10, 9999))), others.next_due) == (3, 987, 10)


async def test_of_many_answers_at_once_the_emergency_goes_on_first(clock):
    answer_queue, order = AnswerQueue(clock), []

    async def call(number):
        order.append(await answer_queue.in_priority_order(asyncio.sleep(0, number), emergency=number == 199))
        clock.skip(0.001)

    await asyncio.gather(*map(call, range(200)))
    assert order.index(199) < 50
    assert [number for number in order if number != 199] == list(range(199))
    assert answer_queue.waits.percentile(99) > 140


def test_a_percentile_is_at_most_one_percent_too_high():
    times = Histogram()
    for milliseconds in range(1, 1001):
        times.add(milliseconds / 1000)
    assert all(10 * percent <= times.percentile(percent) <= 10.1 * percent for percent in (1, 50, 99, 100))
    assert Histogram().percentile(50) is None

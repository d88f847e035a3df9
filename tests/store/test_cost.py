"""The work of provisioning grows with the job, and no faster. `benchmarks/provisioning.py` has the times."""

import asyncio
import gc
import sqlite3
import sys
import threading
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corenet import ApiError, StartupError
from corenet.control import subscribers
from corenet.profile import load_profile
from corenet.profile.subscribers import RangeIndex, Subscriber
from corenet.runtime.limits import Limits
from corenet.runtime.threads import SLICE, free_in_slices, in_thread
from corenet.store.provisioning import Provisioning
from tests.support.lab import KEYS


def row(number, count=1):
    return KEYS | {"imsi": f"00102{number:010}", "count": count}


def calls_in(work):
    calls, earlier = [], sys.getprofile()
    gc.disable()  # finalizers of other tests' garbage would be counted
    sys.setprofile(lambda frame, event, argument: calls.append(event))
    try:
        work()
    finally:
        sys.setprofile(earlier)
        gc.enable()
    return len(calls)


def test_ranges_cost_the_same_whatever_lies_under_them_and_a_lookup_whatever_their_number():
    profile = load_profile("default")

    def costs(rows, ranges):
        provisioning = Provisioning(Limits())
        provisioning.apply(profile, provisioning.plan_to_add(profile, [Subscriber(**row(n)) for n in range(rows)]))
        added = [Subscriber(**row(10 * n, 10)) for n in range(ranges)]
        adding = calls_in(lambda: provisioning.apply(profile, provisioning.plan_to_add(profile, added)))
        return adding, calls_in(lambda: provisioning.subscriber(profile, "001030000000000"))

    assert costs(10, 50)[0] == costs(1000, 50)[0]
    assert costs(10, 5)[1] == costs(10, 500)[1]


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(2, 12)), max_size=8))
def test_of_ranges_that_overlap_the_last_counts(spans):
    ranges = [Subscriber(**row(*span)) for span in spans]
    index = RangeIndex(ranges)
    for number in range(45):
        covering = [one for one, (first, count) in zip(ranges, spans, strict=True) if first <= number < first + count]
        assert index.find(row(number)["imsi"]) is (covering[-1] if covering else None)
        assert index.find(row(number)["imsi"][1:]) is None


@pytest.mark.parametrize("count", [1, 2])
async def test_too_many_entries_are_refused_before_they_are_validated(start, monkeypatch, count):
    lab = await start(limits={"provisioned": 5, "provisioned_ranges": 5})
    await lab.http("POST", "/v1/subscribers", [row(10 * n, count) for n in range(5)])
    await lab.http("POST", "/v1/subscribers", [row(10 * n, count) for n in range(5)])
    monkeypatch.delattr(subscribers, "validate")
    with pytest.raises(ApiError, match="at most 5") as refusal:
        await lab.http("POST", "/v1/subscribers", [row(100, count)])
    assert refusal.value.status == 409


async def test_the_loop_does_no_work_for_each_row_of_an_import_or_a_profile(lab):
    async def calls_on_the_loop(method, path, body):
        calls, earlier = [], sys.getprofile()
        sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_globals.get("__name__", "")))
        try:
            await lab.http(method, path, body)
        finally:
            sys.setprofile(earlier)
        return sum(module.startswith(("corenet", "pydantic")) for module in calls)

    rows = [row(number) for number in range(4 * SLICE)]
    await lab.http("POST", "/v1/subscribers", rows[:1])  # validators are built on first use
    assert await calls_on_the_loop("POST", "/v1/subscribers", rows) < SLICE
    assert await calls_on_the_loop("PUT", "/v1/profile", {"extends": "default", "subscribers": rows}) < SLICE
    assert await calls_on_the_loop("POST", "/v1/reset", None) < 10 * SLICE


async def test_a_thread_gives_way_quickly_and_only_while_it_works():
    usual, may_end = sys.getswitchinterval(), threading.Event()
    slow = in_thread(may_end.wait)
    try:
        assert await in_thread(sys.getswitchinterval) < 0.001
    finally:
        may_end.set()
        await slow
    assert sys.getswitchinterval() == pytest.approx(usual)


async def test_a_long_list_is_freed_in_slices():
    freed = []

    class Item:
        def __del__(self):
            freed.append(None)

    free_in_slices(Item() for _ in range(3 * SLICE))
    for turn in range(4):
        assert len(freed) == turn * SLICE
        await asyncio.sleep(0)


async def test_a_long_profile_takes_short_rows_and_is_read_whole(start, tmp_path):
    def in_file(query):
        with closing(sqlite3.connect(tmp_path / "lab.db")) as connection, connection:
            return connection.execute(query).fetchone()

    url = f"sqlite:///{tmp_path}/lab.db"
    lab = await start(store=url)
    assert in_file("PRAGMA user_version") == (1,)
    for count in (1000, 700):
        await lab.http("PUT", "/v1/profile", {"extends": "default", "subscribers": [row(n) for n in range(count)]})
    written = lab.network.store.profile
    await lab.stop()
    assert in_file("PRAGMA user_version") == (2,)
    assert in_file("SELECT max(length(value)) FROM records WHERE key LIKE 'profile/active%'") == (4096,)
    lab = await start(None, store=url)
    assert lab.network.store.profile == written
    await lab.stop()
    in_file("DELETE FROM records WHERE key = 'profile/active+00000003'")
    with pytest.raises(StartupError, match="is damaged"):
        await start(None, store=url)

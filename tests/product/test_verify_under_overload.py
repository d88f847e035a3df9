"""An ePDG that obeys a report of real overload holds calls back, and `verify` must not blame it for that."""

import asyncio
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

from corenet import Client
from corenet.scenarios.verify import runner
from corenet.scenarios.verify.runner import Runner, Verdict
from corenet.scenarios.verify.target import Target


def held_back(lab):
    raise AssertionError("no DER came")


@pytest.mark.parametrize(
    ("states", "verdict", "waits"),
    [
        ([False, False], Verdict.FAIL, 0),
        ([True, True, False, False], Verdict.FAIL, 2),
        ([False, True], Verdict.WARN, 0),
        ([True], Verdict.WARN, 48),
    ],
)
async def test_verify_waits_for_the_reports_to_end_and_fails_no_one_under_them(
    lab, monkeypatch, states, verdict, waits
):
    slept, overloaded = [], chain(states, repeat(states[-1]))
    monkeypatch.setattr(runner, "time", SimpleNamespace(sleep=slept.append, monotonic=lambda: 0))
    scenario = SimpleNamespace(steps=held_back, is_confirmed=True, reason_to_skip=lambda without: None)
    target = Target(SimpleNamespace(run=asyncio.run), Client(lab.core.url), ("127.0.0.1", 0))
    monkeypatch.setattr(target.core, "status", lambda: {"overloaded": ["aaa"] * next(overloaded)})
    [result] = await asyncio.to_thread(lambda: list(Runner(target).run([scenario])))
    assert (result.verdict, len(slept), result.reasons[-1]) == (verdict, waits, "no DER came")
    assert ("overloaded" in result.reasons[0]) == (verdict is Verdict.WARN)

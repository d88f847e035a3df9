"""An ePDG that obeys a report of real overload holds calls back, and `verify` must not blame it for that."""

import asyncio
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

from corenet import ApiError, Client
from corenet.verify import runner
from corenet.verify.definition import Scenario
from corenet.verify.result import Verdict
from corenet.verify.runner import Runner
from corenet.verify.target import Target


def held_back(lab):
    raise AssertionError("no DER came")


async def verify(lab, monkeypatch, states):
    """The core's status goes through `states`. Returns the result, and how often the runner slept."""
    slept, overloaded = [], chain(states, repeat(states[-1]))
    monkeypatch.setattr(runner, "time", SimpleNamespace(sleep=slept.append, monotonic=lambda: 0))
    scenario = Scenario("attach", "", "own", "", True, (), (), held_back)
    target = Target(SimpleNamespace(run=asyncio.run), Client(lab.core.url), ("127.0.0.1", 0))
    monkeypatch.setattr(target.core, "status", lambda: {"overloaded": ["aaa"] * next(overloaded)})
    [result] = await asyncio.to_thread(lambda: list(Runner(target).run([scenario])))
    return result, len(slept)


@pytest.mark.parametrize(("states", "waits"), [([False], 0), ([True, True, False], 2), ([False, True, True, False], 1)])
async def test_verify_waits_for_the_reports_to_end_and_judges_then(lab, monkeypatch, states, waits):
    result, slept = await verify(lab, monkeypatch, states)
    assert (result.verdict, slept, result.reasons) == (Verdict.FAIL, waits, ["no DER came"])


@pytest.mark.parametrize("states", [[True], [False, True, False, True]])
async def test_a_failure_under_overload_is_neither_passed_nor_blamed(lab, monkeypatch, states):
    with pytest.raises(ApiError, match="attach cannot be judged: the core is overloaded"):
        await verify(lab, monkeypatch, states)

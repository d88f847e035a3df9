"""Runs scenarios one after the other, and leaves the core as it found it."""

import inspect
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from corenet.client.ladder import in_order
from corenet.client.operator import operator_of
from corenet.errors import ApiError
from corenet.journal.capture import capture_of, merged
from corenet.runtime.text import printable
from corenet.verify.core_setup import set_back
from corenet.verify.definition import Scenario, described, last_frame_in
from corenet.verify.lab import Lab, Skipped, Unreachable
from corenet.verify.target import Target

_SILENCES_TO_GIVE_UP = _TRIES_UNDER_OVERLOAD = 2
_OVERLOAD_POLLS, _POLL_INTERVAL = 48, 0.25  # seconds; reports of real overload are over within 10 s of their cause
_NOT_JUDGED = "cannot be judged: the core is overloaded and asks gateways to hold calls back; take other load off it"


class Verdict(StrEnum):
    PASS = "pass"
    WARN = "warn"
    FAIL = "fail"
    SKIP = "skip"


@dataclass
class Result:
    """The verdict on one scenario, with its evidence."""

    scenario: Scenario
    verdict: Verdict
    reasons: list[str]
    seconds: float = 0
    journal: list[dict[str, Any]] = field(default_factory=list)  # the UE's journal and the core's
    capture: bytes = b""
    ike_keys: str = ""


class Runner:
    """Runs scenarios against a target. Raises ApiError if the core does not answer, or stays overloaded."""

    def __init__(self, target: Target) -> None:
        self._target, self._core = target, target.core
        self._profile, self._faults = self._core.profile(), {fault["id"] for fault in self._core.faults()}
        self._operator, self._silences = operator_of(self._profile), 0
        self._first_seq = self._target.last_seq()

    def run(self, scenarios: Iterable[Scenario]) -> Iterator[Result]:
        for scenario in scenarios:
            reason = "the ePDG does not answer" if self._silences >= _SILENCES_TO_GIVE_UP else None
            if reason := reason or scenario.reason_to_skip(self._target.without):
                yield Result(scenario, Verdict.SKIP, [reason])
            else:
                yield self._run_without_overload(scenario)

    def _run_without_overload(self, scenario: Scenario) -> Result:
        """Runs a scenario, and again if it fails while the core is overloaded.

        An ePDG that obeys an overload report holds calls back, so a failure under one proves nothing.
        """
        for _ in range(_TRIES_UNDER_OVERLOAD):
            was_overloaded, silences = self._wait_out_overload(), self._silences
            result = self._run(scenario)
            if result.verdict is not Verdict.FAIL or not (was_overloaded or self._is_overloaded()):
                return result
            self._silences = silences
        raise ApiError(f"{scenario.name} {_NOT_JUDGED}")

    def _run(self, scenario: Scenario) -> Result:
        began, start = time.monotonic(), self._target.last_seq()
        lab = Lab(self._target, self._operator, self._first_seq)
        try:
            result = self._judge(scenario, lab)
        finally:
            try:
                self._restore_core()
            finally:
                lab.end_tunnels()
                end = self._target.last_seq()
                lab.remove_callers()
        entries = list(lab.environment.journal.after())
        at_core = [item for item in self._core.journal(after=start) if item["seq"] <= end]
        result.journal = in_order((entry.to_json() for entry in entries), at_core)
        if lab.tunnels:
            result.capture = merged(capture_of(entries), self._core.capture(after=start))
            result.ike_keys = "".join(tunnel.ike.key_line for tunnel in lab.tunnels)
        result.reasons = ["\n".join(map(printable, reason.split("\n"))) for reason in result.reasons]
        result.seconds = time.monotonic() - began
        return result

    def _wait_out_overload(self) -> bool:
        """Waits a while for the core's overload to end. True if it is still overloaded."""
        for _ in range(_OVERLOAD_POLLS):
            if not self._is_overloaded():
                return False
            time.sleep(_POLL_INTERVAL)
        return True

    def _is_overloaded(self) -> bool:
        return bool(self._core.status().get("overloaded"))

    def _judge(self, scenario: Scenario, lab: Lab) -> Result:
        file, silences, self._silences = inspect.getfile(scenario.steps), self._silences, 0
        try:
            scenario.steps(lab)
        except Skipped as skip:
            return Result(scenario, Verdict.SKIP, [str(skip)])
        except Unreachable as error:
            self._silences = silences + 1
            return Result(scenario, Verdict.FAIL, [str(error)])
        except AssertionError as error:
            frame = last_frame_in(error, file)
            reason = str(error) or (f"line {frame.lineno} does not hold: {frame.line}" if frame else "it does not hold")
            problem = lab.tunnels[-1].problem if lab.tunnels else None
            at_ue = [f"The UE's last attempt ended so: {problem}"] if problem and problem not in reason else []
            verdict = Verdict.FAIL if scenario.is_confirmed else Verdict.WARN
            return Result(scenario, verdict, [reason, *at_ue, *lab.warnings])
        except (Exception, SystemExit) as error:  # noqa: BLE001 - a scenario may be the user's
            return Result(scenario, Verdict.FAIL, [f"the scenario broke off: {described(error, file)}", *lab.warnings])
        return Result(scenario, Verdict.WARN if lab.warnings else Verdict.PASS, lab.warnings)

    def _restore_core(self) -> None:
        for fault in self._core.faults():
            if fault["id"] not in self._faults:
                self._core.delete_fault(fault)
        set_back(self._core, self._profile)

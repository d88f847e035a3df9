"""Runs scenarios one after the other, and leaves the core as it found it."""

import inspect
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from corenet.access.epdg.features import Feature
from corenet.client.ladder import in_order
from corenet.client.operator import operator_of
from corenet.errors import ApiError
from corenet.journal.capture import capture_of, merged
from corenet.runtime.text import printable
from corenet.transport.ike import Silent
from corenet.verify.catalogue import LAST
from corenet.verify.core_setup import set_back
from corenet.verify.definition import Lacking, Scenario, described, last_frame_in
from corenet.verify.lab import Lab, Skipped, Unreachable
from corenet.verify.passed_on import CHECKS
from corenet.verify.result import Result, Verdict
from corenet.verify.target import Target, Unseen

_SILENCES_TO_GIVE_UP = _TRIES_UNDER_OVERLOAD = 2
_OVERLOAD_POLLS, _POLL_INTERVAL = 48, 0.25  # seconds; reports of real overload are over within 10 s of their cause
_NOT_JUDGED = "cannot be judged: the core is overloaded and asks gateways to hold calls back; take other load off it"
_NOT_CARRIED_OUT = "the scenario could not be carried out"


class Runner:
    """Runs scenarios against a target. Raises ApiError if the core does not answer, or stays overloaded."""

    def __init__(self, target: Target, strict: bool = False) -> None:
        """With `strict`, a warning fails its scenario."""
        self._target, self._core, self._is_strict = target, target.core, strict
        self._profile, self._faults = self._core.profile(), {fault["id"] for fault in self._core.faults()}
        self._operator, self._silences = operator_of(self._profile), 0
        self._first_seq, self._declared = target.last_seq(), target.without
        self._found_lacking: dict[Feature, str] = {}  # with the probe that found it
        self._stopped_by: str | None = None  # the scenario after which no other can be judged
        self._has_seen_a_tunnel = False

    def run(self, scenarios: Iterable[Scenario]) -> Iterator[Result]:
        for scenario in scenarios:
            lacked = (self._found_lacking.get(feature) for feature in scenario.needs)
            if reason := scenario.reason_to_skip(self._declared):
                yield Result(scenario, Verdict.SKIP, [reason])
            elif cause := self._stopped_by or next(filter(None, lacked), None):
                yield _not_judged(scenario, cause)
            else:
                result = self._run_without_overload(scenario)
                self._learn_from(result)
                yield result

    def _learn_from(self, result: Result) -> None:
        """Notes what the ePDG lacks. Later scenarios then ask of it only what it has."""
        name, lacking = result.scenario.name, result.lacking
        if (lacking and not lacking.features) or self._silences >= _SILENCES_TO_GIVE_UP:
            self._stopped_by = name
        elif lacking:
            self._found_lacking |= dict.fromkeys(lacking.features, name)
            self._target = replace(self._target, without={*self._declared, *self._found_lacking})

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
        began, start, earlier = time.monotonic(), self._target.last_seq(), self._mismatches()
        lab = Lab(self._target, self._operator, self._first_seq)
        try:
            result = self._judge(scenario, lab)
            judged_at_ue, judged_at_core = len(list(lab.environment.journal.after())), self._target.last_seq()
        finally:
            end = self._clean_up(lab)
        entries = list(lab.environment.journal.after())
        at_core = [item for item in self._core.journal(after=start) if item["seq"] <= end]
        result.journal = in_order((entry.to_json() for entry in entries), at_core)
        result.judged = judged_at_ue + sum(item["seq"] <= judged_at_core for item in at_core)
        result.mismatches = [text for text in self._mismatches() if text not in earlier]
        if lab.tunnels:
            result.capture = merged(capture_of(entries), self._core.capture(after=start))
            result.ike_keys = "".join(tunnel.ike.key_line for tunnel in lab.tunnels)
            result.esp_keys = "".join(
                tunnel.ike.esp_key_lines for tunnel in lab.tunnels if tunnel.ike.link.has_carried_esp
            )
        self._check_carried_out(result, lab)
        if self._is_strict and result.verdict in (Verdict.WARN, Verdict.FAIL):
            warnings = result.reasons if result.verdict is Verdict.WARN else lab.warnings
            result.verdict, result.complaints = Verdict.FAIL, [*result.complaints, *map(_gist, warnings)]
        left_out = dict.fromkeys(reason for tunnel in lab.tunnels for reason in tunnel.left_out)
        if left_out and result.verdict in (Verdict.PASS, Verdict.WARN):
            result.reasons = [*result.reasons, f"Checks are left out: {'; '.join(left_out)}."]
        result.reasons = ["\n".join(map(printable, reason.split("\n"))) for reason in result.reasons]
        result.complaints = list(map(printable, result.complaints))
        result.seconds = time.monotonic() - began
        return result

    def _mismatches(self) -> list[str]:
        found = (self._target.passed_on.on(interface) or () for interface in CHECKS)
        return [printable(str(mismatch)) for some in found for mismatch, _ in some]

    def _clean_up(self, lab: Lab) -> int:
        """Undoes what a scenario has done. Returns the core's last seq before the callers were removed."""
        try:
            self._restore_core()
        finally:
            lab.end_tunnels()
            end = self._target.last_seq()
            lab.remove_callers()
        return end

    def _check_carried_out(self, result: Result, lab: Lab) -> None:
        """Fails a scenario in which the ePDG fell silent by itself, or whose refusals any UE would have got."""
        is_provoked = any(item["kind"] == "fault" for item in result.journal)
        silent = [tunnel for tunnel in lab.tunnels if isinstance(tunnel.ike.failure, Silent) and not is_provoked]
        self._has_seen_a_tunnel |= any(tunnel.ike.failure is None for tunnel in lab.tunnels)
        if lab.tunnels:
            self._silences = self._silences + 1 if len(silent) == len(lab.tunnels) else 0
        if result.verdict is Verdict.FAIL or not lab.tunnels:
            return
        if problem := silent[0].problem if silent else self._problem_of_an_ordinary_ue():
            reason = f"{_NOT_CARRIED_OUT}: {problem}"
            warnings = lab.warnings if result.verdict is Verdict.SKIP else result.reasons
            result.verdict, result.reasons, result.complaints = Verdict.FAIL, [reason, *warnings], [reason]
            result.depends_on = None

    def _problem_of_an_ordinary_ue(self) -> str | None:
        """Tries an ordinary attach, unless the run has had a tunnel."""
        if self._has_seen_a_tunnel:
            return None
        lab = Lab(self._target, self._operator, self._first_seq)
        try:
            with suppress(Unreachable):
                lab.attach(lab.subscriber())
            failure = lab.tunnels[-1].ike.failure
        finally:
            self._clean_up(lab)
        self._has_seen_a_tunnel = failure is None
        return f"an ordinary UE gets no tunnel either: {failure}" if failure else None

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
        file = inspect.getfile(scenario.steps)
        try:
            scenario.steps(lab)
        except Skipped as skip:
            return Result(scenario, Verdict.SKIP, [str(skip)])
        except Unseen as unseen:
            if cause := self._found_lacking.get(unseen.feature):
                return _not_judged(scenario, cause)
            return Result(scenario, Verdict.WARN if lab.warnings else Verdict.SKIP, lab.warnings or [str(unseen)])
        except Lacking as lacking:
            return replace(_failure(scenario, str(lacking), *filter(None, [lacking.mend])), lacking=lacking)
        except Unreachable as error:
            return _failure(scenario, str(error))
        except AssertionError as error:
            frame = last_frame_in(error, file)
            reason = str(error) or (f"line {frame.lineno} does not hold: {frame.line}" if frame else "it does not hold")
            problem = lab.tunnels[-1].problem if lab.tunnels else None
            at_ue = [f"The UE's last attempt ended so: {problem}"] if problem and problem not in reason else []
            if not scenario.is_confirmed:
                return Result(scenario, Verdict.WARN, ["\n".join([reason, *at_ue]), *lab.warnings])
            return _failure(scenario, reason, *at_ue, *lab.warnings)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - a scenario may be the user's
            return _failure(scenario, f"the scenario broke off: {described(error, file)}", *lab.warnings)
        return Result(scenario, Verdict.WARN if lab.warnings else Verdict.PASS, lab.warnings)

    def _restore_core(self) -> None:
        for fault in self._core.faults():
            if fault["id"] not in self._faults:
                self._core.delete_fault(fault)
        set_back(self._core, self._profile)


def _not_judged(scenario: Scenario, cause: str) -> Result:
    return Result(scenario, Verdict.NOT_JUDGED, [f"it is not judged, since {cause} fails"], depends_on=cause)


def _failure(scenario: Scenario, reason: str, *more: str) -> Result:
    complaints = reason.split("\n") if scenario in LAST else [_gist(reason)]  # each finding is a cause of its own
    return Result(scenario, Verdict.FAIL, [reason, *more], complaints=complaints)


def _gist(reason: str) -> str:
    """The first line, with the indented ones, which name the fields that differ."""
    first, *others = reason.split("\n")
    return "; ".join([first, *(line.strip() for line in others if line.startswith(" "))])

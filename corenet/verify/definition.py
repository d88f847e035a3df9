"""What a scenario is, and how a module's are found."""

import inspect
import runpy
import traceback
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from corenet.access.epdg.features import Feature
from corenet.errors import StartupError
from corenet.runtime.masking import without_keys
from corenet.runtime.text import printable, quoted, suggestion

Steps = Callable[[Any], object]  # takes a Lab

_ON_S2B = {Feature.HANDOVER, Feature.DEDICATED_BEARERS, Feature.OVERLOAD_CONTROL}


class Lacking(Exception):
    """A probe has found the ePDG without `features`. Without any, it lacks what every scenario needs."""

    def __init__(self, reason: str, features: tuple[Feature, ...] = (), mend: str | None = None) -> None:
        super().__init__(reason)
        self.features, self.mend = features, mend


def fail_as_lacking(reason: str, *features: Feature) -> NoReturn:
    raise Lacking(reason, features, f"If that is meant, declare it with --without {','.join(features)}.")


@dataclass(frozen=True)
class Scenario:
    """One test of an ePDG, with its clause and the features that it depends on."""

    name: str
    title: str
    group: str
    clause: str
    is_confirmed: bool
    needs: tuple[Feature, ...]
    lacks: tuple[Feature, ...]
    steps: Steps

    def reason_to_skip(self, without: Collection[Feature]) -> str | None:
        if missing := next((feature for feature in self.needs if feature in without), None):
            return "the ePDG has no SWm" if missing is Feature.SWM else f"the ePDG is declared --without {missing}"
        if present := next((feature for feature in self.lacks if feature not in without), None):
            return f"it is for an ePDG that is declared --without {present}"
        return None


def scenario(
    clause: str, *, confirmed: bool = True, needs: str | Sequence[str] = (), lacks: str | Sequence[str] = ()
) -> Callable[[Steps], Scenario]:
    """Makes a function that takes `lab` a scenario of `corenet verify`. Its docstring is the title.

    A failed assertion is a failure, or a warning if the requirement is not `confirmed`. It is skipped for an ePDG that
    is `--without` a feature that it `needs`, or that has one which it `lacks`.
    """
    if not isinstance(clause, str):
        raise TypeError('a scenario needs its clause, as in @corenet.scenario("TS 24.302 7.4.4")')

    def define(steps: Steps) -> Scenario:
        if inspect.iscoroutinefunction(steps) or inspect.isgeneratorfunction(steps):
            raise TypeError(f"{steps.__name__} must be a plain function")
        name = steps.__name__.strip("_").replace("_", "-")
        title = " ".join((inspect.getdoc(steps) or name).split("\n\n")[0].split()).removesuffix(".")
        group = Path(inspect.getfile(steps)).stem.replace("_", "-")
        return Scenario(name, title, group, clause, confirmed, _with_s2b(_features(needs)), _features(lacks), steps)

    return define


def _features(names: str | Sequence[str]) -> tuple[Feature, ...]:
    names = [names] if isinstance(names, str) else names
    if unknown := next((name for name in names if name not in set(Feature)), None):
        raise ValueError(f"there is no feature {quoted(unknown)}; {suggestion(unknown, Feature)}")
    return tuple(map(Feature, names))


def _with_s2b(needs: tuple[Feature, ...]) -> tuple[Feature, ...]:
    return (Feature.S2B, *needs) if _ON_S2B.intersection(needs) and Feature.S2B not in needs else needs


def scenarios_among(values: Iterable[object]) -> list[Scenario]:
    return [value for value in values if isinstance(value, Scenario)]


def load_scenarios(file: Path) -> list[Scenario]:
    """Runs a Python file, and returns the scenarios that it defines. Raises StartupError."""
    try:
        found = scenarios_among(runpy.run_path(str(file)).values())
    except (Exception, SystemExit) as error:  # noqa: BLE001 - it is the user's code
        raise StartupError(f"{file} cannot be loaded: {described(error, str(file))}") from None
    if not found:
        raise StartupError(f"{file} has no function under @corenet.scenario(...)")
    return found


def described(error: BaseException, file: str) -> str:
    """Describes an exception, with its line in `file`."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    frame = last_frame_in(error, file)
    return printable(without_keys(f"{text}, in line {frame.lineno}: {frame.line}" if frame else text))


def last_frame_in(error: BaseException, file: str) -> traceback.FrameSummary | None:
    return next((one for one in reversed(traceback.extract_tb(error.__traceback__)) if one.filename == file), None)

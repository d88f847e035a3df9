"""Which scenarios a run has, and in which order."""

from collections.abc import Collection, Iterable
from pathlib import Path

from corenet.access.epdg.features import Feature
from corenet.errors import StartupError
from corenet.verify.catalogue import BASICS, BUILT_IN, LAST
from corenet.verify.definition import Scenario, load_scenarios


def all_scenarios(files: Iterable[Path]) -> list[Scenario]:
    """The built-in scenarios and those of the user's `files`, in the order of a run. Raises StartupError."""
    scenarios = [*BASICS, *BUILT_IN, *(scenario for file in files for scenario in load_scenarios(file)), *LAST]
    names = [scenario.name for scenario in scenarios]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise StartupError(f"two scenarios are named {twice}; rename yours")
    return scenarios


def names_and_groups(scenarios: Collection[Scenario]) -> list[str]:
    return [*(scenario.name for scenario in scenarios), *dict.fromkeys(scenario.group for scenario in scenarios)]


def select(scenarios: Collection[Scenario], only: Collection[str]) -> list[Scenario]:
    """Those whose name or group is in `only`, or all if that is empty.

    A group brings the probes of what it needs. A scenario that is named runs without any, to show what it finds itself.
    """
    by_group = [scenario for scenario in scenarios if not only or scenario.group in only]
    needed = {Feature.S2B, *(feature for scenario in by_group for feature in scenario.needs)}
    probes = [probe for probe in BASICS if by_group and needed.issuperset(probe.needs)]
    return [scenario for scenario in scenarios if scenario.name in only or scenario in (*by_group, *probes)]

"""Gathers the failures of a run by their cause, so that each is told once."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from corenet.verify.result import Result, Verdict

_ASIDES = re.compile(r", \d+ times| \((?:TS|RFC) [^()]*\)")
# Addresses, and words of hexadecimal or decimal digits: identities, ports, SPIs, sequence numbers and times.
_VARYING = re.compile(r"\[?(?:[0-9a-f]*:){2,}[0-9a-f]*\]?(?::\d+)?|\b0x[0-9a-f]+|\b[a-f]*\d[0-9a-f]*(?:[.:]\d+)*\b")


@dataclass
class Cause:
    """One thing that is wrong, in the words of the first scenario that it fails."""

    text: str
    failed: list[Result] = field(default_factory=list)
    not_judged: list[Result] = field(default_factory=list)

    @property
    def mend(self) -> str | None:
        return next((result.lacking.mend for result in self.failed if result.lacking), None)

    @property
    def is_known(self) -> bool:
        return all(result.is_known for result in self.failed)


def signature(complaint: str) -> str:
    """A complaint without its clause, and without the values that differ from caller to caller and from run to run."""
    return " ".join(_VARYING.sub("#", _ASIDES.sub("", complaint)).split())


def causes_of(results: Sequence[Result]) -> list[Cause]:
    """The causes, with the new before the known, and then by how many scenarios each affects."""
    causes: dict[str, Cause] = {}
    first_of: dict[str, Cause] = {}
    for result in results:
        if result.verdict is Verdict.FAIL:
            for key, text in {signature(text): text for text in result.complaints}.items():
                cause = causes.setdefault(key, Cause(text))
                cause.failed.append(result)
                first_of.setdefault(result.scenario.name, cause)
        elif result.depends_on:
            first_of[result.depends_on].not_judged.append(result)
    return sorted(causes.values(), key=lambda cause: (cause.is_known, -len(cause.failed) - len(cause.not_judged)))

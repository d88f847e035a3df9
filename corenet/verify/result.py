"""The verdict on a scenario, and the record of a whole run, from which every report is made."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from corenet.client.client import Client
from corenet.verify.definition import Lacking, Scenario


class Verdict(StrEnum):
    PASS = "pass"
    WARN = "warn"
    FAIL = "fail"
    SKIP = "skip"
    NOT_JUDGED = "not-judged"


_WORDS = {Verdict.PASS: "passed", Verdict.WARN: "warned", Verdict.FAIL: "failed", Verdict.SKIP: "skipped"}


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
    esp_keys: str = ""
    judged: int = 0  # how many items of the journal came before the clean-up
    complaints: list[str] = field(default_factory=list)  # what fails it, without what only explains that
    mismatches: list[str] = field(default_factory=list)  # the wrongly passed values that it was first to show
    lacking: Lacking | None = None
    depends_on: str | None = None  # the scenario for whose failure this one is not judged
    is_known: bool = False  # the baseline has this outcome

    @property
    def fails_the_run(self) -> bool:
        return self.verdict in (Verdict.FAIL, Verdict.NOT_JUDGED) and not self.is_known


@dataclass
class Run:
    """What was run, how, and with which results."""

    planned: int  # scenarios
    options: Mapping[str, str | bool]  # by flag
    subject: str = "the ePDG"
    profile: Mapping[str, Any] = field(default_factory=dict)
    core_version: str | None = None
    results: list[Result] = field(default_factory=list)
    mended: list[str] = field(default_factory=list)  # the baseline's failures that are gone
    breaks_off: str = "the run broke off"  # why, if it does
    began: datetime = field(default_factory=lambda: datetime.now(UTC))

    def note_core(self, core: Client) -> None:
        """Records the core's version and profile. Subscribers and equipment are left out: scenarios make their own."""
        self.core_version = core.status()["version"]
        self.profile = {key: value for key, value in core.profile().items() if key not in ("subscribers", "equipment")}

    @property
    def unfinished(self) -> str | None:
        left = self.planned - len(self.results)
        return f"{left} of {self.planned} scenarios were not run: {self.breaks_off}" if left else None

    @property
    def has_failed(self) -> bool:
        return bool(self.unfinished) or any(result.fails_the_run for result in self.results)

    @property
    def totals(self) -> str:
        counts = Counter(result.verdict for result in self.results)
        parts = {verdict: f"{counts[verdict]} {word}" for verdict, word in _WORDS.items()}
        if known := sum(result.is_known and result.verdict is Verdict.FAIL for result in self.results):
            parts[Verdict.FAIL] += f" ({known} known)"
        if counts[Verdict.NOT_JUDGED]:
            parts[Verdict.NOT_JUDGED] = f"{counts[Verdict.NOT_JUDGED]} not judged"
        return ", ".join(parts.values())

"""The known failures of an ePDG, read from an earlier JSON report, so that a run fails only on a regression."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from corenet.errors import StartupError
from corenet.runtime.text import printable
from corenet.verify.causes import signature
from corenet.verify.result import Result, Verdict

_LARGEST = 16 << 20  # octets


class _Known(BaseModel):
    name: str
    verdict: Verdict
    causes: list[str] = []


class _Report(BaseModel):
    format: Literal[1]
    scenarios: list[_Known]


class Baseline:
    """The verdicts of an earlier run."""

    def __init__(self, file: Path) -> None:
        """Reads the file. Raises StartupError."""
        try:
            with file.open("rb") as opened:
                content = opened.read(_LARGEST + 1)
            if len(content) > _LARGEST:
                raise StartupError(f"{file} is no baseline: it is larger than {_LARGEST >> 20} MiB")
            self._known = {one.name: one for one in _Report.model_validate_json(content).scenarios}
        except OSError as error:
            raise StartupError(f"{file} cannot be read: {error.strerror}") from None
        except ValidationError as error:
            first = error.errors()[0]
            problem = printable(f"{'.'.join(map(str, first['loc']))}: {first['msg']}".removeprefix(": "))
            raise StartupError(f"{file} is no baseline ({problem}); give a file that --json has written") from None

    def knows(self, result: Result) -> bool:
        """Whether the scenario failed then too, and for no other cause.

        One that is not judged is known unless it was judged then. Its cause fails the run if that is new.
        """
        earlier = self._known.get(result.scenario.name)
        if result.verdict is Verdict.NOT_JUDGED:
            return earlier is None or earlier.verdict in (Verdict.NOT_JUDGED, Verdict.SKIP)
        if earlier is None or not result.verdict is earlier.verdict is Verdict.FAIL:
            return False
        return set(map(signature, earlier.causes)).issuperset(map(signature, result.complaints))

    def mended(self, results: Iterable[Result]) -> list[str]:
        """The scenarios that failed then, and no longer do."""
        failed = {name for name, earlier in self._known.items() if earlier.verdict is Verdict.FAIL}
        good = (result.scenario.name for result in results if result.verdict in (Verdict.PASS, Verdict.WARN))
        return [name for name in good if name in failed]

"""A run as JSON, for programs and as a later run's baseline. It has no messages, and so no keys."""

import json
from typing import Any

from corenet.verify.causes import Cause, causes_of
from corenet.verify.result import Result, Run, Verdict
from corenet.version import __version__


def json_report(run: Run) -> bytes:
    report = {
        "report": "corenet verify",
        "format": 1,
        "version": __version__,
        "core_version": run.core_version,
        "time": run.began.isoformat(timespec="seconds"),
        "subject": run.subject,
        "options": run.options,
        "failed": run.has_failed,
        "unfinished": run.unfinished,
        "totals": {verdict: sum(result.verdict is verdict for result in run.results) for verdict in Verdict},
        "causes": list(map(_cause, causes_of(run.results))),
        "mended": run.mended,
        "scenarios": list(map(_scenario, run.results)),
        "profile": run.profile,
    }
    return f"{json.dumps(report, indent=1)}\n".encode()


def _cause(cause: Cause) -> dict[str, Any]:
    return {
        "text": cause.text,
        "mend": cause.mend,
        "known": cause.is_known,
        "failed": [result.scenario.name for result in cause.failed],
        "not_judged": [result.scenario.name for result in cause.not_judged],
    }


def _scenario(result: Result) -> dict[str, Any]:
    scenario = result.scenario
    return {
        "name": scenario.name,
        "group": scenario.group,
        "title": scenario.title,
        "clause": scenario.clause,
        "confirmed": scenario.is_confirmed,
        "verdict": result.verdict,
        "known": result.is_known,
        "causes": result.complaints,
        "reasons": result.reasons,
        "depends_on": result.depends_on,
        "seconds": round(result.seconds, 3),
    }

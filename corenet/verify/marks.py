"""Finds the message that a failure is about, so that a report can lead to it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from corenet.verify.result import Result

Item = Mapping[str, Any]

_SEQ = re.compile(r"\bseq (\d+)")
_AT_UE = "SWu"  # its messages are in the UE's journal, which counts apart from the core's


class Mark(NamedTuple):
    scenario: str
    position: int  # in its journal


def mark_of(complaint: str, result: Result, results: Sequence[Result]) -> Mark | None:
    """The message of a finding or a wrong value, wherever it is; else one that is named; else the ePDG's last."""
    for other in (result, *results):
        for finding in other.journal:
            if finding["kind"] == "finding" and finding["text"] in complaint:
                for position in _numbered(other.journal, finding["message_seq"], finding["interface"] == _AT_UE):
                    return Mark(other.scenario.name, position)
    judged = result.journal[: result.judged]
    if first := next((other for other in results if any(text in complaint for text in other.mismatches)), None):
        result, judged = first, first.journal
    numbered = [position for seq in _SEQ.findall(complaint)[:1] for position in _numbered(judged, int(seq), False)]
    own = [position for position, item in enumerate(judged) if item["kind"] == "message" and not item["internal"]]
    own = [position for position in own if judged[position]["interface"] != "base"]
    named = [position for position in own if _is_named(judged[position], complaint)]
    sent = [position for position in own if judged[position]["from"] == "ePDG"]
    found = numbered or named or sent or own
    return Mark(result.scenario.name, found[-1]) if found else None


def _numbered(journal: Sequence[Item], seq: int | None, is_at_ue: bool) -> Iterator[int]:
    for position, item in enumerate(journal):
        if item["kind"] == "message" and item["seq"] == seq and (item["interface"] == _AT_UE) == is_at_ue:
            yield position


def _is_named(message: Item, complaint: str) -> bool:
    name = re.escape(message["message"])
    return bool(name and re.search(rf"\b{name}\b(?! server)", complaint))  # an AAA is also a message

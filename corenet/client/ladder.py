"""Journal items as a ladder diagram in plain text."""

import heapq
import textwrap
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from corenet.runtime.text import printable

_ORDER = ["peer", "UE", "DNS", "AP", "ePDG", "TWAN", "AAA", "HSS", "EIR", "PGW", "PCRF", "P-CSCF"]
_LANE = 6

Item = Mapping[str, Any]


def laid_out(items: Iterable[Item], kept: Collection[Item] = ()) -> tuple[list[Item], list[str]]:
    """The items to show, and their lanes. The base protocol's own messages are left out, unless `kept` or wrong."""
    shown = [item for item in items if item["interface"] != "base" or _went_wrong(item) or item in kept]
    met = {role for item in shown for role in (item.get("from"), item.get("to"), item.get("node")) if role}
    return shown, [role for role in _ORDER if role in met] + sorted(met - set(_ORDER))


def draw(items: Iterable[Item], width: int = 120) -> str:
    shown, lanes = laid_out(items)
    rungs = "".join("|".ljust(_LANE) for _ in lanes).rstrip()
    lines = ["".join(role.ljust(_LANE) for role in lanes).rstrip()]
    for item in shown:
        drawing, text = _step(item, lanes, rungs)
        wrapped = textwrap.wrap(printable(text), max(width - len(rungs) - 2, 40), subsequent_indent=" " * 6)
        lines += [f"{rungs if number else drawing}  {part}" for number, part in enumerate(wrapped)]
    return "\n".join(lines) if shown else "(no messages)"


def in_order(*journals: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Merges the items of several journals by their time."""
    return list(heapq.merge(*journals, key=lambda item: item["time"]))


def lane_of(item: Item, lanes: list[str]) -> int:
    """The lane of an item that is no message. A finding or a fault has no node, and stands at the gateway."""
    return next((lanes.index(role) for role in (item.get("node"), "ePDG", "TWAN") if role in lanes), 0)


def _went_wrong(item: Item) -> bool:
    return item["kind"] in ("finding", "fault") or item.get("outcome") in ("refuse", "discard")


def _step(item: Item, lanes: list[str], rungs: str) -> tuple[str, str]:
    if item["kind"] != "message":
        at = _LANE * lane_of(item, lanes)
        return rungs[:at] + ("*" if item["kind"] == "decision" else "!") + rungs[at + 1 :], f"    {item['summary']}"
    start, end = (_LANE * lanes.index(item[role]) for role in ("from", "to"))
    shaft = "-" * (abs(end - start) - 2)
    drawing = rungs[: min(start, end) + 1] + (shaft + ">" if start < end else "<" + shaft) + rungs[max(start, end) :]
    summary = f": {item['summary']}" if item["summary"] else ""
    return drawing, f"{item['interface']:3} {item['message']}{summary}"

"""A load run's report, for people."""

from typing import Any

from corenet.load.statistics import CONNECTED
from corenet.runtime.text import printable

_HEADINGS = ("class", "offered", "connected", "offered/s", "connected/s", "p50 ms", "p90 ms", "p99 ms", "max ms")


def draw(report: dict[str, Any]) -> str:
    classes, generator = report["classes"], report["generator"]
    rows = [_HEADINGS, *(_row(name, stats) for name, stats in classes.items())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    troubles = [
        f"{name}: {count:,} {what}"
        for name, stats in classes.items()
        for what, count in (stats["outcomes"] | {"detaches failed": stats["failed_detaches"]}).items()
        if count and what != CONNECTED
    ]
    if generator["was_the_limit"]:
        verdict = f"The generator itself was the limit: {'; '.join(generator['reasons'])}."
    else:
        verdict = f"The generator kept up, on {generator['cpu']:.0%} of one CPU."
    return "\n".join(map(printable, [*lines, "", *troubles, verdict]))


def _row(name: str, stats: dict[str, Any]) -> tuple[str, ...]:
    rates = (f"{stats[key]:,.1f}" for key in ("offered_per_second", "connected_per_second"))
    times = ("-" if time is None else f"{time:,.1f}" for time in stats["latency_ms"].values())
    return (name, f"{stats['offered']:,}", f"{stats['connected']:,}", *rates, *times)

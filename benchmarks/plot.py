"""The picture in docs/performance.md."""

from math import inf
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

_COLOURS = {"normal": "#444444", "case-b": "#d55e00", "case-c": "#0072b2", "case-d": "#009e73"}
_TARGET = 100  # milliseconds


def draw(steps: list[list[dict[str, Any]]], capacity: float, file: Path) -> None:
    """Each step has a report from each sweep. Success is over all of them, so that no failure is hidden."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    success, latency, served = panels = figure.subplots(1, 3, sharex=True)
    rates = [reports[0]["rate"] for reports in steps]
    for name in steps[0][0]["classes"]:
        points = [[report["classes"][name] for report in reports] for reports in steps]
        kind = name.removeprefix("trusted-")
        style = {"label": name, "color": _COLOURS[kind], "marker": ".", "linestyle": "-" if name == kind else "--"}
        success.plot(rates, list(map(_success_in, points)), **style)
        latency.plot(rates, [median(tally["latency_ms"]["p99"] or inf for tally in point) for point in points], **style)
        if name == "normal":
            served.plot(rates, [median(tally["connected_per_second"] for tally in point) for point in points], **style)
    success.set(title="Attaches that succeed, %", ylim=(0, 105))
    latency.set(title="99th percentile of their time, ms", yscale="log")
    latency.yaxis.set_major_formatter(ScalarFormatter())
    latency.axhline(_TARGET, color="grey", linewidth=0.8, linestyle=":")
    served.set(title="Normal attaches completed a second", ylim=(0, None))
    success.legend(loc="lower left", fontsize="small", frameon=False)
    for panel in panels:
        panel.axvline(capacity, color="grey", linewidth=0.8, linestyle=":")
        panel.set(xlabel="calls offered a second", xlim=(0, None))
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=100)


def _success_in(tallies: list[dict[str, Any]]) -> float:
    return float(100 * sum(tally["connected"] for tally in tallies) / sum(tally["offered"] for tally in tallies))

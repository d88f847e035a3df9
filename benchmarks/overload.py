"""Success and latency of each class against the offered load, up to three times what the core can serve."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from benchmarks.probes import Watchdog
from benchmarks.processes import Served, serve_core
from corenet import Client

_EMERGENCIES = {"case-b": 4, "case-c": 4, "case-d": 4, "trusted-case-b": 1, "trusted-case-c": 1, "trusted-case-d": 1}
_STEPS = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3)


def offer(core: Served, rate: float, seconds: float) -> dict[str, Any]:
    """The emergencies come at 15 a second, whatever the rate."""
    weights = {"normal": rate - sum(_EMERGENCIES.values()), **_EMERGENCIES}
    mix = ",".join(f"{name}={weight}" for name, weight in weights.items())
    options = ["--core", core.url, "--rate", str(rate), "--duration", str(seconds), "--mix", mix, "--json"]
    run = subprocess.run([sys.executable, "-m", "corenet", "load", *options], capture_output=True, check=True)
    report: dict[str, Any] = json.loads(run.stdout)
    return report


@contextmanager
def sampling(probe: Callable[[], float]) -> Iterator[list[float]]:
    """Twice a second, beside the run."""
    samples, done = list[float](), threading.Event()

    def sample() -> None:
        while not done.wait(0.5):
            samples.append(probe())

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()


def milliseconds_for(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    try:
        action()
    except OSError:
        return float("inf")
    return (time.perf_counter() - start) * 1000


def capacity_of(core: Served) -> float:
    """Calls a second, with a queue that never empties and too short a run for many refusals."""
    rate = 400.0
    for _ in range(5):
        served = sum(tally["connected_per_second"] for tally in offer(core, rate, 5)["classes"].values())
        rate = 1.5 * rate if served > 0.97 * rate else 1.1 * served
    return float(served)


def _line(multiple: float, report: dict[str, Any]) -> str:
    normal, *urgent = report["classes"].values()
    connected, offered = (sum(tally[key] for tally in urgent) for key in ("connected", "offered"))
    slowest = max(tally["latency_ms"]["p99"] or float("inf") for tally in urgent)
    return (
        f"{multiple:4.2f}x {report['rate']:5.0f}/s: {normal['connected_per_second']:4.0f} normal attaches a second; "
        f"{connected} of {offered} emergencies, p99 of the slowest class {slowest:.0f} ms"
        + "".join(f"; THE GENERATOR WAS THE LIMIT: {reason}" for reason in report["generator"]["reasons"])
    )


@click.command()
@click.option("--seconds", default=12, show_default=True, help="For each step; the last takes five times as long.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draws the result in this file. Needs matplotlib.")
def main(seconds: int, plot: Path | None) -> None:
    with serve_core() as core:
        capacity, reports = capacity_of(core), []
        click.echo(f"the core serves {capacity:.0f} calls a second")
        for multiple in _STEPS[:-1]:
            reports.append(offer(core, round(multiple * capacity), seconds))
            click.echo(_line(multiple, reports[-1]))
        client = Client(core.url)
        with (
            Watchdog(core.endpoints["aaa"]) as watchdog,
            sampling(lambda: milliseconds_for(watchdog.ask)) as watchdogs,
            sampling(lambda: milliseconds_for(client.status)) as statuses,
            sampling(lambda: core.megabytes) as megabytes,
        ):
            reports.append(offer(core, round(_STEPS[-1] * capacity), 5 * seconds))
    click.echo(_line(_STEPS[-1], reports[-1]))
    rates = [report["classes"]["normal"]["connected_per_second"] for report in reports]
    click.echo(f"normal attaches at {_STEPS[-1]}x: {rates[-1] / max(rates):.0%} of the peak")
    click.echo(f"meanwhile the slowest watchdog took {max(watchdogs):.0f} ms, and HTTP {max(statuses):.0f} ms")
    early, late = megabytes[len(megabytes) // 5], megabytes[-1]
    click.echo(f"resident memory: {early:.0f} MB after a fifth of that step, {late:.0f} MB at its end")
    if plot:
        from benchmarks.plot import draw

        draw(reports, capacity, plot)


if __name__ == "__main__":
    main()

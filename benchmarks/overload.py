"""Success and latency of each class against the offered load, up to three times what the core can serve."""

import json
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from benchmarks.machine import Steadiness
from benchmarks.probes import Watchdog
from benchmarks.processes import Served, serve_core
from corenet import Client

_EMERGENCIES = {"case-b": 4, "case-c": 4, "case-d": 4, "trusted-case-b": 1, "trusted-case-c": 1, "trusted-case-d": 1}
_STEPS = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3)
_ROUND = 30  # seconds, of which the first two or three go by before the core refuses anything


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


def served_in(report: dict[str, Any]) -> float:
    return float(sum(tally["connected_per_second"] for tally in report["classes"].values()))


def normal_in(report: dict[str, Any]) -> float:
    return float(report["classes"]["normal"]["connected_per_second"])


def at_the_peak(core: Served, guess: float) -> dict[str, Any]:
    """A run with a queue that never empties, and too short for many refusals."""
    while served_in(report := offer(core, round(1.15 * guess), 5)) > 0.95 * report["rate"]:
        guess *= 1.3
    return report if report["rate"] < 1.4 * served_in(report) else at_the_peak(core, max(served_in(report), 20))


def _line(multiple: float, report: dict[str, Any]) -> str:
    _, *urgent = report["classes"].values()
    connected, offered = (sum(tally[key] for tally in urgent) for key in ("connected", "offered"))
    return (
        f"{multiple:4.2f}x {report['rate']:5.0f}/s: {normal_in(report):4.0f} normal attaches a second; "
        f"{connected} of {offered} emergencies, "
        + "p99 {p99} ms, the slowest {max} ms".format_map(report["emergency_latency_ms"])
        + "".join(f"; THE GENERATOR WAS THE LIMIT: {reason}" for reason in report["generator"]["reasons"])
    )


def overload(core: Served, guess: float, rounds: int) -> float:
    """The peak is measured before and after each round, since a shared machine's speed drifts. Returns its median."""
    client, peaks, shares, times = Client(core.url), [at_the_peak(core, guess)], [], []
    with (
        Watchdog(core.endpoints["aaa"]) as watchdog,
        sampling(lambda: milliseconds_for(watchdog.ask)) as watchdogs,
        sampling(lambda: milliseconds_for(client.status)) as statuses,
        sampling(lambda: core.megabytes) as megabytes,
    ):
        for _ in range(rounds):
            with Steadiness() as machine:
                report = offer(core, round(_STEPS[-1] * served_in(peaks[-1])), _ROUND)
            peaks.append(at_the_peak(core, served_in(peaks[-1])))
            shares.append(normal_in(report) / statistics.mean(map(normal_in, peaks[-2:])))
            times.append(report["emergency_latency_ms"]["p99"] or float("inf"))
            click.echo(f"{shares[-1]:4.0%} of the peak at {_line(_STEPS[-1], report)}")
            click.echo(f"     in its worst second the machine was {machine.slowdown:.1f} times as slow as usual")
    click.echo(f"the medians: {statistics.median(shares):.0%} of the peak, and a p99 of {statistics.median(times)} ms")
    click.echo(f"meanwhile the slowest watchdog took {max(watchdogs):.0f} ms, and HTTP {max(statuses):.0f} ms")
    early, late = megabytes[len(megabytes) // 5], megabytes[-1]
    click.echo(f"resident memory: {early:.0f} MB after a fifth of the rounds, {late:.0f} MB at their end")
    return statistics.median(map(served_in, peaks))


def sweep(core: Served, capacity: float, seconds: int) -> Iterator[dict[str, Any]]:
    for multiple in _STEPS:
        report = offer(core, round(multiple * capacity), seconds)
        click.echo(_line(multiple, report))
        yield report


@click.command()
@click.option("--seconds", default=8, show_default=True, help="For each step of the rising load.")
@click.option("--sweeps", default=5, show_default=True, type=click.IntRange(1), help="Through all the steps.")
@click.option("--rounds", default=9, show_default=True, type=click.IntRange(1), help="At three times the load.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draws the steps in this file. Needs matplotlib.")
def main(seconds: int, sweeps: int, rounds: int, plot: Path | None) -> None:
    with serve_core() as core:
        warm_up = at_the_peak(core, 400)
        capacity = overload(core, served_in(warm_up), rounds)
        click.echo(f"the core serves {capacity:.0f} calls a second")
        swept = [list(sweep(core, capacity, seconds)) for _ in range(sweeps)]
    if plot:
        from benchmarks.plot import draw

        draw([list(step) for step in zip(*swept, strict=True)], capacity, plot)


if __name__ == "__main__":
    main()

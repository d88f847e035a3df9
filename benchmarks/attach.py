"""The core's CPU time for one attach and detach against that of a bare DER; its start-up, and its held sessions."""

import statistics
import time
from collections.abc import Awaitable, Callable

import click

from benchmarks.processes import Served, serve, serve_core
from benchmarks.traffic import attach_and_detach, bare_der, run_all
from corenet import Client
from corenet.access.epdg import Epdg

_WARM_UP = 3000  # fills the journal, so that dropping entries is paid for too

Work = Callable[[Epdg, int], Awaitable[None]]


class Meter:
    """Each unit of work is for a subscriber that has not called before."""

    def __init__(self, server: Served, work: Work) -> None:
        self._server, self._work, self._next = server, work, 1
        self.run(_WARM_UP)

    def run(self, count: int, work: Work | None = None) -> float:
        """Returns the server's CPU milliseconds for each."""
        before, numbers = self._server.cpu_seconds, range(self._next, self._next + count)
        self._next += count
        run_all(self._server.endpoints, work or self._work, numbers)
        return (self._server.cpu_seconds - before) / count * 1000


@click.group(chain=True)
def main() -> None:
    pass


@main.command()
def start() -> None:
    samples = []
    for _ in range(5):
        with serve_core() as core:
            samples.append((core.seconds_to_ready, core.megabytes))
    seconds, megabytes = map(statistics.median, zip(*samples, strict=True))
    click.echo(f"ready in {seconds:.2f} s with {megabytes:.0f} MB resident")
    with serve_core() as core:
        client, resets = Client(core.url), []
        for _ in range(50):
            client.place_call(detach=False)
            before = time.perf_counter()
            client.reset()
            resets.append(time.perf_counter() - before)
    click.echo(f"reset in {statistics.median(resets) * 1000:.1f} ms")


@main.command()
@click.option("--calls", default=2000, show_default=True, type=click.IntRange(100, 20_000))
@click.option("--rounds", default=7, show_default=True, type=click.IntRange(1, 25))
def cpu(calls: int, rounds: int) -> None:
    """The servers take turns, so that a busy machine slows them alike."""
    with (
        serve_core() as core,
        serve_core("--links", "tcp") as over_tcp,
        serve("benchmarks.bare_node") as bare,
        serve("benchmarks.bare_node", "--threads") as threaded,
    ):
        meters = {
            "bare DER and DEA": Meter(bare, bare_der),
            "the same with a thread each": Meter(threaded, bare_der),
            "attach and detach": Meter(core, attach_and_detach),
            "the same with --links tcp": Meter(over_tcp, attach_and_detach),
        }
        samples = [[meter.run(calls) for meter in meters.values()] for _ in range(rounds)]
    for index, name in enumerate(meters):
        times, ratios = [row[index] for row in samples], sorted(row[index] / row[0] for row in samples)
        spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        click.echo(f"{name}: {statistics.median(times):.2f} ms of CPU, ratio {spread}")


if __name__ == "__main__":
    main()

"""The core's start-up, its CPU time for one attach and detach against that of a bare DER, and its held sessions."""

import gc
import statistics
import time
from contextlib import ExitStack

import click

from benchmarks.processes import serve, serve_core
from benchmarks.traffic import Meter, attach, attach_and_detach, bare_der
from corenet import Client


@click.group(chain=True)
def main() -> None:
    gc.disable()  # in the client, whose pauses would leave the servers idle


@main.command()
def start() -> None:
    """The time until the core is ready, and that of a reset."""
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
@click.option("--rounds", default=9, show_default=True, type=click.IntRange(1, 25))
def cpu(calls: int, rounds: int) -> None:
    """The servers take turns, so that a busy machine slows them alike."""
    servers = {
        "bare DER and DEA": (serve("benchmarks.bare_node"), bare_der),
        "attach and detach": (serve_core(), attach_and_detach),
        "attach and detach, --links tcp": (serve_core("--links", "tcp"), attach_and_detach),
        "bare DER and DEA, a thread each": (serve("benchmarks.bare_node", "--threads"), bare_der),
    }
    with ExitStack() as stack:
        meters = [stack.enter_context(Meter(stack.enter_context(server), work)) for server, work in servers.values()]
        samples = [[meter.run(calls) for meter in meters] for _ in range(rounds)]
    for index, name in enumerate(servers):
        each = statistics.median(row[index] for row in samples)
        click.echo(f"{name}: {each:.2f} ms of CPU, ratio {_spread([row[index] / row[0] for row in samples])}")


@main.command()
@click.option("--sessions", default=100_000, show_default=True, type=click.IntRange(1000, 400_000))
def held(sessions: int) -> None:
    """Two cores take turns, of which one holds a tenth as many."""
    with (
        serve_core() as small,
        serve_core() as large,
        Meter(small, attach_and_detach) as with_few,
        Meter(large, attach_and_detach) as with_many,
    ):
        with_few.run(sessions // 10, attach)
        before = large.megabytes
        with_many.run(sessions, attach)
        each = (large.megabytes - before) * 1000 / sessions
        samples = [(with_few.run(2000), with_many.run(2000)) for _ in range(9)]
        for core, wanted in ((small, sessions // 10), (large, sessions)):
            if core.connections != wanted:
                raise click.ClickException(f"a core holds {core.connections} connections, not {wanted}")
    few, many = map(statistics.median, zip(*samples, strict=True))
    click.echo(f"{sessions:,} held sessions take {each:.1f} kB each")
    ratio = _spread([row[1] / row[0] for row in samples])
    click.echo(f"an attach then costs {many:.2f} ms, and {few:.2f} ms with a tenth as many: ratio {ratio}")


def _spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


if __name__ == "__main__":
    main()

"""What each store costs, and what a second process gives. It needs redis-server."""

import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import click

from benchmarks.processes import Served, serve_core
from benchmarks.traffic import Meter, attach_and_detach

_ROUNDS, _UNITS = 5, 2_000


@contextmanager
def serve_redis(folder: str) -> Iterator[tuple[Served, str]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags = f"--port {port} --bind 127.0.0.1 --dir {folder} --appendonly yes"
    with subprocess.Popen(["redis-server", *flags.split()], stdout=subprocess.DEVNULL) as process:
        try:
            time.sleep(0.5)
            yield Served(process.pid, {}, 0), f"redis://127.0.0.1:{port}"
        finally:
            process.terminate()


def _crossed(aaa: Served, pgw: Served) -> Served:
    return aaa._replace(endpoints=aaa.endpoints | {"pgw": pgw.endpoints["pgw"]})


def _round(meters: list[Meter], cores: list[Served], redis: Served) -> tuple[float, float, float]:
    """CPU milliseconds of the cores and of Redis for a unit, and units a second."""
    before, units = (sum(core.cpu_seconds for core in cores), redis.cpu_seconds, time.monotonic()), _UNITS * len(meters)
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda meter: meter.run(_UNITS), meters))
    used = sum(core.cpu_seconds for core in cores) - before[0], redis.cpu_seconds - before[1]
    return used[0] / units * 1000, used[1] / units * 1000, units / (time.monotonic() - before[2])


@click.command()
def main() -> None:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        redis, url = stack.enter_context(serve_redis(folder))
        stores = ("memory", f"sqlite:///{folder}/lab.db", f"{url}/0", f"{url}/1", f"{url}/1")
        memory, sqlite, alone, east, west = (stack.enter_context(serve_core("--store", store)) for store in stores)
        set_ups = {
            "memory": ([memory], [memory]),
            "SQLite": ([sqlite], [sqlite]),
            "Redis, one process": ([alone], [alone]),
            "Redis, two processes": ([east, west], [east, west]),
            "Redis, two processes, every S6b passed on": ([_crossed(east, west), _crossed(west, east)], [east, west]),
        }
        firsts = iter(range(1, 1_000_000, 100_000))  # so that no two gateways have the same subscriber
        meters = {
            name: [stack.enter_context(Meter(way, attach_and_detach, next(firsts))) for way in ways]
            for name, (ways, _) in set_ups.items()
        }
        rounds = [
            {name: _round(meters[name], cores, redis) for name, (_, cores) in set_ups.items()} for _ in range(_ROUNDS)
        ]
    for name in set_ups:
        in_cores, in_redis, rate = map(statistics.median, zip(*(one[name] for one in rounds), strict=True))
        click.echo(f"{name}: {in_cores:.2f} ms in corenet, {in_redis:.2f} ms in Redis, {rate:.0f} a second")


if __name__ == "__main__":
    main()

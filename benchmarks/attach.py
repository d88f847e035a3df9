"""Start-up time and memory of `corenet serve`, and its CPU time for one attach and detach. Linux only."""

import asyncio
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import click

from corenet import Client
from corenet.access.epdg import Epdg
from corenet.access.ue import Ue, Usim

_CONCURRENT_CALLS = 20
_WARM_UP = 500


class Served(NamedTuple):
    pid: int
    endpoints: dict[str, Any]
    seconds_to_ready: float

    @property
    def cpu_seconds(self) -> float:
        user, system = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    @property
    def megabytes(self) -> float:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@contextmanager
def serve(links: str) -> Iterator[Served]:
    with tempfile.TemporaryDirectory() as folder:
        ready, start = Path(folder, "ready.json"), time.monotonic()
        command = [
            sys.executable,
            "-m",
            "corenet",
            "serve",
            "--free-ports",
            "--links",
            links,
            "--ready-file",
            str(ready),
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            try:
                while not ready.exists():
                    if process.poll() is not None or time.monotonic() > start + 30:
                        raise click.ClickException("the core did not start")
                    time.sleep(0.002)
                yield Served(process.pid, json.loads(ready.read_text())["endpoints"], time.monotonic() - start)
            finally:
                process.terminate()


async def attach_and_detach(endpoints: dict[str, Any], numbers: range) -> None:
    waiting = iter(numbers)

    async def keep_calling(epdg: Epdg) -> None:
        for number in waiting:
            attachment = await epdg.attach(Ue(Usim(f"00101{number:010}")), imei_first=False)
            if not (attachment.is_connected and attachment.keys_match and await epdg.detach(attachment)):
                raise click.ClickException(f"call {number} failed")

    async with Epdg(endpoints) as epdg:
        await asyncio.gather(*(keep_calling(epdg) for _ in range(_CONCURRENT_CALLS)))


def reset_seconds(endpoints: dict[str, Any]) -> float:
    client, samples = Client(f"http://127.0.0.1:{endpoints['http']['port']}"), []
    for _ in range(50):
        client.place_call(detach=False)
        start = time.perf_counter()
        client.reset()
        samples.append(time.perf_counter() - start)
    return statistics.median(samples)


@click.command()
@click.option("--calls", default=5000, show_default=True, type=click.IntRange(100, 900_000))
@click.option("--starts", default=5, show_default=True, type=click.IntRange(1))
def main(calls: int, starts: int) -> None:
    samples = []
    for _ in range(starts):
        with serve("memory") as core:
            samples.append((core.seconds_to_ready, core.megabytes))
    seconds, megabytes = map(statistics.median, zip(*samples, strict=True))
    click.echo(f"ready in {seconds:.2f} s with {megabytes:.0f} MB resident (median of {starts})")
    with serve("memory") as core:
        click.echo(f"reset in {reset_seconds(core.endpoints) * 1000:.1f} ms (median of 50)")
    for links in ("memory", "tcp"):
        with serve(links) as core:
            asyncio.run(attach_and_detach(core.endpoints, range(1, 1 + _WARM_UP)))
            before = core.cpu_seconds
            asyncio.run(attach_and_detach(core.endpoints, range(1 + _WARM_UP, 1 + _WARM_UP + calls)))
            each = (core.cpu_seconds - before) / calls * 1000
            click.echo(f"{links} links: {each:.2f} ms of CPU per attach and detach, then {core.megabytes:.0f} MB")


if __name__ == "__main__":
    main()

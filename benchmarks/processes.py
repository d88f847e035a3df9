"""Servers in processes of their own, and what they use. Linux only."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.request import urlopen

import click


class Served(NamedTuple):
    pid: int
    endpoints: dict[str, Any]
    seconds_to_ready: float

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.endpoints['http']['port']}"

    @property
    def cpu_seconds(self) -> float:
        """Of all its threads, in user and kernel mode."""
        user, system = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    @property
    def connections(self) -> int:
        with urlopen(f"{self.url}/metrics") as metrics:
            lines = metrics.read().decode().splitlines()
        return round(
            sum(float(line.split()[-1]) for line in lines if line.startswith("corenet_sessions{") and "S2b" in line)
        )

    @property
    def megabytes(self) -> float:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def serve_core(*flags: str) -> AbstractContextManager[Served]:
    return serve("corenet", "serve", "--free-ports", *flags)


@contextmanager
def serve(module: str, *arguments: str, under: Sequence[str] = ()) -> Iterator[Served]:
    with tempfile.TemporaryDirectory() as folder:
        ready, start = Path(folder, "ready.json"), time.monotonic()
        command = [*under, sys.executable, "-m", module, *arguments, "--ready-file", str(ready)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            try:
                while not ready.exists():
                    if process.poll() is not None or time.monotonic() > start + 600:
                        raise click.ClickException(f"{module} did not start")
                    time.sleep(0.002)
                yield Served(process.pid, json.loads(ready.read_text())["endpoints"], time.monotonic() - start)
            finally:
                process.terminate()

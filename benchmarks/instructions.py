"""What the core and the yardstick execute for one unit of work, counted by valgrind. A busy machine changes little."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import click

from benchmarks.processes import serve
from benchmarks.traffic import Meter, Work, attach_and_detach, bare_der

_WARM_UP, _UNITS = 1000, 160
_AT_A_TIME = 4  # more would wait past the core's patience, since valgrind slows it a hundredfold
_CACHES = ("--cache-sim=yes", "--I1=32768,8,64", "--D1=32768,8,64", "--LL=1048576,16,64")


def count(work: Work, *command: str) -> dict[str, float]:
    """By callgrind's names of events."""
    with tempfile.TemporaryDirectory() as folder:
        output = f"--callgrind-out-file={folder}/counts"
        valgrind = ["valgrind", f"--log-file={folder}/log", "--tool=callgrind", "--instr-atstart=no", output, *_CACHES]
        with serve(*command, under=valgrind) as server, Meter(server, work, 1, _WARM_UP, _AT_A_TIME) as meter:
            for order, units in (("--instr=on", 20), ("--zero", _UNITS), ("--dump", 0)):
                subprocess.run(["callgrind_control", order, str(server.pid)], capture_output=True, check=True)
                if units:
                    meter.run(units)
        events, totals = re.findall(r"^(?:events|summary): (.*)", Path(folder, "counts.1").read_text(), re.MULTILINE)
    return {event: int(total) / _UNITS for event, total in zip(events.split(), totals.split(), strict=False)}


@click.command()
def main() -> None:
    if not shutil.which("valgrind"):
        raise click.ClickException("it needs valgrind")
    for name, counts in (
        ("bare DER and DEA", count(bare_der, "benchmarks.bare_node")),
        ("attach and detach", count(attach_and_detach, "corenet", "serve", "--free-ports")),
    ):
        misses = sum(counts.get(event, 0) for event in ("ILmr", "DLmr", "DLmw"))
        click.echo(f"{name}: {counts['Ir'] / 1e6:.2f} million instructions, {misses:,.0f} misses in a cache of 1 MB")


if __name__ == "__main__":
    main()

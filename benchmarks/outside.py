"""Emergencies and ordinary calls behind an outside HSS or PCRF that knows no priority, in real time."""

import asyncio
import json
import sys
from contextlib import ExitStack
from typing import Any

import click

from benchmarks.processes import serve_core
from benchmarks.slow_peer import SlowPeer
from corenet.runtime.clock import Clock

# The node, and its requests for a call with its release: on SWx a MAR, and SARs to register, name the PGW and leave.
_NODES = {"swx": ("hss", 4), "gx": ("pcrf", 2)}
_EMERGENCIES = 4  # a second


async def offer(link: str, url: str, rate: float, seconds: int, obeys: bool) -> dict[str, Any]:
    """The emergencies are of valid subscribers."""
    with ExitStack() as stack:
        # In a thread, since the relay has to pass the capabilities exchange on meanwhile.
        core = await asyncio.to_thread(stack.enter_context, serve_core("--connect", f"{link}={url}"))
        mix = f"normal={rate - _EMERGENCIES},case-b={_EMERGENCIES}"
        options = ["--core", core.url, "--rate", str(rate), "--duration", str(seconds), "--mix", mix, "--json"]
        command = [sys.executable, "-m", "corenet", "load", *options, *["--ignore-overload"] * (not obeys)]
        load = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        report: dict[str, Any] = json.loads((await load.communicate())[0])
        return report | {"cpu": core.cpu_seconds}


def line(report: dict[str, Any], seconds: int) -> str:
    normal, urgent = report["classes"].values()
    return (
        f"{normal['connected'] / seconds:.1f} normal calls a second of {normal['offered'] / seconds:.0f}; "
        f"{urgent['connected']} of {urgent['offered']} emergencies, p99 {report['emergency_latency_ms']['p99']} ms; "
        f"the core used {report['cpu']:.1f} s of CPU"
    )


async def behind_relay(link: str, capacity: float, distance: float, rate: float, seconds: int, obeys: bool) -> str:
    node, requests = _NODES[link]
    with serve_core("--nodes", node) as outside:
        async with SlowPeer(Clock(), outside.endpoints[node]["port"], capacity * requests, distance) as peer:
            return line(await offer(link, peer.url, rate, seconds, obeys), seconds)


@click.command()
@click.option("--capacity", default=40, show_default=True, help="Of the outside node, in calls a second.")
@click.option("--seconds", default=20, show_default=True, help="For each run.")
@click.option("--link", "links", multiple=True, default=list(_NODES), type=click.Choice(list(_NODES)))
@click.option("--peer", metavar="URL", help="A real node of that capacity, in place of ours behind a relay.")
def main(capacity: int, seconds: int, links: list[str], peer: str | None) -> None:
    rate = 3 * capacity
    for link in links:
        for obeys in (False, True):
            if peer:
                result = line(asyncio.run(offer(link, peer, rate, seconds, obeys)), seconds)
            else:
                result = asyncio.run(behind_relay(link, capacity, 0, rate, seconds, obeys))
            click.echo(f"{link} at 3 x {capacity} calls a second, reports {'obeyed' if obeys else 'ignored'}: {result}")
        if not peer:
            result = asyncio.run(behind_relay(link, float("inf"), 0.3, rate, seconds, True))
            click.echo(f"{link} 300 ms away and without a limit: {result}")


if __name__ == "__main__":
    main()

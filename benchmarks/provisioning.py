"""What large requests to the HTTP API cost, and for how long they hold the event loop and an emergency attach."""

import asyncio
import json
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import click

from benchmarks.processes import Served, serve
from benchmarks.traffic import Meter, attach
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.ue import Ue, Usim
from corenet.client.http import Api
from corenet.errors import ApiError

_KEYS = {"k": "11" * 16, "opc": "22" * 16}
_LAB = {"k": "465b5ce8b199b49faa5f0a2ee238a6bc", "opc": "cd63cb71954a9f4e48a5994e37a02baf"}
_ROWS_IN_A_FILE = 100_000
_PAUSE, _AFTERMATH = 0.05, 0.5  # seconds

Step = tuple[str, Callable[[], object]]


def _imsis(count: int, first: int = 0) -> list[str]:
    return [f"00102{number:010}" for number in random.Random(0).sample(range(first, first + count), count)]


def _file(count: int, first: int = 0) -> bytes:
    rows = (f"{imsi},{_KEYS['k']},{_KEYS['opc']},0" for imsi in _imsis(count, first))
    return "\n".join(["imsi,k,opc,sqn", *rows]).encode()


def _steps(core: Served, scale: int) -> Iterator[Step]:
    api = Api(core.url)

    def request(method: str, path: str, body: Any = None, **query: Any) -> Callable[[], bytes]:
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        return partial(api.fetch, method, f"/v1/{path}", data, query)

    yield "GET the profile", request("GET", "profile")
    yield "PUT it back", request("PUT", "profile", request("GET", "profile")())
    yield "PATCH it", request("PATCH", "profile", {"emergency": {"case": "c"}})
    yield "list the last subscribers", request("GET", "subscribers", after=33_000 * scale - 1000)
    rows = 20_000 * scale
    for first in range(0, rows, _ROWS_IN_A_FILE):
        count = min(rows, _ROWS_IN_A_FILE)
        yield f"import {count:,} rows", request("POST", "subscribers", _file(count, first))
    for count in sorted({1_000, 1_001, 1_000 * scale}):
        ranges = [_KEYS | {"imsi": f"00102{number * 200:010}", "count": 200} for number in range(count)]
        yield f"{count:,} ranges onto {rows:,} rows", request("POST", "subscribers", ranges)
    yield "import 100,000 rows over them", request("POST", "subscribers", _file(100_000))
    if scale > 1:
        yield "import 1,000,000 rows", request("POST", "subscribers", _file(1_000_000))
    yield "list a page", request("GET", "subscribers", after=_ROWS_IN_A_FILE - 1000)
    yield "POST it back", request("POST", "subscribers", request("GET", "subscribers")())
    yield "reset the provisioning", request("POST", "reset/subscribers")
    api.call("PUT", "/v1/subscribers/001010000000002", _LAB | {"count": 100_000})
    with Meter(core, attach, 2, 2_000 * scale):
        yield f"list {2 * 2_000 * scale:,} sessions", request("GET", "sessions", limit=10_000)
        yield "search them", request("GET", "sessions", imei="350000000000028")
        yield "read the journal", request("GET", "journal")
        yield "download its capture", request("GET", "journal.pcapng")
        yield "reset", request("POST", "reset")


async def _measure(core: Served, scale: int) -> None:
    api = Api(core.url)
    async with Epdg(core.endpoints) as epdg:
        await epdg.detach(await epdg.attach(Ue(Usim("001010000000001"), "350000000000010"), emergency=True))
        steps = _steps(core, scale)
        while step := await asyncio.to_thread(next, steps, None):
            api.call("GET", "/longest-hold")
            cpu, slowest = core.cpu_seconds, 0.0
            request = asyncio.create_task(asyncio.to_thread(_outcome, step[1]))
            while not request.done() and step[0] != "reset":
                start = time.monotonic()
                call = await epdg.attach(Ue(Usim("001010000000001"), "350000000000010"), emergency=True)
                slowest = max(slowest, time.monotonic() - start)
                if not (call.is_connected and await epdg.detach(call)):
                    raise click.ClickException(f"an emergency attach failed during '{step[0]}'")
                await asyncio.sleep(_PAUSE)
            outcome = await request
            await asyncio.sleep(_AFTERMATH)
            cpu, held = core.cpu_seconds - cpu, api.call("GET", "/longest-hold")["seconds"]
            click.echo(
                f"  {step[0]:36}{outcome:5}{cpu:6.2f} s of CPU, loop held {held * 1000:4.0f} ms, "
                f"slowest emergency {slowest * 1000:4.0f} ms, {core.megabytes:5.0f} MB"
            )


def _outcome(request: Callable[[], object]) -> str:
    try:
        request()
    except ApiError as error:
        return str(error.status or "none")
    return "done"


@click.command()
@click.option("--store", "stores", type=click.Choice(["memory", "sqlite"]), multiple=True, default=["memory", "sqlite"])
@click.option("--scale", "scales", type=click.IntRange(1, 10), multiple=True, default=[1, 10])
def main(stores: list[str], scales: list[int]) -> None:
    for scale in scales:
        entries = [_KEYS | {"imsi": f"00103{imsi[5:]}", "apns": ["ims"]} for imsi in _imsis(33_000 * scale)]
        profile = {"extends": "default", "subscribers": [_LAB | {"imsi": "001010000000001"}, *entries]}
        for store in stores:
            click.echo(f"{store}, with a profile of {len(entries):,} subscribers")
            with tempfile.TemporaryDirectory() as folder:
                with open(f"{folder}/lab.json", "w") as file:
                    json.dump(profile, file)
                url = f"sqlite:///{folder}/lab.db" if store == "sqlite" else store
                flags = ("--free-ports", "--store", url, "--profile", file.name)
                with serve("benchmarks.watched_core", "serve", *flags) as core:
                    asyncio.run(_measure(core, scale))


if __name__ == "__main__":
    main()

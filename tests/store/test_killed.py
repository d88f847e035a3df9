"""`kill -9` in the middle of work."""

import asyncio
import itertools
from contextlib import suppress

import pytest

from corenet import ApiError
from tests.support.command import serving
from tests.support.lab import KEYS, ORDINARY
from tests.support.peers import RawDiameter, RawGtp
from tests.support.vectors import next_sqns


@pytest.mark.parametrize("store", ["sqlite", "redis"], indirect=True)
async def test_what_was_acknowledged_stays_and_no_sqn_comes_twice(tmp_path, store):
    acknowledged, issued, numbers, counters = [], {}, itertools.count(), []

    def provision(api):
        with suppress(ApiError):
            while True:
                imsi = f"00102{next(numbers):010}"
                api.call("PUT", f"/v1/subscribers/{imsi}", KEYS)
                acknowledged.append(imsi)

    async def authenticate(peer, imsis):
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            for imsi in imsis:
                issued.setdefault(imsi, []).extend(await next_sqns(peer, imsi, 5))

    async def connect(core):
        endpoint = core.status["endpoints"]["hss"]
        peer = RawDiameter(*await asyncio.open_connection(endpoint["host"], endpoint["port"]), "aaa.example.net")
        await peer.exchange(peer.cer("SWx"))
        return peer

    for run, vectors in enumerate((20, 700, 300, 5)):
        (tmp_path / "ready.json").unlink(missing_ok=True)
        with serving(tmp_path, "--store", store, "--profile", "case-a") as core:
            assert core.status["profile"] == (f"run {run - 1}" if run else "case-a")
            assert {one["imsi"] for one in core.api.items("/v1/subscribers")} >= set(acknowledged)
            gtp = RawGtp(("127.0.0.1", core.status["endpoints"]["pgw"]["port"]))
            counters.append((await gtp.ask("Echo Request", {"Recovery": 1}, None)).ies["Recovery"])
            gtp.socket.close()
            core.api.call("PATCH", "/v1/profile", {"name": f"run {run}"})
            await next_sqns(peer := await connect(core), "001010000000009", usim_sqn=(run + 1) << 35)
            peers, many = [peer, await connect(core)], (f"0010100005{n:05}" for n in itertools.count())
            work = asyncio.gather(
                asyncio.to_thread(provision, core.api),
                authenticate(peers[0], itertools.cycle([ORDINARY, "001010000000009"])),
                authenticate(peers[1], many),
            )
            goal, before = len(issued.get(ORDINARY, ())) + vectors, len(acknowledged)
            while not work.done() and (len(issued.get(ORDINARY, ())) < goal or len(acknowledged) == before):
                await asyncio.sleep(0.001)
            core.kill()
            await work
            for peer in peers:
                peer.writer.close()
    assert len(issued) > 50
    assert all(sqns == sorted(set(sqns)) for sqns in issued.values())
    if store.startswith("sqlite"):  # in Redis the killed process's name is still taken, and each name has its counter
        assert [(counter - counters[0]) % 256 for counter in counters] == [0, 1, 2, 3]

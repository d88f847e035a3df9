"""How long one step of each large job holds Redis, and the event loop. It needs redis-server."""

import asyncio
import gc
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

import click
from redis import Redis

from benchmarks.stores import serve_redis
from corenet.profile import Profile, load_profile
from corenet.profile.subscribers import Subscriber
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.threads import slices
from corenet.store import Store, backend_at
from corenet.store.records import as_json

_KEYS = {"k": "46" * 16, "opc": "cd" * 16, "sqn": 320}


@asynccontextmanager
async def _measured(name: str, redis: Redis) -> AsyncIterator[None]:
    """The loop's stall is in CPU time of all threads, which a busy machine does not stretch as it does SLOWLOG's."""
    longest = 0.0

    async def watch() -> None:
        nonlocal longest
        while True:
            before = time.process_time()
            await asyncio.sleep(0.001)
            longest = max(longest, time.process_time() - before)

    redis.slowlog_reset()
    watching, began = asyncio.create_task(watch()), time.process_time()
    await asyncio.sleep(0)
    yield
    seconds = time.process_time() - began
    await asyncio.sleep(0.2)
    watching.cancel()
    slowest = max((entry["duration"] for entry in redis.slowlog_get(-1)), default=0) / 1000
    click.echo(f"{name}: {seconds:.1f} s of CPU; Redis held {slowest:.0f} ms at most, the loop {longest * 1000:.0f} ms")


async def _run(url: str, rows: int) -> None:
    redis, clock, limits = Redis.from_url(url), Clock(), Limits()
    redis.config_set("slowlog-log-slower-than", 1000)
    redis.config_set("slowlog-max-len", 100_000)
    listed = [_KEYS | {"imsi": f"00102{n:010}"} for n in range(rows)]
    entries = [Subscriber.model_validate(one) for one in listed]
    profile = Profile.model_validate(as_json(load_profile("default")) | {"subscribers": entries})
    stores: list[Store] = []
    async with AsyncExitStack() as stack:

        async def join() -> Store:
            store = Store(backend_at(url, clock, limits), clock, limits)
            stack.push_async_callback(store.close)
            await store.open(None)
            stores.append(store)
            return store

        first = await join()
        group = (await join()).group
        assert group
        async with _measured("An import", redis):
            await first.provision(entries, "keep-higher")
        async with _measured("An import that sets the SQNs", redis):
            await first.provision(entries, "set")
        for some in slices(range(rows)):
            for number in some:
                group.hold(f"session/epdg.example.net;{number}")
            await group.flush()
        async with _measured("A join", redis):
            await join()
        async with _measured("A refill after FLUSHDB", redis):
            redis.flushdb(asynchronous=True)
            for is_over in (False, True):
                while all(store.to_json()["state"] == "open" for store in stores) != is_over:
                    await asyncio.sleep(0.01)
        async with _measured("A reset", redis), first.resetting(["subscribers"]):
            pass
        async with _measured("A profile with as many subscribers", redis):
            await first.switch(profile)


@click.command()
@click.option("--rows", default=100_000, show_default=True)
def main(rows: int) -> None:
    gc.disable()  # `serve` collects in small steps
    with tempfile.TemporaryDirectory() as folder, serve_redis(folder) as (_, url):
        asyncio.run(_run(url, rows))


if __name__ == "__main__":
    main()

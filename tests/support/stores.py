"""A store without a core around it."""

import asyncio
from contextlib import asynccontextmanager

from corenet.profile.subscribers import Subscriber
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.store import Store, Unavailable, backend_at
from tests.support.lab import KEYS, UNKNOWN


@asynccontextmanager
async def open_store(url, instance=None, **limits):
    clock, limits = Clock(), Limits(**limits)
    store = Store(backend_at(url, clock, limits), clock, limits)
    try:
        await store.open(None, instance)
        yield store
    finally:
        await store.close()


async def provision(store, *imsis, **fields):
    await store.provision([Subscriber.model_validate(KEYS | fields | {"imsi": imsi}) for imsi in imsis])


async def take_sqns(store, imsi, count=1):
    """Returns the last."""
    return (await store.next_sqns(imsi, store.subscriber(store.profile, imsi), count))[-1]


async def until_open(*stores):
    """It asks the back end, since a store that has not yet noticed an outage says `open` too."""
    anyone = {UNKNOWN: Subscriber.model_validate(KEYS | {"imsi": UNKNOWN})}
    async with asyncio.timeout(20):
        for store in stores:
            while True:
                try:
                    await store.last_sqns(anyone)
                    break
                except Unavailable:
                    await asyncio.sleep(0.005)

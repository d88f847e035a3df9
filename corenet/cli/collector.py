"""Keeps the garbage collector's pauses short in a process that holds many objects for long."""

import asyncio
import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG_OBJECTS = 20_000
_NEVER = 1 << 30
_LOOK_EVERY, _LONGEST_WAIT = 10, 900  # seconds
_IDLE = 0.05  # of one CPU


@contextmanager
def starting_up() -> Iterator[None]:
    """What is built inside stays, so it is never looked at. Calls leave no cycles, so afterwards only the young are."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS, _NEVER, _NEVER)
        gc.enable()


async def collect_when_idle() -> None:
    """A full collection takes about a second with 100,000 sessions, so it waits for a quiet moment if there is one."""
    collected_at = time.monotonic()
    while True:
        used = time.process_time()
        await asyncio.sleep(_LOOK_EVERY)
        is_idle = time.process_time() - used < _IDLE * _LOOK_EVERY
        if gc.get_count()[1] and (is_idle or time.monotonic() > collected_at + _LONGEST_WAIT):
            gc.collect()
            collected_at = time.monotonic()

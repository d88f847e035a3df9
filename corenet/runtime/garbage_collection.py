"""Keeps the garbage collector's pauses short in a process that holds many objects for long.

Left to itself it stops the core for 0.1 s to look through a full journal, and for longer with many sessions.
"""

import asyncio
import ctypes
import gc
import sys
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from itertools import count

_YOUNG_OBJECTS, _NEVER = 50_000, 1 << 30
_TICK = 0.1  # seconds
_TICKS_TO_A_SAMPLE, _TICKS_TO_A_REVIEW = 8, 100
_IDLE = 0.05  # of one CPU
_LONGEST_WAIT = 900  # seconds
_MALLOC_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


@contextmanager
def starting_up() -> Iterator[None]:
    """Turns the collector off, and then freezes what was built inside: it stays, so there is nothing to look for."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@asynccontextmanager
async def collecting_in_small_steps() -> AsyncIterator[None]:
    usual, collecting = gc.get_threshold(), asyncio.create_task(_collect())
    gc.set_threshold(_YOUNG_OBJECTS, _NEVER, _NEVER)
    try:
        yield
    finally:
        collecting.cancel()
        gc.set_threshold(*usual)


async def _collect() -> None:
    """Collects garbage in small steps.

    Calls leave no cycles. So new objects are only sampled, and are put aside unseen while no sample finds any.
    """
    found, has_worked, cpu, collected_at = 0, False, time.process_time(), time.monotonic()
    for tick in count(1):
        await asyncio.sleep(_TICK)
        found = gc.collect(0) if found or tick % _TICKS_TO_A_SAMPLE == 0 else 0
        gc.freeze()
        if tick % _TICKS_TO_A_REVIEW == 0:
            is_idle = time.process_time() - cpu < _IDLE * _TICK * _TICKS_TO_A_REVIEW
            if (is_idle and has_worked) or time.monotonic() > collected_at + _LONGEST_WAIT:
                gc.unfreeze()
                gc.collect()
                collected_at = time.monotonic()
            _return_free_pages()
            has_worked, cpu = not is_idle, time.process_time()


def _return_free_pages() -> None:
    """Gives free memory back to the system.

    glibc keeps what is freed inside its heap, such as the old copy of a table that was resized.
    """
    if _MALLOC_TRIM:
        _MALLOC_TRIM(0)

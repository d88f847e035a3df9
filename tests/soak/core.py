"""The core under soak, run as `corenet serve` runs it. It answers each line on its input with what it holds."""

import asyncio
import gc
import json
import logging
import os
import sys
from collections import Counter
from contextlib import AsyncExitStack
from pathlib import Path

from corenet.cli.common import run
from corenet.runtime.clock import Clock
from corenet.runtime.garbage_collection import collecting_in_small_steps
from tests.support.lab import Lab

# So that what is abandoned ends within seconds, and the run need not wait for minutes.
LIMITS = {
    "stale_session_time": 3,
    "eap_round_timeout": 3,
    "termination_time": 1,
    "aborted_call_time": 2,
    "termination_retry_interval": 0.2,
}


class _Timer:
    def __init__(self, running, delay, callback, arguments):
        self._running, self.name = running, getattr(callback, "__name__", "other")
        self._handle = asyncio.get_running_loop().call_later(delay, self._fire, callback, arguments)
        running.add(self)

    def cancel(self):
        self._running.discard(self)
        if self._handle:
            self._handle.cancel()
        self._handle = None

    def _fire(self, callback, arguments):
        self.cancel()
        callback(*arguments)


class CountingClock(Clock):
    def __init__(self):
        self.running = set()

    def call_later(self, delay, callback, *arguments):
        return _Timer(self.running, delay, callback, arguments)

    def pending(self):
        return {timer.name for timer in self.running}


class _Errors(logging.StreamHandler):
    count = 0

    def emit(self, record):
        self.count += record.levelno >= logging.ERROR
        super().emit(record)


def _state(lab, errors):
    tasks = Counter(task.get_coro().__qualname__ for task in asyncio.all_tasks())
    membership = getattr(lab.network.store.group, "_held", ())
    return {
        "left": lab.left() | ({"held in Redis": len(membership)} if membership else {}),
        "idle": {"tasks": tasks, "timers": len(lab.clock.running), "descriptors": len(os.listdir("/proc/self/fd"))},
        "errors": errors.count,
        "megabytes": int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6,
    }


async def serve(store):
    logging.getLogger().addHandler(errors := _Errors())
    async with collecting_in_small_steps(), AsyncExitStack() as stack:
        lab = await Lab.start(stack, "default", CountingClock(), LIMITS, has_epdg=False, store=store)
        gc.freeze()
        print(json.dumps({"url": lab.core.url, "endpoints": lab.core.endpoints}), flush=True)
        while await asyncio.to_thread(sys.stdin.readline):
            print(json.dumps(_state(lab, errors)), flush=True)


if __name__ == "__main__":
    run(serve(sys.argv[1]))

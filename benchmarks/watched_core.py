"""`corenet serve` with one more route, which tells for how long the event loop was held since it was last asked."""

import asyncio
import time
from pathlib import Path
from typing import Any

from corenet.cli import main
from corenet.control import server
from corenet.control.routing import Call, Route

_TICK = 0.002  # seconds


class _Watch:
    """It leaves out the time that a busy machine gave to other processes."""

    def __init__(self) -> None:
        self._longest = 0.0
        self._ticking: asyncio.Task[None] | None = None

    async def longest_hold(self, call: Call) -> Any:
        self._ticking = self._ticking or asyncio.create_task(self._tick())
        longest, self._longest = self._longest, 0
        return {"seconds": longest}

    async def _tick(self) -> None:
        with Path("/proc/thread-self/schedstat").open("rb", buffering=0) as statistics:

            def clocks() -> tuple[float, float]:
                statistics.seek(0)
                waited_for_a_cpu = int(statistics.read(100).split()[1]) / 1e9
                return time.monotonic() - waited_for_a_cpu, time.process_time()

            before = clocks()
            while True:
                await asyncio.sleep(_TICK)
                now = clocks()
                self._longest, before = max(self._longest, min(now[0] - before[0], now[1] - before[1])), now


if __name__ == "__main__":
    server.ROUTES = (*server.ROUTES, Route("GET", "/longest-hold", _Watch().longest_hold, "application/json"))
    main()

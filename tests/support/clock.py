import asyncio
import heapq
import itertools
import time

from corenet.runtime.clock import Clock


async def settle():
    """Lets everything run that needs no timer, loopback traffic included."""
    for _ in range(60):
        await asyncio.sleep(0)


async def until(condition):
    deadline = time.monotonic() + 10
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.001)
    return result


class _Timer:
    def __init__(self, callback, args):
        self.callback, self.args = callback, args

    def cancel(self):
        self.callback = None


class FakeClock(Clock):
    def __init__(self, settle=settle):
        self._now, self._settle = 0.0, settle
        self._timers = []
        self._order = itertools.count()

    def now(self):
        return self._now

    def call_later(self, delay, callback, *args):
        timer = _Timer(callback, args)
        heapq.heappush(self._timers, (self._now + max(delay, 1e-6), next(self._order), timer))
        return timer

    def pending(self):
        """The names of what the running timers would call."""
        return {getattr(timer.callback, "__name__", "other") for _, _, timer in self._timers if timer.callback}

    def skip(self, seconds):
        """As if something took so long. Timers that fall due wait for the next `advance`."""
        self._now += seconds

    async def advance(self, seconds):
        end = self._now + seconds
        await self._settle()
        while self._timers and self._timers[0][0] <= end:
            due, _, timer = heapq.heappop(self._timers)
            self._now = max(self._now, due)
            if timer.callback:
                timer.callback(*timer.args)
                await self._settle()
        self._now = end

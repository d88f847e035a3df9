"""Time, passed to whoever needs it so that tests can replace it."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, Protocol


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock:
    now: Callable[[], float] = staticmethod(time.monotonic)  # seconds on a scale that never steps back
    wall: Callable[[], float] = staticmethod(time.time)  # seconds since 1970

    def call_later(self, delay: float, callback: Callable[..., object], *args: Any) -> Timer:
        return asyncio.get_running_loop().call_later(delay, callback, *args)

    async def wait(self, event: asyncio.Future[Any], timeout: float) -> bool:
        """Whether `event` was done in time. It is left running either way."""
        woken = asyncio.get_running_loop().create_future()

        def wake(_: object = None) -> None:
            if not woken.done():
                woken.set_result(None)

        timer = self.call_later(timeout, wake)
        event.add_done_callback(wake)
        try:
            await woken
        finally:
            timer.cancel()
            event.remove_done_callback(wake)
        return event.done()

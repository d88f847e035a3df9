"""Work that a node starts by itself, and that no request waits for."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterable
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")

_STEPS_AT_ONCE = 16

_log = logging.getLogger("corenet")


class BackgroundTasks:
    """The running background tasks. Each must end by itself, in bounded time. A reset and a stop cancel them all."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._done)
        return task

    def in_slices(self, steps: Iterable[Callable[[], object]]) -> None:
        """Takes the first few steps now, and the rest without holding up the event loop."""
        left = iter(steps)

        def take_some() -> bool:
            return len([step() for step in islice(left, _STEPS_AT_ONCE)]) == _STEPS_AT_ONCE

        async def take_the_rest() -> None:
            while take_some():
                await asyncio.sleep(0)

        if take_some():
            self.start(take_the_rest())

    async def cancel(self) -> None:
        while running := list(self._running):
            for task in running:
                task.cancel()
            await asyncio.wait(running)

    def _done(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _log.error("internal error in a procedure that the core started", exc_info=error)

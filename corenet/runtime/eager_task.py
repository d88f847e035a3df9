"""A fast path: a coroutine runs from the moment that it is started, and costs nothing more unless it has to wait.

It saves 9% of an attach's instructions against an `asyncio.Task` for each request. Python 3.12's eager tasks do the
same, but corenet also runs on 3.11. tests/runtime/test_eager_task.py holds it to `asyncio.Task`.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Generator
from types import CoroutineType, coroutine
from typing import Any, TypeVar

T = TypeVar("T")
Finish = Callable[[Any], None]  # given the result, or the exception

_PAUSED = object()


def start(work: Awaitable[T]) -> "T | EagerTask":
    """Returns the result or raises, if `work` ends without waiting. Otherwise returns the task that goes on with it."""
    steps = work if isinstance(work, CoroutineType) else _result_of(work)
    try:
        awaited = steps.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    task = EagerTask(steps)
    task._wait_for(awaited)
    return task


async def _result_of(work: Awaitable[T]) -> T:
    return await work


@coroutine
def pause() -> Generator[object, None, None]:
    """Waits until the task's owner calls `step`."""
    yield _PAUSED


class EagerTask:
    """Drives one coroutine, and gives its outcome to `finish`.

    There is no current task inside, so `asyncio.timeout` cannot be used; `Clock.wait` can.
    """

    __slots__ = ("_awaited", "_coroutine", "finish", "is_done", "is_paused")

    def __init__(self, work: Coroutine[Any, Any, Any], finish: Finish | None = None) -> None:
        self._coroutine, self.finish = work, finish
        self._awaited: asyncio.Future[Any] | None = None
        self.is_done = self.is_paused = False

    def step(self, error: BaseException | None = None) -> None:
        """Runs the coroutine until it has to wait. `error` is raised where it stood."""
        self._awaited, self.is_paused = None, False
        try:
            awaited = self._coroutine.throw(error) if error else self._coroutine.send(None)
        except StopIteration as end:
            self._end(end.value)
        except (Exception, asyncio.CancelledError) as failure:  # noqa: BLE001
            error = None  # its traceback holds this frame
            self._end(failure)
        else:
            if awaited is _PAUSED:
                self.is_paused = True
            else:
                self._wait_for(awaited)

    def cancel(self) -> None:
        """Ends the coroutine before it returns, unlike `Task.cancel`."""
        while not self.is_done:
            if self._awaited:
                self._awaited.cancel()
            self.step(asyncio.CancelledError())

    def _wait_for(self, awaited: asyncio.Future[Any] | None) -> None:
        if awaited is None:  # as from asyncio.sleep(0)
            awaited = asyncio.get_running_loop().create_future()
            awaited.set_result(None)
        awaited._asyncio_future_blocking = False  # as a Task does; else nobody else could await it
        self._awaited = awaited
        awaited.add_done_callback(self._wake)

    def _wake(self, awaited: asyncio.Future[Any]) -> None:
        if awaited is self._awaited:
            self.step()

    def _end(self, outcome: Any) -> None:
        finish, self.finish, self.is_done = self.finish, None, True
        if finish:
            finish(outcome)

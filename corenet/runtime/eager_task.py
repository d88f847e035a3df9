"""Runs a coroutine from the moment that it is started. A task would first wait its turn, and cost much more."""

import asyncio
from collections.abc import Callable, Coroutine, Generator
from types import coroutine
from typing import Any

Finish = Callable[[Any], None]  # given the result, or the exception

_PAUSED = object()


@coroutine
def pause() -> Generator[object, None, None]:
    """Until the job's owner calls `step`."""
    yield _PAUSED


class EagerTask:
    """There is no current task inside, so `asyncio.timeout` cannot be used; `Clock.wait` can."""

    __slots__ = ("_awaited", "_coroutine", "finish", "is_done", "is_paused", "outcome")

    def __init__(self, work: Coroutine[Any, Any, Any]) -> None:
        self._coroutine = work
        self._awaited: asyncio.Future[Any] | None = None
        self.finish: Finish | None = None
        self.is_done = self.is_paused = False
        self.outcome: Any = None

    @classmethod
    def waiting(cls, work: Coroutine[Any, Any, Any], awaited: asyncio.Future[Any] | None) -> "EagerTask":
        """For one whose first step was taken without a job, as most need no more."""
        job = cls(work)
        job._wait_for(awaited)
        return job

    def step(self, error: BaseException | None = None) -> None:
        """Runs it until it has to wait. `error` is raised where it stood."""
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
        while not self.is_done:
            if self._awaited:
                self._awaited.cancel()
            self.step(asyncio.CancelledError())

    def _wait_for(self, awaited: asyncio.Future[Any] | None) -> None:
        if awaited is None:  # as from asyncio.sleep(0)
            awaited = asyncio.get_running_loop().create_future()
            awaited.set_result(None)
        awaited._asyncio_future_blocking = False  # a task does the same
        self._awaited = awaited
        awaited.add_done_callback(self._wake)

    def _wake(self, awaited: asyncio.Future[Any]) -> None:
        if awaited is self._awaited:
            self.step()

    def _end(self, outcome: Any) -> None:
        finish, self.finish, self.is_done = self.finish, None, True
        if finish:
            finish(outcome)
        else:
            self.outcome = outcome

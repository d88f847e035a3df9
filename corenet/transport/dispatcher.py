"""Runs the handlers of requests. Whatever one raises becomes a refusal here."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from types import CoroutineType
from typing import Any, Generic, TypeVar

from corenet.journal import Trace
from corenet.policy.decision import Code, Refused, refuse
from corenet.runtime.eager_task import EagerTask
from corenet.store import Unavailable

Request = TypeVar("Request")
Values = dict[str, Any]
Handler = Callable[[Request, Trace], Values | Awaitable[Values]]
Finish = Callable[[Values | Refused], None]

_log = logging.getLogger("corenet")


class Dispatcher(Generic[Request]):
    """A handler returns the values of its answer or raises Refused."""

    def __init__(self, failure: Code) -> None:
        self._failure = failure
        self._running: set[EagerTask] = set()

    def __len__(self) -> int:
        return len(self._running)

    def run(self, handler: Handler[Request], request: Request, trace: Trace, finish: Finish) -> None:
        outcome = self.begin(handler, request, trace)
        if isinstance(outcome, EagerTask):
            self.follow(outcome, trace, finish)
        else:
            finish(outcome)

    def begin(self, handler: Handler[Request], request: Request, trace: Trace) -> Values | Refused | EagerTask:
        """A job is returned if the handler has to wait, and must be given to `follow`."""
        try:
            outcome = handler(request, trace)
            if isinstance(outcome, dict):
                return outcome
            work = outcome if isinstance(outcome, CoroutineType) else _result_of(outcome)
            return EagerTask.waiting(work, work.send(None))
        except StopIteration as end:
            values: Values | None = end.value
            return self._refusal(end, trace) if values is None else values
        except (Exception, asyncio.CancelledError) as error:  # noqa: BLE001
            return self._refusal(error, trace)

    def follow(self, job: EagerTask, trace: Trace, finish: Finish) -> None:
        self._running.add(job)
        job.finish = partial(self._done, job, trace, finish)

    def cancel(self) -> None:
        """Their requests are answered as failed."""
        while self._running:
            self._running.pop().cancel()

    def _done(self, job: EagerTask, trace: Trace, finish: Finish, outcome: Values | BaseException) -> None:
        self._running.discard(job)
        finish(outcome if isinstance(outcome, dict) else self._refusal(outcome, trace))

    def _refusal(self, error: BaseException, trace: Trace) -> Refused:
        if isinstance(error, Refused):
            return error.without_frames()
        if isinstance(error, Unavailable):
            return Refused(refuse(self._failure, str(error), ""))
        if isinstance(error, asyncio.CancelledError):
            return Refused(refuse(self._failure, "the node was reset or stopped while it served the request", ""))
        _log.error("internal error while serving %s %s", trace.interface, trace.message, exc_info=error)
        return Refused(refuse(self._failure, f"internal error in corenet ({type(error).__name__}); see its log", ""))


async def _result_of(outcome: Awaitable[Values]) -> Values:
    return await outcome

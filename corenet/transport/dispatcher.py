"""Runs the handlers of requests. Whatever one raises becomes a refusal here."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Generic, TypeVar

from corenet.errors import Unavailable
from corenet.journal import Trace
from corenet.policy.decision import Code, Refused, refuse
from corenet.runtime import eager_task
from corenet.runtime.eager_task import EagerTask

Request = TypeVar("Request")
Values = dict[str, Any]
Handler = Callable[[Request, Trace], Values | Awaitable[Values]]
Finish = Callable[[Values | Refused], None]

_log = logging.getLogger("corenet")


class Dispatcher(Generic[Request]):
    """The requests that one endpoint is serving. A handler returns the values of its answer, or raises Refused."""

    def __init__(self, failure: Code) -> None:
        self._failure = failure
        self._running: set[EagerTask] = set()

    def __len__(self) -> int:
        return len(self._running)

    def run(self, handler: Handler[Request], request: Request, trace: Trace, finish: Finish) -> None:
        """Runs a handler, and gives its outcome to `finish`: at once, unless the handler has to wait."""
        outcome = self.begin(handler, request, trace)
        if isinstance(outcome, EagerTask):
            self.follow(outcome, trace, finish)
        else:
            finish(outcome)

    def begin(self, handler: Handler[Request], request: Request, trace: Trace) -> Values | Refused | EagerTask:
        """The first half of `run`. It returns a task if the handler has to wait, which must be given to `follow`."""
        try:
            outcome = handler(request, trace)
            return outcome if isinstance(outcome, dict) else eager_task.start(outcome)
        except (Exception, asyncio.CancelledError) as error:  # noqa: BLE001
            return self._refusal(error, trace)

    def follow(self, task: EagerTask, trace: Trace, finish: Finish) -> None:
        self._running.add(task)
        task.finish = partial(self._done, task, trace, finish)

    def cancel(self) -> None:
        """Cancels the handlers that are waiting. Their requests are answered as failed."""
        while self._running:
            self._running.pop().cancel()

    def _done(self, task: EagerTask, trace: Trace, finish: Finish, outcome: Values | BaseException) -> None:
        self._running.discard(task)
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


async def outcome_of(handler: Handler[Request], request: Request, trace: Trace) -> Values:
    """Awaits a handler that may or may not be a coroutine function."""
    outcome = handler(request, trace)
    return outcome if isinstance(outcome, dict) else await outcome

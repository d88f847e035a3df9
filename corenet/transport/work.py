"""Runs the handlers of requests. This is the one place where any exception is caught."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Generic, TypeVar

from corenet.journal import Trace
from corenet.policy.decision import Code, Refused, refuse

Request = TypeVar("Request")
Values = dict[str, Any]
Handler = Callable[[Request, Trace], Values | Awaitable[Values]]
Finish = Callable[[Values | Refused], None]

_log = logging.getLogger("corenet")


class Work(Generic[Request]):
    """A handler returns the values of its answer or raises Refused. One that need not wait costs no task."""

    def __init__(self, failure: Code) -> None:
        self._failure = failure
        self._running: set[asyncio.Future[Values]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def run(self, handler: Handler[Request], request: Request, trace: Trace, finish: Finish) -> None:
        try:
            outcome = handler(request, trace)
        except Exception as error:  # noqa: BLE001
            finish(self._refusal(error, trace))
            return
        if isinstance(outcome, dict):
            finish(outcome)
        else:
            future = asyncio.ensure_future(outcome)
            self._running.add(future)
            future.add_done_callback(partial(self._done, trace, finish))

    async def cancel(self) -> None:
        """Their requests are answered as failed."""
        running = list(self._running)
        for future in running:
            future.cancel()
        await asyncio.gather(*running, return_exceptions=True)

    def _done(self, trace: Trace, finish: Finish, future: asyncio.Future[Values]) -> None:
        self._running.discard(future)
        if future.cancelled():
            finish(Refused(refuse(self._failure, "the node was reset or stopped while it served the request", "")))
        elif error := future.exception():
            finish(self._refusal(error, trace))
        else:
            finish(future.result())

    def _refusal(self, error: BaseException, trace: Trace) -> Refused:
        if isinstance(error, Refused):
            return error
        _log.error("internal error while serving %s %s", trace.interface, trace.message, exc_info=error)
        return Refused(refuse(self._failure, f"internal error in corenet ({type(error).__name__}); see its log", ""))

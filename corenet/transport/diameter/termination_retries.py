"""Retries of STR, CCR-T and deregistration, so that a server ends a session though a message is lost or late."""

import asyncio
from collections.abc import Callable
from functools import partial
from itertools import count

from corenet.protocols.diameter.message import Message
from corenet.runtime.clock import Timer
from corenet.transport.diameter.answers import is_unanswered
from corenet.transport.environment import Environment

_PERMANENT = 5000  # and above, such as for an unknown session (RFC 6733 7.1.5)

Ask = Callable[[], asyncio.Future[Message]]


class TerminationRetries:
    """Repeats a node's requests to end a session, at doubling intervals."""

    def __init__(self, environment: Environment) -> None:
        self._environment = environment
        self._timers: dict[int, Timer] = {}
        self._numbers = count()
        self._resets = 0

    def reset(self) -> None:
        self._resets += 1
        while self._timers:
            self._timers.popitem()[1].cancel()

    def send(self, ask: Ask, is_due: Callable[[], bool] = lambda: True, attempt: int = 0) -> asyncio.Future[Message]:
        """Asks now, and again while it fails and `is_due`. Returns the first answer to come."""
        answer = ask()
        if not (answer.done() and answer.result().succeeded):
            answer.add_done_callback(partial(self._check, ask, is_due, attempt, self._resets))
        return answer

    def is_in_doubt(self, failure: Message, end: Callable[[], object]) -> bool:
        """Whether the server may have served the request all the same. If it says so later, `end` is called."""
        if is_unanswered(failure):
            self._environment.given_up.put((failure.application_id, failure.end_to_end), end)
        return is_unanswered(failure) or self._is_by_fault(failure)

    def _check(
        self, ask: Ask, is_due: Callable[[], bool], attempt: int, resets: int, done: asyncio.Future[Message]
    ) -> None:
        if not done.cancelled():
            answer = done.result()
            if answer.succeeded or (answer.result.code >= _PERMANENT and not self._is_by_fault(answer)):
                return
        limits = self._environment.limits
        if (
            resets == self._resets
            and attempt < limits.termination_retries
            and len(self._timers) < limits.waiting_terminations
        ):
            number, delay = next(self._numbers), limits.termination_retry_interval * 2**attempt
            self._timers[number] = self._environment.clock.call_later(delay, self._retry, number, ask, is_due, attempt)

    def _retry(self, number: int, ask: Ask, is_due: Callable[[], bool], attempt: int) -> None:
        del self._timers[number]
        if is_due():
            self.send(ask, is_due, attempt + 1)

    def _is_by_fault(self, answer: Message) -> bool:
        return self._environment.tap.has_altered(answer)

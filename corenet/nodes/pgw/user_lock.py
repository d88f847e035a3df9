"""A lock for each user, so that its procedures run one at a time, in the order of arrival."""

import asyncio
from collections import deque
from collections.abc import Hashable

Queues = dict[Hashable, deque[asyncio.Future[None]] | None]  # who waits; None while nobody but the holder has come


class UserLock:
    """One user's lock, as an asynchronous context manager. It costs next to nothing unless it has to wait."""

    __slots__ = ("_queues", "_user")

    def __init__(self, queues: Queues, user: Hashable) -> None:
        self._queues, self._user = queues, user

    async def __aenter__(self) -> None:
        if self._user not in self._queues:
            self._queues[self._user] = None
            return
        queue = self._queues[self._user] = self._queues[self._user] or deque()
        queue.append(given := asyncio.get_running_loop().create_future())
        try:
            await given
        except BaseException:
            if given.done() and not given.cancelled():
                self._pass_on()
            raise

    async def __aexit__(self, *exception: object) -> None:
        self._pass_on()

    def _pass_on(self) -> None:
        queue = self._queues[self._user]
        while queue:
            if not (waiting := queue.popleft()).done():
                waiting.set_result(None)
                return
        del self._queues[self._user]

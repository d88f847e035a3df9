"""The connection to Redis. It sends steps to `steps.lua`, many in one round trip and in their order."""

import asyncio
import hashlib
import json
import re
import secrets
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, NoScriptError, RedisError

from corenet.errors import StartupError, Unavailable
from corenet.runtime.limits import Limits
from corenet.runtime.text import host_and_port, printable
from corenet.store.backend import SEQ_BLOCK
from corenet.store.records import FORMAT_VERSION

Step = Sequence[Any]  # its name, and its arguments

_SCRIPT = Path(__file__).with_name("steps.lua").read_text()
_DIGEST = hashlib.sha1(_SCRIPT.encode(), usedforsecurity=False).hexdigest()
_MOST_IN_A_TRIP, _MOST_ITEMS_IN_A_TRIP = 512, 1_000
_TICKS = 10  # of a time-out
_OWN_ERRORS = re.compile(r"^(NEWER|STRANGER|DENIED) ")


class Connection:
    """The client of `steps.lua`, which knows whether Redis is there.

    `caller` tells the script who asks. While there is a `problem`, only `call` tries Redis.
    """

    def __init__(self, url: str, limits: Limits) -> None:
        self._limits = limits
        try:
            parts = urlsplit(url)
            place = host_and_port(parts.hostname or "localhost", parts.port or 6379)
            if not re.fullmatch(r"(/[0-9]{0,9})?", parts.path):
                raise ValueError
            # A step that is repeated would take an SQN twice, so nothing is retried.
            self._client: Any = Redis.from_url(url, retry=Retry(NoBackoff(), 0), socket_timeout=None)
            pool = self._client.connection_pool
            pool.connection_class(**pool.connection_kwargs)  # it finds an unknown option
        except (ValueError, TypeError, RedisError):
            raise StartupError(
                "the store's URL is not like redis://[USER:PASSWORD@]HOST:PORT/DATABASE; in a password, write / ? # "
                "as %2F %3F %23"
            ) from None
        self.url = printable(f"{parts.scheme}://{place}/{parts.path[1:] or 0}")
        self._waiting: deque[tuple[Step, asyncio.Future[Any]]] = deque()
        self._sender: asyncio.Task[None] | None = None
        self._deadlines: set[asyncio.Timeout] = set()
        self.caller: dict[str, Any] = {"version": FORMAT_VERSION, "process": secrets.token_hex(8), "visit": 0}
        self.caller |= {"name": None, "silence": limits.instance_silence, "absence": limits.instance_absence}
        self.caller |= {"epoch": None, "writes": 0, "block": SEQ_BLOCK}
        self.problem: str | None = f"the store {self.url} is not connected yet"
        self.on_loss: Callable[[str], None] = lambda problem: None

    async def close(self) -> None:
        self.on_loss = lambda problem: None
        self.fail(f"the store {self.url} is closed")
        if self._sender:
            await self._sender
        with suppress(RedisError, OSError, TimeoutError):
            async with asyncio.timeout(self._limits.store_timeout):
                await self._client.aclose()

    @property
    def is_busy(self) -> bool:
        return len(self._waiting) > self._limits.store_requests // 2

    def ask(self, *step: Any) -> asyncio.Future[Any]:
        """Queues a step. The future may get Unavailable. If it is cancelled, the step is taken all the same."""
        answer: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        if self.problem or len(self._waiting) >= self._limits.store_requests:
            answer.set_exception(Unavailable(self.problem or f"the store {self.url} is not keeping up"))
        else:
            self._waiting.append((step, answer))
            self._sender = self._sender or asyncio.create_task(self._send())
        return answer

    async def call(self, *step: Any) -> Any:
        """Takes a step beside the queue, so that a run of them holds nothing up.

        Raises Unavailable, as do `join` and `fields`.
        """
        return (await self._take([step]))[0]

    async def join(self, *arguments: Any) -> Any:
        async with self._trying():
            await self._client.connection_pool.disconnect(inuse_connections=False)  # they may be of the Redis that was
        return await self.call("join", *arguments)

    def enter(self, name: str, epoch: str) -> None:
        self.caller |= {"name": name, "epoch": epoch} | ({} if epoch == self.caller["epoch"] else {"writes": 0})

    async def fields(self, key: str, names: Sequence[str]) -> dict[str, str | None]:
        """Reads fields of a hash directly, and so without the script's checks."""
        async with self._trying(self._limits.large_store_timeout):
            values = await self._client.execute_command("HMGET", key, *names)
            return {name: None if value is None else value.decode() for name, value in zip(names, values, strict=True)}

    def fail(self, problem: str) -> None:
        had_problem, self.problem = self.problem, problem
        while self._waiting:
            _refuse(self._waiting.popleft()[1], problem)
        for deadline in self._deadlines:
            if not deadline.expired():
                deadline.reschedule(0)
        if not had_problem:
            self.on_loss(problem)

    async def _send(self) -> None:
        while self._waiting:
            trip = self._next_trip()
            try:
                results = await self._take([step for step, _ in trip])
            except Unavailable as error:
                for _, answer in trip:
                    _refuse(answer, str(error))
                continue
            for (_, answer), result in zip(trip, results, strict=True):
                if not answer.done():
                    answer.set_result(result)
        self._sender = None

    def _next_trip(self) -> list[tuple[Step, asyncio.Future[Any]]]:
        trip, items = list[tuple[Step, asyncio.Future[Any]]](), 0
        while self._waiting and len(trip) < _MOST_IN_A_TRIP and items < _MOST_ITEMS_IN_A_TRIP:
            trip.append(self._waiting.popleft())
            first = trip[-1][0][1]
            items += 1 if isinstance(first, str) else len(first)
        return trip

    async def _take(self, steps: list[Step]) -> list[Any]:
        arguments = 0, json.dumps(self.caller), json.dumps(steps)
        async with self._trying():
            try:
                answer = await self._client.execute_command("EVALSHA", _DIGEST, *arguments)
            except NoScriptError:
                answer = await self._client.execute_command("EVAL", _SCRIPT, *arguments)
            epoch, writes, results = json.loads(answer)
        if epoch == self.caller["epoch"]:  # with it, the script sees that Redis has gone back to older data
            self.caller["writes"] = max(self.caller["writes"], writes)
        return list(results)

    @asynccontextmanager
    async def _trying(self, timeout: float | None = None) -> AsyncIterator[None]:
        """Bounds the time of a use of Redis, and turns its failure into Unavailable.

        The time is counted in ticks, so that Redis is not blamed for a while in which this process did not run.
        """
        loop, interval = asyncio.get_running_loop(), (timeout or self._limits.store_timeout) / _TICKS

        timer: asyncio.TimerHandle

        def tick(left: int) -> None:
            nonlocal timer
            if left:
                timer = loop.call_later(interval, tick, left - 1)
            elif not deadline.expired():
                deadline.reschedule(loop.time())

        try:
            async with asyncio.timeout(None) as deadline:
                self._deadlines.add(deadline)
                timer = loop.call_later(interval, tick, _TICKS - 1)
                try:
                    yield
                finally:
                    timer.cancel()
                    self._deadlines.remove(deadline)
        except (RedisError, OSError, ValueError) as error:
            problem = f"the store {self.url} cannot be used: {self._cause_of(error)}"
            if not (self.problem and isinstance(error, TimeoutError) and deadline.when() == 0):
                self.fail(problem)
            raise Unavailable(self.problem) from None

    def _cause_of(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return "it does not answer" + " in TLS" * self.url.startswith("rediss")
        if isinstance(error, AuthenticationError):
            return "it wants another user or password than the URL has; write redis://[USER]:PASSWORD@HOST"
        return printable(_OWN_ERRORS.sub("", str(error))[:200]).rstrip(".")


def _refuse(answer: asyncio.Future[Any], problem: str) -> None:
    if not answer.done():
        answer.set_exception(Unavailable(problem))

"""Takes steps to `steps.lua`, many in one round trip and in their order, and knows whether Redis is there."""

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

from corenet.errors import StartupError
from corenet.limits import Limits
from corenet.store.backend import Unavailable
from corenet.store.records import FORMAT_VERSION
from corenet.text import host_and_port, printable

Step = Sequence[Any]  # its name, and its arguments

_SCRIPT = Path(__file__).with_name("steps.lua").read_text()
_DIGEST = hashlib.sha1(_SCRIPT.encode(), usedforsecurity=False).hexdigest()
_MOST_IN_A_TRIP = 512
_OWN_ERRORS = re.compile(r"^(NEWER|STRANGER) ")


class Connection:
    """`caller` says who asks. While there is a `problem`, only `call` tries Redis."""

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
        """The future may get Unavailable. If it is cancelled, the step is taken all the same."""
        answer: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        if self.problem or len(self._waiting) >= self._limits.store_requests:
            answer.set_exception(Unavailable(self.problem or f"the store {self.url} is not keeping up"))
        else:
            self._waiting.append((step, answer))
            self._sender = self._sender or asyncio.create_task(self._send())
        return answer

    async def call(self, *step: Any, is_large: bool = False) -> Any:
        """Beside the queue, so that a large one holds nothing up. It needs a task. Raises Unavailable."""
        timeout = self._limits.large_store_timeout if is_large else self._limits.store_timeout
        return (await self._take([step], timeout))[0]

    async def join(self, *arguments: Any) -> Any:
        """Redis forgets its scripts when it restarts, and only this step loads ours. So no restart goes unseen."""
        async with self._trying(self._limits.store_timeout):
            await self._client.connection_pool.disconnect(inuse_connections=False)  # they may be of the Redis that was
            try:
                return (await self._run([("join", False, *arguments)]))[0]
            except NoScriptError:
                return (await self._run([("join", True, *arguments)], _SCRIPT))[0]

    async def call_as_stranger(self, *step: Any) -> Any:
        """Raises Unavailable, as `join` does."""
        async with self._trying(self._limits.store_timeout):
            await self._client.execute_command("PING")
        async with self._trying(self._limits.large_store_timeout):
            return (await self._run([step], f"{_SCRIPT}-- not the one that members call"))[0]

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
            trip = [self._waiting.popleft() for _ in range(min(len(self._waiting), _MOST_IN_A_TRIP))]
            try:
                results = await self._take([step for step, _ in trip], self._limits.store_timeout)
            except Unavailable as error:
                for _, answer in trip:
                    _refuse(answer, str(error))
                continue
            for (_, answer), result in zip(trip, results, strict=True):
                if not answer.done():
                    answer.set_result(result)
        self._sender = None

    async def _take(self, steps: list[Step], timeout: float) -> list[Any]:
        async with self._trying(timeout):
            return await self._run(steps)

    async def _run(self, steps: list[Step], script: str | None = None) -> list[Any]:
        command = ("EVAL", script) if script else ("EVALSHA", _DIGEST)
        return list(
            json.loads(await self._client.execute_command(*command, 0, json.dumps(self.caller), json.dumps(steps)))
        )

    @asynccontextmanager
    async def _trying(self, timeout: float) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(timeout) as deadline:
                self._deadlines.add(deadline)
                try:
                    yield
                finally:
                    self._deadlines.remove(deadline)
        except (RedisError, OSError, ValueError) as error:
            problem = f"the store {self.url} cannot be used: {self._cause_of(error)}"
            if not (self.problem and isinstance(error, TimeoutError) and deadline.when() == 0):
                self.fail(problem)
            raise Unavailable(self.problem) from None

    def _cause_of(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return "it does not answer" + " in TLS" * self.url.startswith("rediss")
        if isinstance(error, NoScriptError):
            return "it has restarted"
        if isinstance(error, AuthenticationError):
            return "it wants another user or password than the URL has; write redis://[USER]:PASSWORD@HOST"
        return printable(_OWN_ERRORS.sub("", str(error))[:200]).rstrip(".")


def _refuse(answer: asyncio.Future[Any], problem: str) -> None:
    if not answer.done():
        answer.set_exception(Unavailable(problem))

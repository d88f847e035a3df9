"""A TCP relay that makes the Diameter server behind it slow or distant. It knows no priority."""

import asyncio
from contextlib import suppress
from typing import Self

from corenet.runtime.clock import Clock


class SlowPeer:
    """It passes `rate` requests a second, first come, first served, and each takes `distance` seconds on top."""

    def __init__(self, clock: Clock, port: int, rate: float = float("inf"), distance: float = 0) -> None:
        self._clock, self._port, self.rate, self.distance = clock, port, rate, distance
        self._free_at = 0.0
        self._tasks: list[asyncio.Task[None]] = []
        self.requests = 0
        self.longest_wait = 0.0

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.url = f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._tasks.append(asyncio.create_task(self._relay(reader, writer)))

    async def _relay(self, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        try:
            from_server, to_server = await asyncio.open_connection("127.0.0.1", self._port)
            self._tasks.append(asyncio.create_task(self._pass_on(from_server, to_client, is_slow=False)))
            await self._pass_on(from_client, to_server, is_slow=True)
        finally:
            to_client.close()

    async def _pass_on(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, is_slow: bool) -> None:
        def write(message: bytes) -> None:
            if not writer.is_closing():
                writer.write(message)

        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                while True:
                    start = await reader.readexactly(4)
                    message = start + await reader.readexactly(int.from_bytes(start[1:]) - 4)
                    is_request, application = message[4] & 0x80, any(message[8:12])
                    if is_slow and is_request and application:
                        self._clock.call_later(self._wait(), write, message)
                    else:
                        write(message)
        finally:
            writer.close()

    def _wait(self) -> float:
        now = self._clock.now()
        self._free_at = max(self._free_at, now) + 1 / self.rate
        self.requests, self.longest_wait = self.requests + 1, max(self.longest_wait, self._free_at - now)
        return self._free_at - now + self.distance

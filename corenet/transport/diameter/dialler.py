"""Keeps a connection to one peer open (RFC 6733 2.1: the Tc timer)."""

import asyncio
from collections.abc import Awaitable, Callable

from corenet.transport.diameter.peer import Peer
from corenet.transport.environment import Environment


class Dialler:
    """`make_peer` is told whether the connection replaces a lost one; `connect` gives the peer its link."""

    def __init__(
        self, environment: Environment, make_peer: Callable[[bool], Peer], connect: Callable[[Peer], Awaitable[object]]
    ) -> None:
        self._environment = environment
        self._make_peer, self._connect = make_peer, connect
        self._attempt_now = asyncio.Event()
        self._attempted = asyncio.Event()
        self.peer: Peer | None = None
        self.problem = "not connected yet"
        self._task = asyncio.create_task(self._keep_connected())

    @property
    def is_usable(self) -> bool:
        return self.peer is not None and self.peer.is_usable

    def hurry(self) -> None:
        if not self.is_usable:
            self._attempt_now.set()

    async def ensure(self) -> bool:
        """Dials at once if there is no connection. True if there is one afterwards."""
        if not self.is_usable:
            if self.peer and self.peer.settled.done():
                self.peer.close("it is being replaced")
            self._attempted.clear()
            self._attempt_now.set()
            await self._attempted.wait()
        return self.is_usable

    async def stop(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        self._attempted.set()

    async def _keep_connected(self) -> None:
        clock, limits = self._environment.clock, self._environment.limits
        while True:
            peer = await self._attempt()
            self._attempt_now.clear()
            self._attempted.set()
            if peer:
                self.problem = await asyncio.shield(peer.closed)
            woken = asyncio.ensure_future(self._attempt_now.wait())
            try:
                await clock.wait(woken, limits.reconnect_interval)
            finally:
                woken.cancel()

    async def _attempt(self) -> Peer | None:
        peer = self._make_peer(self.peer is not None)
        try:
            async with asyncio.timeout(self._environment.limits.capabilities_timeout):
                await self._connect(peer)
        except OSError as error:
            self.problem = f"connecting failed: {error.strerror or 'timed out'}"
            return None
        self.peer = peer
        await asyncio.shield(peer.settled)
        return peer

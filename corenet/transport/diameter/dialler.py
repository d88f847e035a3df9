"""Keeps a connection to one peer open (RFC 6733 2.1: the Tc timer)."""

import asyncio
from collections.abc import Awaitable, Callable

from corenet.transport.diameter.peer import Peer
from corenet.transport.environment import Environment
from corenet.transport.streams import cause_of

_LONGEST_INTERVAL = 30  # the RFC's own Tc


class Dialler:
    """Dials a peer, and again whenever the connection is lost.

    `make_peer` is told whether the connection replaces a lost one; `connect` gives the peer its link.
    """

    def __init__(
        self,
        environment: Environment,
        make_peer: Callable[[bool], Peer],
        connect: Callable[[Peer], Awaitable[object]],
        redials: bool = True,
    ) -> None:
        self._environment = environment
        self._make_peer, self._connect, self._redials = make_peer, connect, redials
        self._attempt_now = asyncio.Event()
        self._attempted = asyncio.Event()
        self.peer: Peer | None = None
        self.realm: str | None = None  # of the last peer that was open, in lower case
        self.is_relay = False
        self.problem = "not connected yet"
        self.on_failure: Callable[[str], None] = lambda problem: None  # not told twice in a row of the same
        self._task = asyncio.create_task(self._keep_connected())
        self._task.add_done_callback(lambda task: self._attempted.set())

    @property
    def is_usable(self) -> bool:
        return self.peer is not None and self.peer.is_usable

    @property
    def has_ended(self) -> bool:
        return self._task.done()

    def hurry(self) -> None:
        if not self.is_usable:
            self._attempt_now.set()

    async def ensure(self) -> bool:
        """Dials at once if there is no connection. True if there is one afterwards."""
        if not (self.is_usable or self.has_ended):
            if self.peer and self.peer.settled.done():
                self.peer.close("it is being replaced")
            self._attempted.clear()
            self._attempt_now.set()
            await self._attempted.wait()
        return self.is_usable

    def abandon(self, reason: str) -> None:
        self._task.cancel()
        if self.peer:
            self.peer.close(reason)

    async def stop(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _keep_connected(self) -> None:
        clock, usual = self._environment.clock, self._environment.limits.reconnect_interval
        interval = usual
        while True:
            peer = await self._attempt()
            if peer and peer.closed.done():
                self.problem = peer.closed.result()
            self._attempt_now.clear()
            self._attempted.set()
            if peer:
                self.problem = await asyncio.shield(peer.closed)
            if not self._redials:
                return
            # A peer that has refused us once will do so again, and each refusal is journalled.
            interval = min(2 * interval, _LONGEST_INTERVAL) if peer and peer.has_refused_us else usual
            woken = asyncio.ensure_future(self._attempt_now.wait())
            try:
                await clock.wait(woken, interval)
            finally:
                woken.cancel()

    async def _attempt(self) -> Peer | None:
        peer = self._make_peer(self.peer is not None)
        try:
            async with asyncio.timeout(self._environment.limits.capabilities_timeout):
                await self._connect(peer)
        except OSError as error:
            earlier, self.problem = self.problem, f"connecting failed: {cause_of(error)}"
            if self.problem != earlier:
                self.on_failure(self.problem)
            return None
        self.peer = peer
        await asyncio.shield(peer.settled)
        if peer.realm:
            self.realm, self.is_relay = peer.realm.lower(), peer.is_relay
        return peer

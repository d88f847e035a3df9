"""The reference gateways of a load run. When many answers come at once, the emergencies go on first."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.gateway.base import Gateway
from corenet.access.twan.sta_s2a import Twan
from corenet.journal import Address
from corenet.load.statistics import Times
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.transport.scheduler import EMERGENCY, UNDER_WAY, Scheduler

T = TypeVar("T")


class Turns:
    """One for all the gateways of a run."""

    def __init__(self, clock: Clock) -> None:
        self._now, self._backlog = clock.now, Scheduler(clock, Limits())
        self.waits = Times()

    async def after(self, pending: Awaitable[T], emergency: bool) -> T:
        """Returns the answer when its call may go on."""
        answer = await pending
        since = self._now()
        if not self._backlog.admits(EMERGENCY if emergency else UNDER_WAY):
            turn = asyncio.Event()
            self._backlog.add(UNDER_WAY, turn.set)
            await turn.wait()
        self.waits.add(self._now() - since)
        return answer


class _TakingTurns(Gateway):
    turns: Turns

    def ask_aaa(self, name: str, avps: AvpValues, emergency: bool = False, opens: bool = False) -> Awaitable[Message]:
        return self.turns.after(super().ask_aaa(name, avps, emergency, opens), emergency)

    def ask_pgw(
        self, name: str, ies: IeValues, teid: int = 0, pgw: Address | None = None, emergency: bool = False
    ) -> Awaitable[GtpMessage | None]:
        return self.turns.after(super().ask_pgw(name, ies, teid, pgw, emergency), emergency)


class LoadEpdg(_TakingTurns, Epdg):
    pass


class LoadTwan(_TakingTurns, Twan):
    pass

"""The reference gateways of a load run. When many answers come at once, the emergencies go on first."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.gateway.base import Gateway
from corenet.access.twan.sta_s2a import Twan
from corenet.journal import Address
from corenet.load.statistics import Histogram
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.transport.scheduler import EMERGENCY, UNDER_WAY, Scheduler

T = TypeVar("T")


class AnswerQueue:
    """Spreads a burst of answers over passes of the event loop; an emergency's never waits. One serves a whole run."""

    def __init__(self, clock: Clock) -> None:
        self._now, self._scheduler = clock.now, Scheduler(clock, Limits())
        self.waits = Histogram()

    async def in_priority_order(self, pending: Awaitable[T], emergency: bool) -> T:
        """Awaits an answer, and returns it when its call may go on."""
        answer = await pending
        since = self._now()
        if not self._scheduler.admits(EMERGENCY if emergency else UNDER_WAY):
            released = asyncio.Event()
            self._scheduler.add(UNDER_WAY, released.set)
            await released.wait()
        self.waits.add(self._now() - since)
        return answer


class _QueuingGateway(Gateway):
    """A gateway whose answers pass through the run's queue."""

    answer_queue: AnswerQueue

    def ask_aaa(self, name: str, avps: AvpValues, emergency: bool = False, opens: bool = False) -> Awaitable[Message]:
        return self.answer_queue.in_priority_order(super().ask_aaa(name, avps, emergency, opens), emergency)

    def ask_pgw(
        self, name: str, ies: IeValues, teid: int = 0, pgw: Address | None = None, emergency: bool = False
    ) -> Awaitable[GtpMessage | None]:
        return self.answer_queue.in_priority_order(super().ask_pgw(name, ies, teid, pgw, emergency), emergency)


class LoadEpdg(_QueuingGateway, Epdg):
    pass


class LoadTwan(_QueuingGateway, Twan):
    pass

"""Places calls on a fixed schedule, whatever becomes of the earlier ones."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.gateway.attachment import Attachment, PdnSettings
from corenet.access.reference_calls import CALLS, NO_PGW, ReferenceCall, attach, fault_in
from corenet.access.twan.sta_s2a import Twan
from corenet.access.ue import Ue
from corenet.load.callers import Callers
from corenet.load.gateways import AnswerQueue, LoadEpdg, LoadTwan
from corenet.load.schedule import separate_schedules
from corenet.load.statistics import CONNECTED, Histogram, Statistics
from corenet.profile import Profile
from corenet.runtime.clock import Clock
from corenet.transport.diameter.answers import is_unanswered

_TICK = 0.002  # seconds; calls that fall due within one start together
_MOST_IN_A_TICK = 6  # so that a pass of the event loop stays short, and an answer never waits long to be read
_MOST_AT_THE_END = 64  # of those that are late
_MOST_ATTACHING = 10_000
_MOST_HELD = 500_000
_DETACHING_AT_THE_END = 64
_TOO_LATE, _TOO_BUSY, _TOO_FEW = 50, 0.95, 0.98  # milliseconds; of one CPU; of the calls that were due


@dataclass(frozen=True)
class Plan:
    """What a load run offers: calls a second, for how long, how long each is held, and of which classes."""

    rate: float
    duration: float
    hold: float
    mix: Mapping[str, float]  # weights, by the names of the reference calls
    apn: str | None = None
    obeys_overload: bool = True


class Progress(NamedTuple):
    """The calls of a run so far."""

    offered: int
    connected: int
    not_connected: int  # without those that are still attaching
    up: int


@dataclass(eq=False, slots=True)
class _Call:
    name: str
    ue: Ue
    attachment: Attachment


class Generator:
    """One load run. `profile` gives the SIMs, the PLMN and the Emergency Configuration Data."""

    def __init__(self, endpoints: Mapping[str, Mapping[str, Any]], profile: Profile, plan: Plan) -> None:
        self._endpoints, self._profile, self._plan = endpoints, profile, plan
        self._calls = {name: CALLS[name]._replace(apn=None if CALLS[name].case else plan.apn) for name in plan.mix}
        self._gateways: dict[bool, Epdg | Twan] = {}  # by whether it is trusted
        self._answer_queue = AnswerQueue(Clock())
        self._tasks: set[asyncio.Task[None]] = set()
        self._start_delays, self._left_out = Histogram(), dict[str, int]()
        self._is_offering = True
        self._finishing: asyncio.Task[None] | None = None
        self._callers = Callers(profile)
        self.statistics = {name: Statistics() for name in plan.mix}
        self._attaching = 0
        self._held: dict[_Call, asyncio.TimerHandle] = {}

    def stop(self) -> None:
        """Stops placing calls, and ends those that are up. Called while they end, it gives up on them."""
        if self._finishing:
            self._finishing.cancel()
        self._is_offering = False

    @property
    def lacks_subscribers(self) -> bool:
        """Whether the mix has authenticated calls, and the profile no subscriber who may attach."""
        return not self._callers.has_subscribers and any(call.authenticated for call in self._calls.values())

    @property
    def progress(self) -> Progress:
        offered = sum(stats.offered for stats in self.statistics.values())
        connected = sum(stats.outcomes[CONNECTED] for stats in self.statistics.values())
        return Progress(offered, connected, offered - connected - self._attaching, len(self._held))

    @property
    def unfinished(self) -> int:
        return len(self._tasks) + len(self._held)

    @property
    def is_pgw_silent(self) -> bool:
        outcomes = {outcome for stats in self.statistics.values() for outcome, count in stats.outcomes.items() if count}
        return NO_PGW in outcomes and not any(one == CONNECTED or one.startswith("cause ") for one in outcomes)

    async def run(self, each_second: Callable[[float | None], None] = lambda elapsed: None) -> dict[str, Any]:
        """Places and ends the calls, and returns the report. Raises ConnectionError.

        `each_second` gets the elapsed time, or None while the last calls end.
        """
        async with AsyncExitStack() as stack:
            for is_trusted in {call.mode is not None for call in self._calls.values()}:
                self._gateways[is_trusted] = await stack.enter_async_context(self._new_gateway(is_trusted))
            stack.callback(self._abandon)
            cpu_before, seconds = time.process_time(), await self._offer(each_second)
            cpu = (time.process_time() - cpu_before) / seconds
            self._finishing = asyncio.create_task(self._finish())
            while (await asyncio.wait([self._finishing], timeout=1))[1]:
                each_second(None)
            with suppress(asyncio.CancelledError):
                self._finishing.result()
            for call in self._held:
                self.statistics[call.name].failed_detaches += 1
        return self._report(seconds, cpu)

    def _new_gateway(self, is_trusted: bool) -> Epdg | Twan:
        emergency = self._profile.emergency
        data = PdnSettings(emergency.apn, emergency.qos.value, emergency.ambr.value)
        gateway = (LoadTwan if is_trusted else LoadEpdg)(
            self._endpoints, data, obeys_overload=self._plan.obeys_overload
        )
        gateway.serving_network, gateway.answer_queue = self._profile.plmn.value, self._answer_queue
        return gateway

    async def _offer(self, each_second: Callable[[float], None]) -> float:
        """Places the calls as they fall due, and returns for how many seconds it did."""
        plan, start, reported = self._plan, time.monotonic(), 0
        emergencies = {name: weight for name, weight in plan.mix.items() if self._calls[name].case}
        others = {name: weight for name, weight in plan.mix.items() if name not in emergencies}
        schedules = separate_schedules(emergencies, others, max(1, round(plan.rate * plan.duration)), plan.duration)
        while self._is_offering:
            elapsed = time.monotonic() - start
            for schedule in schedules:
                for name, due in schedule.take(
                    elapsed, _MOST_IN_A_TICK if elapsed < plan.duration else _MOST_AT_THE_END
                ):
                    self._place(name, start + due)
            if int(elapsed) > reported:
                each_second(reported := int(elapsed))
            if elapsed >= plan.duration:
                break
            wait = min(reported + 1, *(schedule.next_due for schedule in schedules)) - elapsed
            await asyncio.sleep(min(max(wait, _TICK), 0.1) if wait > 0 else 0)
        self._is_offering = False
        return max(min(time.monotonic() - start, plan.duration), _TICK)

    def _place(self, name: str, due: float) -> None:
        if self._attaching >= _MOST_ATTACHING or len(self._held) >= _MOST_HELD:
            self._leave_out(f"it keeps at most {_MOST_ATTACHING:,} attaches going and {_MOST_HELD:,} calls up")
        elif (ue := self._callers.take(self._calls[name])) is None:
            self._leave_out("every subscriber of the profile was in a call")
        else:
            self._attaching += 1
            self.statistics[name].offered += 1
            self._start(self._attach(name, ue, due))

    async def _attach(self, name: str, ue: Ue, due: float) -> None:
        reference, stats = self._calls[name], self.statistics[name]
        self._start_delays.add(time.monotonic() - due)
        call = _Call(name, ue, await attach(reference, self._gateways[reference.mode is not None], ue))
        self._attaching -= 1
        stats.outcomes[outcome := _outcome_of(call.attachment, reference)] += 1
        if outcome == CONNECTED:
            stats.latency.add(time.monotonic() - due)
            stats.connected_in_time += self._is_offering
        if outcome == CONNECTED and self._plan.hold and self._is_offering:
            self._held[call] = asyncio.get_running_loop().call_later(self._plan.hold, self._hang_up, call)
        else:
            await self._detach(call)

    def _hang_up(self, call: _Call) -> None:
        del self._held[call]
        self._start(self._detach(call))

    async def _detach(self, call: _Call) -> None:
        reference = self._calls[call.name]
        if call.attachment.is_authorized and not await self._gateways[reference.mode is not None].detach(
            call.attachment
        ):
            self.statistics[call.name].failed_detaches += 1
        self._callers.give_back(reference, call.ue)

    async def _finish(self) -> None:
        """Detaches the calls that are still up. If the core has stopped answering, it gives up on them."""
        left = list(self._held)
        for timer in self._held.values():
            timer.cancel()

        async def keep_detaching() -> None:
            while left:
                call, before = left.pop(), time.monotonic()
                del self._held[call]
                await self._detach(call)
                if time.monotonic() - before > self._request_timeout:
                    return

        await asyncio.gather(*self._tasks, *(keep_detaching() for _ in range(_DETACHING_AT_THE_END)))

    @property
    def _request_timeout(self) -> float:
        limits = next(iter(self._gateways.values())).environment.limits
        return min(limits.answer_timeout, limits.gtp_retransmit_interval * limits.gtp_attempts)

    def _abandon(self) -> None:
        for task in self._tasks:
            task.cancel()
        for timer in self._held.values():
            timer.cancel()

    def _start(self, work: Any) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _leave_out(self, reason: str) -> None:
        self._left_out[reason] = self._left_out.get(reason, 0) + 1

    def _report(self, seconds: float, cpu: float) -> dict[str, Any]:
        plan, late = self._plan, self._start_delays.percentile(99) or 0
        placed = sum(stats.offered for stats in self.statistics.values())
        limits = [f"{count:,} calls were left out: {reason}" for reason, count in self._left_out.items()]
        if placed + sum(self._left_out.values()) < int(_TOO_FEW * plan.rate * seconds):
            limits.append(f"it placed {placed / seconds:.0f} calls a second, not {plan.rate:g}")
        if late > _TOO_LATE:
            limits.append(f"one call in a hundred started {late:.0f} ms late or more, which counts in the latencies")
        if (waited := self._answer_queue.waits.percentile(99) or 0) > _TOO_LATE:
            limits.append(f"one answer in a hundred waited in it for {waited:.0f} ms or more; emergencies do not wait")
        if cpu > _TOO_BUSY:
            limits.append(f"it used {cpu:.0%} of one CPU")
        emergencies = [stats.latency for name, stats in self.statistics.items() if self._calls[name].case]
        return {
            "rate": plan.rate,
            "seconds": round(seconds, 3),
            "hold": plan.hold,
            "classes": {name: stats.to_json(seconds) for name, stats in self.statistics.items()},
            "emergency_latency_ms": Histogram.together(emergencies).to_json(),
            "generator": {
                "was_the_limit": bool(limits),
                "reasons": limits,
                "cpu": round(cpu, 2),
                "late_ms": self._start_delays.to_json(),
            },
        }


def _outcome_of(attachment: Attachment, call: ReferenceCall) -> str:
    """Names the outcome of an attach. The names are few, since each is counted."""
    if attachment.is_held_back:
        return "held back by the gateway"
    if is_unanswered(attachment.answers[-1]):
        return "no answer from the AAA server"
    if not attachment.is_authorized:
        return str(attachment.result)
    if attachment.cause and not attachment.is_connected:
        return f"cause {attachment.cause}"
    return fault_in(attachment, call) or CONNECTED

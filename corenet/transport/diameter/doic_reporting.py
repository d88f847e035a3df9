"""DOIC (RFC 7683): the reports that a server adds to its answers, and the refusal that they lead to at a client."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from corenet.policy.overload import OverloadMeter
from corenet.policy.overload_reports import Numbering
from corenet.profile import Profile
from corenet.protocols.diameter import doic
from corenet.protocols.diameter.doic import Report
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.runtime.clock import Clock
from corenet.store import Store

if TYPE_CHECKING:
    from corenet.transport.diameter.channel import Channel

Reduction = Callable[[bool], tuple[int, int]]  # the percentage and its validity; told if the peer is a node here


class HeldBack(Message):
    """Stands in for the answer to a request that was not sent."""

    __slots__ = ()


class Unsent(HeldBack):
    """The same where the cause is no report, but a full window."""

    __slots__ = ()


class Reporter:
    """With a `meter` it also reports real overload, to outside clients. The nodes here share the core's backlog."""

    def __init__(self, clock: Clock, store: Store, reduction: Reduction, meter: OverloadMeter | None = None) -> None:
        self._now, self._store, self._reduction, self._meter = clock.now, store, reduction, meter
        self._silent_under: list[Profile | None] = [None, None]  # a profile under which there is nothing to tell
        self._numberings = [Numbering(clock.now, lambda: int(clock.wall() * 1000)) for _ in ("outside", "inside")]

    def add_to(self, answer: AvpValues, request: Message, channel: "Channel") -> None:
        """For a request that announces support."""
        answer["OC-Supported-Features"] = doic.FEATURES
        profile, meter = self._store.profile, None if channel.internal else self._meter
        if profile is self._silent_under[channel.internal] and not (meter and meter.is_reporting):
            return
        (percent, validity), numbering = self._reduction(channel.internal), self._numberings[channel.internal]
        if meter:
            percent, validity = meter.stricter(percent, validity)
        self._silent_under[channel.internal] = (
            profile if numbering.is_silent and not (percent or profile.congestion.is_declared) else None
        )
        if (percent or not numbering.is_silent) and (number := numbering.number_for(percent, validity)):
            answer["OC-OLR"] = Report(number, doic.report_type_for(request), percent, validity if percent else 0).avps()
            client = request.application_id, request.get("Origin-Host")
            if not percent:
                channel.reports_sent.pop(client, None)
            elif number != channel.reports_sent.get(client, (None,))[0]:
                channel.reports_sent.put(client, (number, self._now() + validity))

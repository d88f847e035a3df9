"""Overload reports, which work alike in Diameter (RFC 7683 5.2) and in GTP-C (TS 29.274 12.3.5)."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from corenet.policy.congestion import Share
from corenet.tables import BoundedTable

_MOST_SCOPES = 64


class Numbering:
    """The reporting side. A number rises with the content, and half-way through its validity to extend that."""

    def __init__(self, now: Callable[[], float], time_stamp: Callable[[], int]) -> None:
        self._now, self._time_stamp = now, time_stamp  # the time keeps the numbers rising across a restart
        self._content: object = None
        self._number = 0
        self._issued_at = self._in_force_until = float("-inf")
        self.is_silent = True  # nothing has been reported that still needs to be ended

    def number_for(self, content: object, validity: float, expires: bool = True) -> int | None:
        """An empty content is the end, which is told while an earlier report may be in force. Later, None."""
        now = self._now()
        if content:
            self._in_force_until = max(self._in_force_until, now + validity)
        self.is_silent = now >= self._in_force_until
        if self.is_silent:
            return None
        if (content, validity) != self._content or (content and expires and now >= self._issued_at + validity / 2):
            self._content, self._issued_at = (content, validity), now
            self._number = max(self._number + 1, self._time_stamp())
        return self._number


class _Limit(NamedTuple):
    percent: int
    until: float
    number: int
    share: Share


class Throttle:
    """The reacting side: the loss algorithm, for each scope that a peer has reported on."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._limits: BoundedTable[Hashable, _Limit] = BoundedTable(_MOST_SCOPES)
        self.is_idle = True

    def take(self, scope: Hashable, number: int, percent: int, validity: float) -> None:
        """Only a higher number replaces a report that is in force, and a repeated one never starts its time anew."""
        now, known = self._now(), self._limits.get(scope)
        in_force = known if known and known.until > now else None
        if (in_force and number < in_force.number) or (known and number == known.number):
            return
        share = in_force.share if in_force else Share(percent % 100)  # the request that brought it has passed
        self._limits.put(scope, _Limit(percent, now + validity, number, share))
        self.is_idle = False

    def holds_back(self, scope: Hashable, advantage: float = 0) -> int:
        """The reported percentage if this request is among it, else 0."""
        limit = self._limits.get(scope)
        return (
            limit.percent if limit and limit.until > self._now() and limit.share.picks(limit.percent, advantage) else 0
        )

    def scopes(self) -> list[Hashable]:
        return [scope for scope, _ in self._limits.items()]

    def clear(self) -> None:
        self._limits.clear()
        self.is_idle = True

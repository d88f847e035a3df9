"""Real overload: how much a node asks its clients to hold back (RFC 7683 5.2.3, TS 29.274 12.3.5.1.2.3)."""

from collections.abc import Callable

from corenet.policy.congestion import LEAST_PASSING, STEP

_PERIOD = 1  # seconds
_VALIDITY = 4  # seconds. It is not the profile's, so that a report cannot outlast its cause by long.
_ONSET = 0.1  # the share of refusals that starts the reports, in two periods running; any refusal keeps them up
_DEEPEST_CUT = 0.7  # in one period, since the refusals of a queue that is cleared overstate the excess
_FIRST_RISE = 0.1  # it doubles with each period without a refusal


class OverloadMeter:
    """Follows the share of new sessions that a node has had to refuse. It never asks for 100%."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._in_force_until = float("-inf")  # of the last report, which a reset cannot call back
        self.clear()

    def clear(self) -> None:
        self.is_reporting = self._was_over = False
        self._passing, self._rise = 1.0, _FIRST_RISE
        self._offered = self._refused = 0
        self._period_end = float("-inf")

    def note_offered(self) -> None:
        self._catch_up()
        self._offered += 1

    def note_refused(self) -> None:
        self._catch_up()
        self._refused += 1

    def stricter(self, declared: int, validity: int) -> tuple[int, int]:
        """The percentage to report and its validity, given those of the declared congestion."""
        self._catch_up()
        percent = max(STEP, round(100 - 100 * self._passing) // STEP * STEP) if self.is_reporting else 0
        if percent <= declared:
            return declared, validity
        self._in_force_until = self._now() + _VALIDITY
        return percent, min(validity, _VALIDITY)

    def may_hold_clients_back(self) -> bool:
        self._catch_up()
        return self.is_reporting or self._now() < self._in_force_until

    def _catch_up(self) -> None:
        now = self._now()
        while now >= self._period_end:
            self._end_period()
            self._period_end = _PERIOD + (self._period_end if self.is_reporting or self._was_over else now)

    def _end_period(self) -> None:
        share = self._refused / max(self._offered, 1)
        if not share:
            self._passing, self._rise = min(1, self._passing * (1 + self._rise)), min(2 * self._rise, 100)
        elif self.is_reporting or (self._was_over and share >= _ONSET):
            self._passing, self._rise = max(LEAST_PASSING, self._passing * max(1 - share, _DEEPEST_CUT)), _FIRST_RISE
        self.is_reporting, self._was_over = self._passing < 1, share >= _ONSET
        self._offered = self._refused = 0

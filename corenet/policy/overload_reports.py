"""Overload reports, which work alike in Diameter (RFC 7683 5.2) and in GTP-C (TS 29.274 12.3.5)."""

from collections.abc import Callable

from corenet.policy.congestion import PercentageSampler


class ReportSequence:
    """The sequence numbers of a reporting node's overload reports.

    The number rises when the content changes, and half-way through a report's validity to extend that.
    """

    def __init__(self, now: Callable[[], float], time_stamp: Callable[[], int]) -> None:
        self._now, self._time_stamp = now, time_stamp  # the time keeps the numbers rising across a restart
        self._content: object = None
        self._number = 0
        self._issued_at = self._in_force_until = float("-inf")
        self.is_silent = True  # nothing has been reported that still needs to be ended

    def number_for(self, content: object, validity: float, expires: bool = True) -> int | None:
        """The sequence number of the report to send now, or None if there is nothing to report.

        An empty content means that the overload has ended. That is reported until every earlier report has expired.
        """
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


def is_newer(number: int, known: int, bits: int) -> bool:
    """Whether a sequence number is newer than the known one.

    It is also if it has rolled over, from the highest hundredth of its range to the lowest (RFC 7683 5.2.1.3).
    """
    edge = 2**bits // 100
    return number > known or (known >= 2**bits - edge and number <= edge)


class Abatement:
    """The loss algorithm of a reacting node, under one overload report on one scope."""

    def __init__(self, percent: int, until: float, earlier: "Abatement | None" = None) -> None:
        self.percent, self.until = percent, until
        # The request that brought the report has passed, so it counts as the first.
        self.sampler: PercentageSampler = earlier.sampler if earlier else PercentageSampler(percent % 100)

    def picks(self, advantage: float = 0) -> bool:
        return self.sampler.picks(self.percent, advantage)

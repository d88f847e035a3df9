"""A rate limit: a bound on how much of something is done in a second."""

from collections.abc import Callable


class RateLimit:
    def __init__(self, now: Callable[[], float], per_second: int) -> None:
        self._now, self._per_second = now, per_second
        self.reset()

    def reset(self) -> None:
        self._left, self._renewal = 0, float("-inf")

    def take(self, amount: int = 1) -> bool:
        """Uses up `amount`. True while any was left, so that an amount above the limit is not refused for ever."""
        if (now := self._now()) >= self._renewal:
            self._left, self._renewal = self._per_second, now + 1
        had_some = self._left > 0
        self._left -= amount
        return had_some

"""The transport failure algorithm of RFC 3539 3.4.1 and appendix A.

The owner reports what arrives, calls `expire` at `deadline`, and does what it is told.
"""

from enum import Enum, auto
from random import Random

_JITTER = 2
_ANSWERS_TO_REOPEN = 3


class State(Enum):
    OKAY = auto()
    SUSPECT = auto()
    DOWN = auto()
    REOPEN = auto()


class Action(Enum):
    NONE = auto()
    SEND_WATCHDOG = auto()
    FAIL_OVER = auto()
    CLOSE = auto()


# (state, a DWR is unanswered) -> what the timer's expiry leads to
_ON_EXPIRY = {
    (State.OKAY, False): (State.OKAY, Action.SEND_WATCHDOG),
    (State.OKAY, True): (State.SUSPECT, Action.FAIL_OVER),
    (State.SUSPECT, True): (State.DOWN, Action.CLOSE),
    (State.REOPEN, False): (State.REOPEN, Action.SEND_WATCHDOG),
    (State.REOPEN, True): (State.DOWN, Action.CLOSE),  # at the second expiry
}
_OKAY, _REOPEN, _NOTHING = State.OKAY, State.REOPEN, Action.NONE  # an enumeration is slow to look into


class Watchdog:
    """The watchdog state machine of one connection. It is given the time, and returns the action to take."""

    def __init__(self, interval: float, random: Random, now: float, reopened: bool = False) -> None:
        self._base_interval = interval
        self._random = random
        self._pending = False
        self._answers = 0
        self.state = State.REOPEN if reopened else State.OKAY
        self._restart(now)
        if reopened:
            self.deadline = now

    def receive(self, now: float, is_watchdog_answer: bool) -> Action:
        if is_watchdog_answer:
            self._pending = False
        if self.state is _REOPEN:
            if not is_watchdog_answer:
                return Action.NONE
            self._answers += 1
            if self._answers < _ANSWERS_TO_REOPEN:
                # The RFC waits Tw between the three; a lab should not wait a minute for its peer.
                self._pending = True
                return Action.SEND_WATCHDOG
        self.state = _OKAY
        self.deadline = now + self._interval
        return _NOTHING

    def expire(self, now: float) -> Action:
        if now < self.deadline or self.state is State.DOWN:
            return Action.NONE
        if self.state is _REOPEN and self._pending and self._answers >= 0:
            self._answers, action = -1, Action.NONE
        else:
            self.state, action = _ON_EXPIRY[self.state, self._pending]
        self._pending = True
        self._restart(now)
        return action

    def _restart(self, now: float) -> None:
        self._interval = self._base_interval + self._random.uniform(-_JITTER, _JITTER)
        self.deadline = now + self._interval

"""Declared congestion: which new sessions a node turns away. It never turns away an emergency (TS 29.273 C.2)."""

from collections.abc import Callable

from corenet.policy.decision import Code, Refused, refuse
from corenet.profile.congestion import LOWEST_PRIORITY, NodeCongestion

LEAST_PASSING = 0.05  # so that some requests still come, and show whether the demand has fallen
STEP = 5  # percent; smaller changes are not worth a new report (TS 29.274 12.3.5.1.2.3)


class Shed(Refused):
    """A refusal for congestion or overload."""


class Overloaded(Shed):
    """The refusal of a request for which a server behind this node has no room."""


def relative_priority(priority: int | None, default: int) -> float:
    """A request's priority relative to the default one: from -1 for the lowest to 1 for the highest."""
    if priority is None or priority == default:
        return 0
    return (default - priority) / (default if priority < default else LOWEST_PRIORITY - default)


class PercentageSampler:
    """Picks a percentage of requests. It counts and does not draw, so that a test sees exactly that share."""

    def __init__(self, owed: int = 0) -> None:
        self._owed = owed

    def picks(self, percent: int, advantage: float = 0) -> bool:
        """Whether this request is among the `percent` that are picked.

        A high priority passes its pick on to later requests, for a while. A low one is picked in advance.
        """
        if percent in (0, 100):
            return bool(percent)
        self._owed += percent
        leeway = advantage * 1000 if advantage >= 0 else advantage * 95 - percent  # by one request at least
        if self._owed < 100 + round(leeway):
            return False
        self._owed -= 100
        return True


class AdmissionControl:
    """The admission control of one node or APN: it sheds a percentage of new sessions, and limits their rate."""

    def __init__(self, subject: str, code: Code, clause: str, now: Callable[[], float]) -> None:
        self._subject, self._code, self._clause, self._now = subject, code, clause, now
        self._start(NodeCongestion())

    def admit(
        self,
        settings: NodeCongestion,
        emergency: bool,
        priority: int | None,
        is_thinned: bool = False,
        *,
        default: int,
    ) -> None:
        """Admits a new session, or raises Shed.

        `is_thinned` if the sender is known to have held back the declared share already.
        """
        if not settings.is_declared:
            return
        self._catch_up(settings)
        if not emergency:
            advantage = relative_priority(priority, default)
            if (settings.shed == 100 or not is_thinned) and self._sampler.picks(settings.shed, advantage):
                raise self._refusal(f"sheds {settings.shed}% of new sessions")
            if (capacity := settings.capacity) is not None:
                self._demand += 1 / self._passing()
                # A high priority may borrow from the next second, and a low one must leave a reserve.
                reserve = -capacity * advantage if advantage > 0 else int(-capacity * advantage / 2)
                if self._tokens < 1 + reserve:
                    raise self._refusal(f"takes {capacity} new sessions a second")
        if self._tokens > 0 or not emergency:
            self._tokens -= 1

    def reduction(self, settings: NodeCongestion) -> int:
        """The percentage that peers are asked to hold back."""
        if settings.capacity is None:
            return settings.shed
        self._catch_up(settings)
        if not settings.capacity:
            return 100
        percent = 100 - self._passing() * (100 - settings.shed)
        return max(settings.shed, int(percent) // STEP * STEP)

    def load(self, settings: NodeCongestion) -> int:
        """The load in percent. A node that sheds is full."""
        if self.reduction(settings):
            return 100
        used = 100 * max(self._demand, self._earlier_demand) / settings.capacity if settings.capacity else 0
        return min(100, int(used) // STEP * STEP)

    def _start(self, settings: NodeCongestion) -> None:
        self._settings, self._sampler, self._tokens = settings, PercentageSampler(), float(settings.capacity or 0)
        self._filled_at = self._counting_since = self._now()
        self._demand = self._earlier_demand = 0.0  # in this second and the last, with what peers were to hold back

    def _catch_up(self, settings: NodeCongestion) -> None:
        if settings is not self._settings:
            self._start(settings)
        now, capacity = self._now(), settings.capacity or 0
        self._tokens, self._filled_at = min(capacity, self._tokens + (now - self._filled_at) * capacity), now
        if (elapsed := now - self._counting_since) >= 1:
            self._earlier_demand, self._demand, self._counting_since = self._demand / elapsed, 0, now

    def _passing(self) -> float:
        demand = max(self._demand, self._earlier_demand, 1)
        return min(1, max(LEAST_PASSING, (self._settings.capacity or 0) / demand))

    def _refusal(self, what: str) -> Shed:
        return Shed(refuse(self._code, f"{self._subject} is congested and {what}, emergencies excepted", self._clause))

"""Logs in the journal why user packets are dropped, without flooding it."""

from collections.abc import Hashable

from corenet.journal import Caller, Trace
from corenet.nodes.pgw.connections import PdnConnection
from corenet.policy.decision import Decision, discard
from corenet.runtime.rate_limit import RateLimit
from corenet.runtime.tables import RecentTable
from corenet.transport.environment import Environment

_QUIET_TIME, _PER_SECOND = 10, 20


class Dropped(Exception):
    """A packet is dropped. Drops of one `kind` count as repeats, whatever their reasons say."""

    def __init__(self, kind: str, reason: str, clause: str = "") -> None:
        super().__init__(reason)
        self.kind, self.decision = kind, discard(reason, clause)


class DropLog:
    """Journals drops under a rate limit, and leaves out the repeats of a recent one."""

    def __init__(self, environment: Environment) -> None:
        self._tap, now = environment.tap, environment.clock.now
        self._said: RecentTable[Hashable, bool] = RecentTable(now, _QUIET_TIME * _PER_SECOND * 2, _QUIET_TIME)
        self._rate_limit = RateLimit(now, _PER_SECOND)

    def reset(self) -> None:
        self._said.clear()
        self._rate_limit.reset()

    def drop(self, dropped: Dropped, about: PdnConnection | str, message: str = "G-PDU") -> None:
        """Logs a drop. `about` is the connection, or else where the packet came from."""
        connection = None if isinstance(about, str) else about
        key = dropped.kind, connection.teid if connection else about
        if not self._said.get(key) and self._rate_limit.take():
            self._said.put(key, True)
            self.decide(dropped.decision, connection, message)

    def decide(self, decision: Decision, connection: PdnConnection | None, message: str) -> None:
        interface, caller = (connection.interface, connection.caller) if connection else ("GTP", Caller())
        Trace(self._tap, "PGW", interface, message, caller, None, False).decide(decision)

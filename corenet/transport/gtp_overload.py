"""What a GTP-C entity holds back from peers that have reported overload (TS 29.274 12.3.8 and 12.3.9)."""

from collections.abc import Callable

from corenet.policy.reports import Throttle
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.overload import overloads_in
from corenet.tables import BoundedTable

_NODE = ""


class OverloadedPeers:
    """By their addresses."""

    def __init__(self, now: Callable[[], float], most_peers: int) -> None:
        self._now = now
        self._throttles: BoundedTable[str, Throttle] = BoundedTable(most_peers)
        self._back_offs: BoundedTable[tuple[str, str], float] = BoundedTable(most_peers)  # until when

    def take_reports(self, peer: str, ies: IeValues) -> None:
        """A message has the whole set, so what it leaves out has ended."""
        if reports := overloads_in(ies):
            throttle = self._throttles.get(peer) or Throttle(self._now)
            self._throttles.put(peer, throttle)
            by_scope = {scope: report for report in reports for scope in report.apns or (_NODE,)}
            for ended in set(throttle.scopes()).difference(by_scope):
                throttle.take(ended, reports[0].number, 0, 0)
            for scope, report in by_scope.items():
                throttle.take(scope, report.number, report.percent, report.validity)
                self._back_offs.pop((peer, scope), None)

    def back_off(self, peer: str, apn: str, seconds: float) -> None:
        self._back_offs.put((peer, apn), self._now() + seconds)

    def cause_to_hold_back(self, peer: str, apn: str | None = None) -> int | None:
        """For a request that is neither a release nor for an emergency."""
        throttle = self._throttles.get(peer)
        if apn and ((self._back_offs.get((peer, apn)) or 0) > self._now()):
            return int(Causes.APN_CONGESTION)
        if throttle and apn and throttle.holds_back(apn):
            return int(Causes.APN_CONGESTION)
        return int(Causes.GTPC_ENTITY_CONGESTION) if throttle and throttle.holds_back(_NODE) else None

    def clear(self) -> None:
        self._throttles.clear()
        self._back_offs.clear()

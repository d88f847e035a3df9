"""What a GTP-C entity holds back from peers that have reported overload (TS 29.274 12.3.5, 12.3.8 and 12.3.9)."""

from collections.abc import Callable
from typing import NamedTuple

from corenet.policy.overload_reports import Abatement, is_newer
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.overload import MOST_APNS, overloads_in
from corenet.runtime.tables import BoundedTable

_NODE = ""
_NUMBER_BITS = 32
# Seconds for which a lower number is taken for a retransmission. Later it shows that the peer has restarted.
_OVERTAKING_TIME = 30


class _Reports(NamedTuple):
    """The whole set that a peer has last sent."""

    number: int
    received_at: float
    by_scope: dict[str, Abatement]


class OverloadedPeers:
    """The overload reports and back-off times of peers, by address. For an APN, each of the two ends the other."""

    def __init__(self, now: Callable[[], float], most_peers: int) -> None:
        self._now = now
        self._reports: BoundedTable[str, _Reports] = BoundedTable(most_peers)
        self._back_offs: BoundedTable[tuple[str, str], float] = BoundedTable(most_peers)  # until when

    def take_reports(self, source: str, ies: IeValues) -> None:
        """Stores a message's reports. It has the whole set, so what it leaves out has ended."""
        peer = _reporter_of(source, ies)
        reports, known, now = overloads_in(ies), self._reports.get(peer), self._now()
        if not reports or (known and not self._replaces(reports[0].number, known)):
            return
        by_scope = {scope: report for report in reports for scope in report.apns or (_NODE,)}
        for surplus in [scope for scope in by_scope if scope != _NODE][MOST_APNS:]:
            del by_scope[surplus]
        abatements = {
            scope: Abatement(report.percent, now + report.validity, self._in_force(peer, scope))
            for scope, report in by_scope.items()
            if report.percent
        }
        self._reports.put(peer, _Reports(reports[0].number, now, abatements))
        for scope in by_scope:
            self._back_offs.pop((peer, scope), None)

    def back_off(self, peer: str, apn: str, seconds: float) -> None:
        self._back_offs.put((peer, apn), self._now() + seconds)
        if known := self._reports.get(peer):
            known.by_scope.pop(apn, None)

    def cause_to_hold_back(self, peer: str, apn: str | None = None) -> int | None:
        """The cause with which to throttle a request that is neither a release nor for an emergency, or None."""
        if apn and ((self._back_offs.get((peer, apn)) or 0) > self._now() or self._picks(peer, apn)):
            return int(Causes.APN_CONGESTION)
        return int(Causes.GTPC_ENTITY_CONGESTION) if self._picks(peer, _NODE) else None

    def clear(self) -> None:
        self._reports.clear()
        self._back_offs.clear()

    def _replaces(self, number: int, known: _Reports) -> bool:
        """Whether a set with that sequence number replaces the known one (12.3.5.1.2.1)."""
        now = self._now()
        has_expired = known.by_scope and all(abatement.until <= now for abatement in known.by_scope.values())
        may_start_anew = has_expired or now >= known.received_at + _OVERTAKING_TIME
        return is_newer(number, known.number, _NUMBER_BITS) or (number != known.number and bool(may_start_anew))

    def _in_force(self, peer: str, scope: str) -> Abatement | None:
        known = self._reports.get(peer)
        abatement = known.by_scope.get(scope) if known else None
        return abatement if abatement and abatement.until > self._now() else None

    def _picks(self, peer: str, scope: str) -> bool:
        abatement = self._in_force(peer, scope)
        return abatement is not None and abatement.picks()


def _reporter_of(source: str, ies: IeValues) -> str:
    """The address in the sender's F-TEID, which need not be the one that it sends from (12.3.5.1.1)."""
    sender = ies.get("Sender F-TEID")
    addresses = (sender.ipv6, sender.ipv4) if sender else ()
    return next(filter(None, addresses if ":" in source else reversed(addresses)), source)

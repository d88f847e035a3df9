"""The PGW's declared congestion, and what its responses say of that and of real overload (TS 29.274 12)."""

from corenet.nodes.pgw.create_session_request import ConnectionRequest
from corenet.policy.congestion import AdmissionControl, Shed
from corenet.policy.overload import OverloadMeter
from corenet.policy.overload_reports import ReportSequence
from corenet.profile import Profile
from corenet.profile.congestion import PgwCongestion
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.overload import Overload
from corenet.protocols.gtp.values import ApnCapacity, Cause, Seconds
from corenet.runtime.clock import Clock
from corenet.store import Store

_CARRIERS = ("Create Session Response", "Modify Bearer Response", "Delete Session Response")
_LOAD_TOLD_FOR = 60  # seconds after the end; a load report does not expire
_NODE = ""


class Congestion:
    """Sheds new sessions, for the node and for each APN, and adds load and overload reports to responses."""

    def __init__(self, clock: Clock, store: Store, meter: OverloadMeter) -> None:
        self._now, self._store, self._meter = clock.now, store, meter
        self._gate = AdmissionControl(
            "the PGW", Cause(Causes.GTPC_ENTITY_CONGESTION), "TS 29.274 12.3.10.2.3", clock.now
        )
        self._apn_gates: dict[str, AdmissionControl] = {}
        self._reported_until: dict[str, float] = {}  # by APN: when the last report on it expires
        self._overloads, self._loads = (ReportSequence(clock.now, lambda: int(clock.wall())) for _ in range(2))

    def admit(self, request: ConnectionRequest, profile: Profile) -> None:
        """Applies declared congestion to a request. A handover makes no new session (12.3.9.3.2). Raises Shed."""
        settings, connection = profile.congestion.pgw, request.connection
        emergency, default = connection.emergency, profile.congestion.default_priority
        if request.handover:
            return
        if own := settings.apns.get(connection.apn):
            try:
                self._gates_for(settings)[connection.apn].admit(own, emergency, request.priority, default=default)
            except Shed as refusal:
                if own.back_off_seconds and self._reported_until.get(connection.apn, 0) <= self._now():  # 12.3.8
                    refusal.values["PGW Back-Off Time"] = Seconds(own.back_off_seconds)
                raise
        self._gate.admit(settings, emergency, request.priority, default=default)

    def add_reports(self, response: str, ies: IeValues) -> None:
        congestion = self._store.profile.congestion
        is_quiet = self._overloads.is_silent and self._loads.is_silent and not self._meter.is_reporting
        if (congestion.pgw.is_declared or congestion.pgw.apns or not is_quiet) and response in _CARRIERS:
            overload = self._overload(congestion.pgw, congestion.validity_seconds)
            if overload and response == _CARRIERS[0] and not ies["Cause"].is_success:
                # There is no F-TEID to tie the report to (7.2.2).
                ies["Indication"] = frozenset({"AOPI", *(ies.get("Indication") or ())})
            ies |= self._load(congestion.pgw) | {"Overload Control Information": overload or None}

    def _overload(self, settings: PgwCongestion, validity: int) -> list[IeValues]:
        """The overload reports. An APN has a back-off time or a report, never both (12.3.8)."""
        gates = self._gates_for(settings)
        node, validity = self._meter.stricter(self._gate.reduction(settings), validity)
        percents = {apn: gates[apn].reduction(own) for apn, own in settings.apns.items() if not own.back_off_seconds}
        percents = {scope: p for scope, p in ({_NODE: node} | percents).items() if p}
        now, lasts = self._now(), Seconds.next_above(validity)
        number = self._overloads.number_for(percents, lasts)
        running = {apn: until for apn, until in self._reported_until.items() if until > now}
        self._reported_until = running | {apn: max(now + lasts, running.get(apn, now)) for apn in percents}
        reports = (percents or {_NODE: 0}).items() if number else ()
        return [Overload(number or 0, percent, validity, (apn,) if apn else ()).ies() for apn, percent in reports]

    def _load(self, settings: PgwCongestion) -> IeValues:
        gates = self._gates_for(settings)
        node = 100 if self._meter.is_reporting else self._gate.load(settings)
        apns = {apn: gates[apn].load(own) for apn, own in settings.apns.items()}
        share = max(1, 100 // len(self._store.profile.apns or [_NODE]))  # 8.115
        content = (node, apns, share if apns else None) if settings.is_declared or node or apns else None
        number = self._loads.number_for(content, _LOAD_TOLD_FOR, expires=False)
        if number is None:
            return {}
        return {
            "Load Control Information": {"Sequence Number": number, "Metric": node},
            "APN Load Control Information": [
                {"Sequence Number": number, "Metric": metric, "APN and Relative Capacity": [ApnCapacity(apn, share)]}
                for apn, metric in apns.items()
            ],
        }

    def _gates_for(self, settings: PgwCongestion) -> dict[str, AdmissionControl]:
        if self._apn_gates.keys() != settings.apns.keys():
            cause = Cause(Causes.APN_CONGESTION)
            self._apn_gates = {
                apn: AdmissionControl(f"APN {apn}", cause, "TS 29.274 12.3.8", self._now) for apn in settings.apns
            }
        return self._apn_gates

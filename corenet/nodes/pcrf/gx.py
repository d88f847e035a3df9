"""Gx: IP-CAN sessions (TS 29.212 4.5)."""

from corenet.journal import Caller, Trace
from corenet.nodes.callers import caller_in
from corenet.nodes.pcrf.rules import policy_for
from corenet.nodes.pcrf.rx import Rx
from corenet.nodes.pcrf.sessions import IpCanSession, Sessions, addresses_in
from corenet.policy.congestion import AdmissionControl
from corenet.policy.decision import Refused, accept, refuse, release
from corenet.protocols.diameter import doic, epc, results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.epc import CreditRequestType, EventTrigger
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.pcc import reports_in
from corenet.protocols.diameter.shared_groups import made_once
from corenet.protocols.identity import apn_name
from corenet.runtime.limits import has_room
from corenet.runtime.text import quoted
from corenet.store import Store
from corenet.transport.diameter import DiameterNode, Origin, Service
from corenet.transport.diameter.doic_reporting import Reporter

_ESTABLISHMENT, _EMERGENCY = "TS 29.212 4.5.1", "TS 23.203 6.1.10.3.1"
_BEARER_CONTROL = names_in("Bearer-Control-Mode")
_TRIGGERS = [EventTrigger.RAT_CHANGE, EventTrigger.IP_CAN_CHANGE, EventTrigger.AN_GW_CHANGE]
_QOS_TRIGGERS = {EventTrigger.QOS_CHANGE, EventTrigger.DEFAULT_EPS_BEARER_QOS_CHANGE}
_KIND_OF_ACCESS = ("IP-CAN-Type", "RAT-Type", "AN-Trusted")
_NO_ACCESS: AvpValues = dict.fromkeys((*_KIND_OF_ACCESS, "AN-GW-Address"))
_RELEASES_8_TO_10 = 0x0B  # bits of feature list 1 (TS 29.212 5.4.1)


class Gx:
    """Serves the PGW's CCRs."""

    def __init__(self, diameter: DiameterNode, store: Store, sessions: Sessions, rx: Rx) -> None:
        self._environment, self._store, self._sessions, self._rx = diameter.environment, store, sessions, rx
        self._gate = AdmissionControl("the PCRF", results.TOO_BUSY, "RFC 7683 8", self._environment.clock.now)
        reporter = Reporter(self._environment.clock, store, self._reduction, diameter.overload)
        diameter.offer(Service("Gx", {"CCR": self._credit_control}, self._recognise, opens=_opens, reporter=reporter))

    def end(self, session: IpCanSession, reason: str | None = None) -> None:
        """Ends an IP-CAN session, and aborts its calls (TS 29.214 4.4.6.1)."""
        if reason:
            self._environment.decide(
                "PCRF", "Gx", session.caller, release(f"the session has ended: {reason}", "RFC 6733 8.16")
            )
        self._sessions.remove(session)
        for call in session.calls:
            call.ip_can = None
            self._rx.notifications.abort(call)

    def _recognise(self, request: Message) -> Caller:
        session = self._sessions.by_id.get(request.get("Session-Id"))
        caller = session.caller if session else caller_in(request)
        caller.learn(emergency=apn_name(request.get("Called-Station-Id", "")) == self._store.profile.emergency.apn)
        return caller

    def _reduction(self, to_own_node: bool) -> tuple[int, int]:
        congestion = self._store.profile.congestion
        percent = congestion.pcrf.shed if to_own_node else self._gate.reduction(congestion.pcrf)
        return percent, congestion.validity_seconds

    def _credit_control(self, request: Message, trace: Trace) -> AvpValues:
        kind, session_id = request.get("CC-Request-Type"), request.get("Session-Id")
        if kind == CreditRequestType.INITIAL_REQUEST:
            return self._establish(request, trace)
        session = self._sessions.by_id.get(session_id)
        if session is None:
            reason = f"no IP-CAN session has the Session-Id {quoted(session_id)}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        if kind == CreditRequestType.TERMINATION_REQUEST:
            self.end(session)
            return {}
        return self._update(session, request, trace)

    def _update(self, session: IpCanSession, request: Message, trace: Trace) -> AvpValues:
        if session.emergency and EventTrigger.RESOURCE_MODIFICATION_REQUEST in request.all("Event-Trigger"):
            reason = "a UE may not ask for bearer resources on an emergency connection"
            raise Refused(refuse(results.TRAFFIC_MAPPING_INFO_REJECTED, reason, "TS 23.401 4.3.12.9"))
        before, session.access = session.access, _access_in(request, session.access)
        if any(before[name] != session.access[name] for name in _KIND_OF_ACCESS):
            self._rx.notifications.tell_of_access(session)
        reports = list(reports_in(request))
        if failed := [report.name for report in reports if report.failure]:
            reason = f"the PGW reports a failure of {len(failed)} of the rules, such as {quoted(failed[0])}"
            trace.decide(release(reason, "TS 29.212 4.5.12"))
        session.take_reports(reports)
        self._rx.notifications.tell_of_rules(session, reports)
        return policy_for(self._store, session) if _QOS_TRIGGERS.intersection(request.all("Event-Trigger")) else {}

    def _establish(self, request: Message, trace: Trace) -> AvpValues:
        profile, limit = self._store.profile, self._environment.limits.sessions
        apn = apn_name(request.get("Called-Station-Id", ""))
        emergency = apn == profile.emergency.apn
        user = caller_in(request)
        trace.caller.learn(emergency=emergency)
        congestion, priority, is_thinned = (
            profile.congestion,
            doic.drmp_of(request),
            trace.channel.sent_reports.covers(request),
        )
        self._gate.admit(congestion.pcrf, emergency, priority, is_thinned, default=congestion.default_priority)
        if not apn:
            raise Refused(refuse(results.INITIAL_PARAMETERS, "Called-Station-Id, the APN, is missing", _ESTABLISHMENT))
        if apn not in profile.apns:
            reason = f"there is no policy for APN {quoted(apn)}; the profile has {', '.join(profile.apns)}"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, _ESTABLISHMENT))
        if not (request.get("Subscription-Id") or (emergency and user.imei)):
            reason = "Subscription-Id is missing, and only an emergency session may go by User-Equipment-Info alone"
            raise Refused(refuse(results.CREDIT_CONTROL_USER_UNKNOWN, reason, _ESTABLISHMENT))
        if not has_room(len(self._sessions.by_id), limit, emergency):
            raise Refused(
                refuse(results.UNABLE_TO_COMPLY, f"the PCRF already holds {limit} sessions", "RFC 6733 7.1.5")
            )

        if earlier := self._sessions.by_id.get(request.get("Session-Id")):
            self.end(earlier)
        terms = _negotiated(request)
        session = IpCanSession(
            id=request.get("Session-Id"),
            origin=Origin.of(request, trace),
            apn=apn,
            emergency=emergency,
            caller=trace.caller,
            imsi=user.imsi,
            msisdn=epc.read_subscription_id(request, epc.SubscriptionIdType.END_USER_E164),
            imei=user.imei,
            addresses=addresses_in(request),
            access=_access_in(request, _NO_ACCESS),
            triggers=terms["Event-Trigger"],
        )
        self._sessions.add(session)
        if emergency:
            reason = f"APN {apn} is the emergency APN: ARP {profile.emergency.qos.arp}, and emergency traffic only"
            trace.decide(accept(reason, _EMERGENCY))
        return terms | policy_for(self._store, session)


def _access_in(request: Message, known: AvpValues) -> AvpValues:
    """The access AVPs after a request. What it leaves out stays, unless the kind of IP-CAN has changed."""
    if request.get("IP-CAN-Type", known["IP-CAN-Type"]) != known["IP-CAN-Type"]:
        known = _NO_ACCESS
    gateway = tuple(request.all("AN-GW-Address") or known["AN-GW-Address"] or ())
    ip_can_type, rat_type, trust = (request.get(name, known[name]) for name in _KIND_OF_ACCESS)
    return _access(ip_can_type, rat_type, trust, gateway[:2])


@made_once
def _access(ip_can_type: int | None, rat_type: int | None, trust: int | None, gateway: tuple[str, ...]) -> AvpValues:
    """The access AVPs as Rx gives them, where AN-GW-Address is an ePDG's only (TS 29.214 5.4.0)."""
    addresses = list(gateway) if gateway and trust == epc.UNTRUSTED else None
    return {"IP-CAN-Type": ip_can_type, "RAT-Type": rat_type, "AN-Trusted": trust, "AN-GW-Address": addresses}


def _opens(name: str, request: Message) -> bool:
    return bool(request.get("CC-Request-Type") == CreditRequestType.INITIAL_REQUEST)


def _negotiated(request: Message) -> AvpValues:
    offers = (offer for offer in request.groups("Supported-Features") if offer.get("Feature-List-ID") == 1)
    features = next((offer.get("Feature-List", 0) & _RELEASES_8_TO_10 for offer in offers), None)
    return _terms(features, request.get("Network-Request-Support"), bool(request.get("UE-Local-IP-Address")))


@made_once
def _terms(features: int | None, network_requests: int | None, knows_local_address: bool) -> AvpValues:
    supported = {"Vendor-Id": VENDOR_3GPP, "Feature-List-ID": 1, "Feature-List": features}
    mode = None if network_requests is None else _BEARER_CONTROL.UE_NW if network_requests else _BEARER_CONTROL.UE_ONLY
    return {
        "Supported-Features": None if features is None else supported,
        "Bearer-Control-Mode": mode,
        "Event-Trigger": _TRIGGERS + [EventTrigger.UE_LOCAL_IP_ADDRESS_CHANGE] * knows_local_address,
    }

"""Gx: IP-CAN sessions (TS 29.212 4.5)."""

from typing import NamedTuple

from corenet.identity import apn_name
from corenet.journal import Caller, Trace
from corenet.limits import has_room
from corenet.nodes.callers import caller_in
from corenet.nodes.pcrf.rules import policy_for
from corenet.policy.congestion import Gate
from corenet.policy.decision import Refused, accept, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.epc import CreditRequestType, EventTrigger
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.store import Store
from corenet.text import quoted
from corenet.transport.diameter import DiameterNode, Service

_ESTABLISHMENT, _EMERGENCY = "TS 29.212 4.5.1", "TS 23.203 6.1.10"
_BEARER_CONTROL = names_in("Bearer-Control-Mode")
_TRIGGERS = [EventTrigger.RAT_CHANGE, EventTrigger.IP_CAN_CHANGE, EventTrigger.AN_GW_CHANGE]
_RELEASES_8_TO_10 = 0x0B  # bits of feature list 1 (TS 29.212 5.4.1)


class IpCanSession(NamedTuple):
    apn: str
    emergency: bool
    caller: Caller


class Pcrf:
    def __init__(self, diameter: DiameterNode, store: Store) -> None:
        self._environment, self._store = diameter.environment, store
        self._gate = Gate("PCRF", results.TOO_BUSY, "RFC 6733 7.1.3")
        self.sessions: dict[str, IpCanSession] = {}
        diameter.offer(Service("Gx", {"CCR": self._credit_control}, self._recognise))

    async def stop(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.sessions.clear()

    def _recognise(self, request: Message) -> Caller:
        session = self.sessions.get(request.get("Session-Id"))
        return session.caller if session else caller_in(request)

    def _credit_control(self, request: Message, trace: Trace) -> AvpValues:
        kind, session_id = request.get("CC-Request-Type"), request.get("Session-Id")
        if kind == CreditRequestType.INITIAL_REQUEST:
            return self._establish(request, trace)
        session = self.sessions.get(session_id)
        if session is None:
            reason = f"no IP-CAN session has the Session-Id {quoted(session_id)}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        if kind == CreditRequestType.TERMINATION_REQUEST:
            del self.sessions[session_id]
            return {}
        if session.emergency and EventTrigger.RESOURCE_MODIFICATION_REQUEST in request.all("Event-Trigger"):
            reason = "a UE may not ask for bearer resources on an emergency connection"
            raise Refused(refuse(results.TRAFFIC_MAPPING_INFO_REJECTED, reason, _EMERGENCY))
        return {}

    def _establish(self, request: Message, trace: Trace) -> AvpValues:
        profile, limit = self._store.profile, self._environment.limits.sessions
        apn, user = apn_name(request.get("Called-Station-Id", "")), caller_in(request)
        emergency = apn == profile.emergency.apn
        trace.caller.learn(emergency=emergency)
        self._gate.admit(profile.congestion.pcrf, self._environment.clock.now(), emergency)
        if not apn:
            raise Refused(refuse(results.INITIAL_PARAMETERS, "Called-Station-Id, the APN, is missing", _ESTABLISHMENT))
        if apn not in profile.apns:
            reason = f"there is no policy for APN {quoted(apn)}; the profile has {', '.join(profile.apns)}"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, _ESTABLISHMENT))
        if not (request.get("Subscription-Id") or (emergency and user.imei)):
            reason = "Subscription-Id is missing, and only an emergency session may go by User-Equipment-Info alone"
            raise Refused(refuse(results.CREDIT_CONTROL_USER_UNKNOWN, reason, _ESTABLISHMENT))
        if not has_room(len(self.sessions), limit, emergency):
            raise Refused(
                refuse(results.UNABLE_TO_COMPLY, f"the PCRF already holds {limit} sessions", "RFC 6733 7.1.5")
            )

        self.sessions[request.get("Session-Id")] = IpCanSession(apn, emergency, trace.caller)
        if emergency:
            reason = f"APN {apn} is the emergency APN: ARP {profile.emergency.qos.arp}, and emergency traffic only"
            trace.decide(accept(reason, _EMERGENCY))
        return _negotiated(request) | policy_for(profile, apn)


def _negotiated(request: Message) -> AvpValues:
    features = [
        {
            "Vendor-Id": VENDOR_3GPP,
            "Feature-List-ID": 1,
            "Feature-List": offer.get("Feature-List", 0) & _RELEASES_8_TO_10,
        }
        for offer in request.groups("Supported-Features")
        if offer.get("Feature-List-ID") == 1
    ]
    network_requests = request.get("Network-Request-Support")
    mode = None if network_requests is None else _BEARER_CONTROL.UE_NW if network_requests else _BEARER_CONTROL.UE_ONLY
    triggers = list(_TRIGGERS)
    if request.get("UE-Local-IP-Address"):
        triggers.append(EventTrigger.UE_LOCAL_IP_ADDRESS_CHANGE)
    return {"Supported-Features": features[:1], "Bearer-Control-Mode": mode, "Event-Trigger": triggers}

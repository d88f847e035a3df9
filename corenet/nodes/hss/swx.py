"""SWx: authentication vectors and registration (TS 29.273 8.1.2)."""

from collections.abc import Iterator

from corenet.journal import Caller, Trace
from corenet.nodes.callers import caller_in
from corenet.nodes.hss.hss_initiated import HssInitiatedProcedures
from corenet.nodes.hss.registrations import FEATURES, Registration, Registrations
from corenet.nodes.hss.user_data import UserDataBuilder
from corenet.nodes.hss.vectors import AuthenticationCentre
from corenet.policy.access import check_subscriber
from corenet.policy.congestion import AdmissionControl
from corenet.policy.decision import Decision, Refused, accept, refuse, release
from corenet.profile import Profile
from corenet.profile.subscribers import Subscriber
from corenet.protocols.diameter import doic, epc, results
from corenet.protocols.diameter.epc import DEREGISTRATIONS, PgwInUse, ServerAssignment
from corenet.protocols.diameter.features import SWX_PCSCF_RESTORATION, features_in, supported_features
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.aka import DEFAULT_NETWORK_NAME
from corenet.protocols.identity import WILDCARD_APN, AkaMethod, imsi_in_user_name, is_apn
from corenet.runtime.tables import one_copy
from corenet.runtime.text import quoted
from corenet.store import Store
from corenet.transport.diameter import DiameterNode, Origin, Service
from corenet.transport.diameter.doic_reporting import Reporter
from corenet.transport.dispatcher import Handler

_AUTHENTICATION, _REGISTRATION = "TS 29.273 8.1.2.1.2", "TS 29.273 8.1.2.2.2.2"
_METHODS = {method.title: method for method in AkaMethod}
_MOST_VECTORS = 5
_ANNOUNCEMENT = {"Supported-Features": supported_features(FEATURES)}  # in each answer (TS 29.229 7.2.1)


class Hss:
    """The HSS, which serves SWx's MAR and SAR."""

    def __init__(self, diameter: DiameterNode, store: Store) -> None:
        environment = diameter.environment
        self._store, self._now = store, environment.clock.now
        self._centre = AuthenticationCentre(environment.new_random("vectors"))
        self._gate = AdmissionControl("the HSS", results.TOO_BUSY, "RFC 7683 8", self._now)
        self.registrations = Registrations(self._now, environment.limits)
        self._user_data = UserDataBuilder()
        self._hss_initiated = HssInitiatedProcedures(diameter, store, self.registrations)
        self.actions = self._hss_initiated.actions
        handlers: dict[str, Handler[Message]] = {"MAR": self._authenticate, "SAR": self._assign_server}
        reporter = Reporter(environment.clock, store, self._reduction, diameter.overload)
        diameter.offer(Service("SWx", handlers, _recognise, opens=self._opens, reporter=reporter))

    def drop_sessions_in_steps(self) -> Iterator[None]:
        return self.registrations.drop_in_steps()

    def reset(self) -> None:
        self.registrations.clear()
        self._hss_initiated.reset()

    def _reduction(self, to_own_node: bool) -> tuple[int, int]:
        congestion = self._store.profile.congestion
        return congestion.hss.shed if to_own_node else self._gate.reduction(congestion.hss), congestion.validity_seconds

    def _opens(self, name: str, request: Message) -> bool:
        """Whether a request opens a session. A user whom the sender has registered is in service (TS 29.273 C.2)."""
        if name != "MAR" or request.group("SIP-Auth-Data-Item").get("SIP-Authorization") is not None:
            return False
        registration = self.registrations.get(request.get("User-Name", ""))
        return not (registration and _is_from(registration, request))

    async def _authenticate(self, request: Message, trace: Trace) -> AvpValues:
        profile, item = self._store.profile, request.group("SIP-Auth-Data-Item")
        resynchronisation = item.get("SIP-Authorization")
        if self._opens("MAR", request):
            priority, congestion = doic.drmp_of(request), profile.congestion
            is_emergency, is_thinned = priority == epc.EMERGENCY_PRIORITY, trace.channel.sent_reports.covers(request)
            self._gate.admit(congestion.hss, is_emergency, priority, is_thinned, default=congestion.default_priority)
        imsi, subscriber = self._find(request, profile, _AUTHENTICATION)
        visited, rat = request.get("Visited-Network-Identifier"), request.get("RAT-Type", epc.RatType.VIRTUAL)
        check_subscriber(imsi, subscriber, profile.plmn.value, visited, rat).enforce()
        if request.has_flag("AAA-Failure-Indication", epc.AAA_FAILURE):
            self._take_over(imsi, request, trace)
        self._registration_by_sender(imsi, request)
        scheme = item.get("SIP-Authentication-Scheme", "")
        if scheme not in _METHODS:
            reason = f"the scheme {quoted(scheme)} is neither EAP-AKA nor EAP-AKA'"
            raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, _AUTHENTICATION))
        if resynchronisation is not None:
            sqn = self._centre.usim_sqn(subscriber, resynchronisation)
            await self._store.resynchronise(imsi, subscriber, sqn)
            trace.decide(accept(f"resynchronised with the USIM, whose SQN is {sqn}", "TS 33.102 6.3.5"))

        count = min(max(request.get("SIP-Number-Auth-Items"), 1), _MOST_VECTORS)
        network_name = request.get("ANID", DEFAULT_NETWORK_NAME)
        sqns = await self._store.next_sqns(imsi, subscriber, count)
        # Asked again, since another server's MAR may have come while the store was awaited.
        registration = self._registration_by_sender(imsi, request) or Registration(Origin.of(request, trace))
        registration.features |= features_in(request) & SWX_PCSCF_RESTORATION  # the other counts only in a SAR
        self.registrations.assign(imsi, registration)
        vectors = [self._centre.vector(subscriber, sqn, _METHODS[scheme], network_name) for sqn in sqns]
        items = [
            {
                "SIP-Item-Number": number if count > 1 else None,
                "SIP-Authentication-Scheme": scheme,
                "SIP-Authenticate": vector.rand + vector.autn,
                "SIP-Authorization": vector.xres,
                "Confidentiality-Key": vector.ck,
                "Integrity-Key": vector.ik,
            }
            for number, vector in enumerate(vectors, 1)
        ]
        return {"SIP-Number-Auth-Items": count, "SIP-Auth-Data-Item": items, **_ANNOUNCEMENT}

    def _take_over(self, imsi: str, request: Message, trace: Trace) -> None:
        former = self.registrations.serving(imsi)
        if former and not _is_from(former, request):
            reason = f"the user is taken from the AAA server {quoted(former.origin.host)}, which is said to have failed"
            trace.decide(accept(reason, _AUTHENTICATION))
            self._hss_initiated.hand_over(imsi, former, trace.caller)

    def _assign_server(self, request: Message, trace: Trace) -> AvpValues:
        profile, kind = self._store.profile, request.get("Server-Assignment-Type")
        if kind in DEREGISTRATIONS:
            trace.decide(self._deregister(request, profile))
            return dict(_ANNOUNCEMENT)
        imsi, subscriber = self._find(request, profile, _REGISTRATION)
        registration = self._registration_by_sender(imsi, request)
        if registration is None and kind != ServerAssignment.REGISTRATION:
            raise _no_server()
        # A registration with no MAR before it is an error too, but a real TWAG needs it. It raises a finding.
        registration = registration or Registration(Origin.of(request, trace))
        if not (subscriber.non_3gpp_subscription and (apns := profile.apns_of(subscriber))):
            self.registrations.remove(imsi)
            reason = "the subscriber has no non-3GPP subscription, or no APN"
            raise Refused(refuse(results.USER_NO_NON_3GPP_SUBSCRIPTION, reason, _REGISTRATION))
        registration.features |= features_in(request)
        if kind == ServerAssignment.PGW_UPDATE:
            trace.decide(self._update_pgw(imsi, request, apns))
            return dict(_ANNOUNCEMENT)
        if kind == ServerAssignment.REGISTRATION:
            self.registrations.register(imsi, registration)
        elif kind != ServerAssignment.AAA_USER_DATA_REQUEST:
            reason = f"Server-Assignment-Type {kind} has no use on SWx, or none without a feature that this HSS lacks"
            raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, _REGISTRATION))
        data = self._user_data.avps_for(imsi, subscriber, profile, registration)
        return {"Non-3GPP-User-Data": data, **_ANNOUNCEMENT}

    def _deregister(self, request: Message, profile: Profile) -> Decision:
        # The registration comes first: the subscriber may have left the profile since.
        imsi = imsi_in_user_name(request.get("User-Name")) or ""
        if self._registration_by_sender(imsi, request) is None:
            self._find(request, profile, _REGISTRATION)
            raise _no_server()
        self.registrations.remove(imsi)
        return release("deregistered the user", _REGISTRATION)

    def _update_pgw(self, imsi: str, request: Message, subscribed: tuple[str, ...]) -> Decision:
        """Stores a PGW's identity. A request without MIP6-Agent-Info removes it."""
        registration, pgw = self.registrations.get(imsi), PgwInUse.read(request)
        if registration is None:
            reason = "the AAA server has fetched a vector, but has not registered the user"
            raise Refused(refuse(results.IDENTITY_NOT_REGISTERED, reason, _REGISTRATION))
        verb = "stored" if pgw.identity else "removed"
        if epc.is_emergency(request):
            registration.pgws = one_copy(registration.pgws._replace(emergency=pgw.identity or None))
            return accept(f"{verb} the PGW in use for emergency services", _REGISTRATION)
        if not pgw.apn:
            pgw = pgw._replace(apn=dict(enumerate(subscribed, 1)).get(request.get("Context-Identifier"), ""))
        if not (is_apn(pgw.apn) and (pgw.apn in subscribed or WILDCARD_APN in subscribed)):
            raise Refused(refuse(results.UNABLE_TO_COMPLY, f"APN {quoted(pgw.apn)} is not subscribed", _REGISTRATION))
        registration.pgws = registration.pgws.with_pgw(pgw)
        return accept(f"{verb} the PGW of APN {pgw.apn}", _REGISTRATION)

    def _find(self, request: Message, profile: Profile, clause: str) -> tuple[str, Subscriber]:
        imsi = imsi_in_user_name(request.get("User-Name"))
        if imsi and (subscriber := self._store.subscriber(profile, imsi)):
            return imsi, subscriber
        reason = (
            f"IMSI {imsi} is not provisioned" if imsi else f"User-Name {quoted(request.get('User-Name'))} is no IMSI"
        )
        raise Refused(refuse(results.USER_UNKNOWN, reason, clause))

    def _registration_by_sender(self, imsi: str, request: Message) -> Registration | None:
        """The user's registration by the request's sender, if any. Raises Refused if another AAA server holds it."""
        registration = self.registrations.serving(imsi)
        if registration and not _is_from(registration, request):
            reason = f"the user is served by another AAA server, {quoted(registration.origin.host)}"
            decision = refuse(results.IDENTITY_ALREADY_REGISTERED, reason, _REGISTRATION)
            raise Refused(decision, {"3GPP-AAA-Server-Name": registration.origin.host})
        return registration


def _recognise(request: Message) -> Caller:
    """The caller of a request. MAR has no emergency AVP, so the priority is the only sign of one."""
    caller = caller_in(request)
    caller.learn(emergency=doic.drmp_of(request) == epc.EMERGENCY_PRIORITY)
    return caller


def _is_from(registration: Registration, request: Message) -> bool:
    return bool(registration.origin.host.lower() == request.get("Origin-Host", "").lower())


def _no_server() -> Refused:
    return Refused(refuse(results.UNABLE_TO_COMPLY, "no AAA server serves the user", _REGISTRATION))

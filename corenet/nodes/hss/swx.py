"""SWx: authentication vectors and registration (TS 29.273 8.1.2)."""

from corenet.identity import WILDCARD_APN, AkaMethod, apn_name, imsi_in_user_name
from corenet.journal import Caller, Trace
from corenet.nodes.callers import caller_in
from corenet.nodes.hss.pushes import Pushes
from corenet.nodes.hss.user_data import Registration, Subscriptions
from corenet.nodes.hss.vectors import AuthenticationCentre
from corenet.policy.access import check_subscriber
from corenet.policy.congestion import Gate
from corenet.policy.decision import Decision, Refused, accept, refuse, release
from corenet.profile import Profile
from corenet.profile.subscribers import Subscriber
from corenet.protocols.diameter import doic, epc, results
from corenet.protocols.diameter.epc import ServerAssignment
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.aka import DEFAULT_NETWORK_NAME
from corenet.store import Store
from corenet.tables import BoundedTable, one_copy
from corenet.text import quoted
from corenet.transport.diameter import DiameterNode, Origin, Service
from corenet.transport.diameter.overload import Reporter
from corenet.transport.work import Handler

_AUTHENTICATION, _REGISTRATION = "TS 29.273 8.1.2.1", "TS 29.273 8.1.2.2.2"
_METHODS = {method.title: method for method in AkaMethod}
_MOST_VECTORS = 5
_DEREGISTRATIONS = (ServerAssignment.USER_DEREGISTRATION, ServerAssignment.ADMINISTRATIVE_DEREGISTRATION)
_FAILED_AUTHENTICATIONS = (ServerAssignment.AUTHENTICATION_FAILURE, ServerAssignment.AUTHENTICATION_TIMEOUT)


class Hss:
    def __init__(self, diameter: DiameterNode, store: Store) -> None:
        environment = diameter.environment
        self._store, self._now = store, environment.clock.now
        self._centre = AuthenticationCentre(environment.new_random("vectors"))
        self._gate = Gate("the HSS", results.TOO_BUSY, "TS 29.273 B.2", self._now)
        self.registrations: BoundedTable[str, Registration] = BoundedTable(2 * environment.limits.sessions)
        self._subscriptions = Subscriptions()
        self._pushes = Pushes(diameter, store, self.registrations)
        self.actions = self._pushes.actions
        handlers: dict[str, Handler[Message]] = {"MAR": self._authenticate, "SAR": self._assign_server}
        reporter = Reporter(environment.clock, store, self._reduction)
        diameter.offer(Service("SWx", handlers, _recognise, opens=_opens, reporter=reporter))

    def reset(self) -> None:
        self.registrations.clear()
        self._pushes.reset()

    def _reduction(self, to_own_node: bool) -> tuple[int, int]:
        congestion = self._store.profile.congestion
        return congestion.hss.shed if to_own_node else self._gate.reduction(congestion.hss), congestion.validity_seconds

    async def _authenticate(self, request: Message, trace: Trace) -> AvpValues:
        profile, item = self._store.profile, request.group("SIP-Auth-Data-Item")
        resynchronisation = item.get("SIP-Authorization")
        if resynchronisation is None:
            priority = doic.priority_of(request)
            self._gate.admit(
                profile.congestion.hss, priority == epc.EMERGENCY_PRIORITY, priority, trace.channel.is_thinned
            )
        imsi, subscriber = self._find(request, profile, _AUTHENTICATION)
        visited, rat = request.get("Visited-Network-Identifier"), request.get("RAT-Type", epc.RatType.WLAN)
        check_subscriber(imsi, subscriber, profile.plmn.value, visited, rat).enforce()
        if request.has_flag("AAA-Failure-Indication", epc.AAA_FAILURE) and (taken := self.registrations.get(imsi)):
            taken.origin = Origin.of(request, trace)
        self._registration_by_sender(imsi, request)
        scheme = item.get("SIP-Authentication-Scheme", "")
        if scheme not in _METHODS:
            reason = f"the scheme {quoted(scheme)} is neither EAP-AKA nor EAP-AKA'"
            raise Refused(refuse(results.AUTH_SCHEME_NOT_SUPPORTED, reason, _AUTHENTICATION))
        if resynchronisation is not None:
            sqn = self._centre.usim_sqn(subscriber, resynchronisation)
            await self._store.resynchronise(imsi, subscriber, sqn)
            trace.decide(accept(f"resynchronised with the USIM, whose SQN is {sqn}", "TS 33.102 6.3.5"))

        count = min(max(request.get("SIP-Number-Auth-Items"), 1), _MOST_VECTORS)
        network_name = request.get("ANID", DEFAULT_NETWORK_NAME)
        sqns = await self._store.next_sqns(imsi, subscriber, count)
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
        return {"SIP-Number-Auth-Items": count, "SIP-Auth-Data-Item": items}

    def _assign_server(self, request: Message, trace: Trace) -> AvpValues:
        profile, kind = self._store.profile, request.get("Server-Assignment-Type")
        if kind in _DEREGISTRATIONS:
            trace.decide(self._deregister(request, profile))
            return {}
        imsi, subscriber = self._find(request, profile, _REGISTRATION)
        if not subscriber.non_3gpp_subscription:
            reason = "the subscriber has no non-3GPP subscription"
            raise Refused(refuse(results.USER_NO_NON_3GPP_SUBSCRIPTION, reason, _REGISTRATION))
        registration = self._registration_by_sender(imsi, request)
        if kind in _FAILED_AUTHENTICATIONS:
            return {}  # MAR stored nothing, and someone else's failure must not deregister the user
        if registration is None:
            if kind not in (ServerAssignment.REGISTRATION, ServerAssignment.RESTORATION):
                raise _not_registered()
            registration = Registration(Origin.of(request, trace))
            self.registrations.put(imsi, registration)
        if kind == ServerAssignment.PGW_UPDATE:
            trace.decide(_update_pgw(registration, request, profile.apns_of(subscriber)))
            return {}
        return {"Non-3GPP-User-Data": self._subscriptions.avps_for(imsi, subscriber, profile, registration)}

    def _deregister(self, request: Message, profile: Profile) -> Decision:
        # The registration comes first: the subscriber may have left the profile since.
        imsi = imsi_in_user_name(request.get("User-Name")) or ""
        if self._registration_by_sender(imsi, request) is None:
            self._find(request, profile, _REGISTRATION)
            raise _not_registered()
        self.registrations.pop(imsi, None)
        return release("deregistered the user", _REGISTRATION)

    def _find(self, request: Message, profile: Profile, clause: str) -> tuple[str, Subscriber]:
        imsi = imsi_in_user_name(request.get("User-Name"))
        if imsi and (subscriber := self._store.subscriber(profile, imsi)):
            return imsi, subscriber
        reason = (
            f"IMSI {imsi} is not provisioned" if imsi else f"User-Name {quoted(request.get('User-Name'))} is no IMSI"
        )
        raise Refused(refuse(results.USER_UNKNOWN, reason, clause))

    def _registration_by_sender(self, imsi: str, request: Message) -> Registration | None:
        """Raises Refused if another AAA server holds it."""
        registration = self.registrations.get(imsi)
        if registration and registration.origin.host.lower() != request.get("Origin-Host").lower():
            reason = f"the user is registered by another AAA server, {quoted(registration.origin.host)}"
            decision = refuse(results.IDENTITY_ALREADY_REGISTERED, reason, _REGISTRATION)
            raise Refused(decision, {"3GPP-AAA-Server-Name": registration.origin.host})
        return registration


def _recognise(request: Message) -> Caller:
    """MAR has no emergency AVP, so the priority is the only sign."""
    caller = caller_in(request)
    caller.learn(emergency=doic.priority_of(request) == epc.EMERGENCY_PRIORITY)
    return caller


def _opens(name: str, request: Message) -> bool:
    return name == "MAR" and request.group("SIP-Auth-Data-Item").get("SIP-Authorization") is None


def _not_registered() -> Refused:
    return Refused(refuse(results.IDENTITY_NOT_REGISTERED, "no AAA server has registered the user", _REGISTRATION))


def _update_pgw(registration: Registration, request: Message, subscribed: tuple[str, ...]) -> Decision:
    """A request without MIP6-Agent-Info removes the identity."""
    pgw = epc.known_agent_info(request.group("MIP6-Agent-Info"))
    verb = "stored" if pgw else "removed"
    if epc.is_emergency(request):
        registration.emergency_pgw = pgw
        return accept(f"{verb} the PGW in use for emergency services", "TS 23.402 7.2.5")
    named = request.get("Service-Selection")
    apn = apn_name(
        dict(enumerate(subscribed, 1)).get(request.get("Context-Identifier"), "") if named is None else named
    )
    if apn not in subscribed:
        if WILDCARD_APN in subscribed:
            return accept(f"no PGW is kept for APN {quoted(apn)}, which only the wildcard covers", _REGISTRATION)
        raise Refused(refuse(results.UNABLE_TO_COMPLY, f"APN {quoted(apn)} is not subscribed", _REGISTRATION))
    others = [entry for entry in registration.pgws if entry[0] != apn]
    registration.pgws = one_copy((*others, (apn, pgw)) if pgw else tuple(others))
    return accept(f"{verb} the PGW of APN {apn}", _REGISTRATION)

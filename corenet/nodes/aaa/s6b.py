"""S6b: the AAA server's answers to a PGW (TS 29.273 9.1.2)."""

from collections.abc import Iterator, Sequence
from functools import partial

from corenet.journal import Caller, Trace
from corenet.nodes.aaa.s6b_sessions import S6bSession
from corenet.nodes.aaa.sessions import AccessSession, apn_configuration_avps
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swx import Registration
from corenet.nodes.callers import caller_in
from corenet.nodes.stale_sessions import ClientSession
from corenet.policy.access import subscribed_apn
from corenet.policy.congestion import Shed
from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.policy.emergency import CallerKind, decide_emergency
from corenet.policy.timed_out_requests import is_timed_out
from corenet.profile import Profile
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.epc import ApnConfiguration, PgwInUse
from corenet.protocols.diameter.features import (
    S6B_PCSCF_RESTORATION,
    SWX_EMERGENCY_CONTINUITY,
    features_in,
    supported_features,
)
from corenet.protocols.diameter.grammar import missing_avp
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.identity import apn_name, device_key, imsi_in_user_name, parse_nai
from corenet.runtime.limits import has_room
from corenet.runtime.text import quoted
from corenet.transport.diameter import Origin, Service
from corenet.transport.diameter.answers import refusal_for
from corenet.transport.dispatcher import Handler

_CLAUSE, _UPDATE, _EMERGENCY = "TS 29.273 9.1.2.2.3", "TS 29.273 9.1.2.5.2", "TS 23.402 7.2.5"
_FEATURES = supported_features(S6B_PCSCF_RESTORATION)
_RESTORATION = {"RAR-Flags": names_in("RAR-Flags").PCSCF_RESTORATION, "Supported-Features": _FEATURES}
_GATEWAYS_OWN_DOING = (epc.TerminationCause.LOGOUT, epc.TerminationCause.SERVICE_NOT_PROVIDED)
_NO_CHECK = accept("the caller was admitted for an emergency, so no subscription is checked", _CLAUSE)


class S6b:
    """Authorizes a PGW's PDN connections against the user's access sessions, and ends them on STR."""

    def __init__(self, aaa: AaaState) -> None:
        self._aaa, self.sessions = aaa, aaa.s6b_sessions
        handlers: dict[str, Handler[Message]] = {"AAR": self._authorize, "STR": self._terminate}
        aaa.diameter.offer(Service("S6b", handlers, self._recognise, reporter=aaa.s6b_reporter))

    def client_sessions(self) -> Iterator[ClientSession]:
        return ((session.origin, partial(self._lose, session)) for session in self.sessions)

    def follow_profile(self, user: Registration) -> None:
        """Sends RAR after a profile push. Where the APN is gone, the gateway first gets time to release it."""
        for session in self.sessions.named(user.s6b_sessions):
            if not session.emergency:
                try:
                    _configuration(session.access, user, session.apn, self._aaa.store.profile, _UPDATE)
                except Refused:
                    self.sessions.reauthorize(session, {}, self._aaa.grace)
                else:
                    self.sessions.reauthorize(session, {})

    def restore_pcscf(self, user: Registration) -> int:
        """Asks the user's PGWs for P-CSCF restoration, and returns the number of RARs (TS 29.273 8.1.2.3.3)."""
        apns, sessions = self._aaa.store.profile.apns, self.sessions.named(user.s6b_sessions)
        able = [session for session in sessions if session.features & S6B_PCSCF_RESTORATION and not session.emergency]
        of_ims = [session for session in able if session.apn not in apns or apns[session.apn].pcscf]
        for session in of_ims:
            self.sessions.reauthorize(session, _RESTORATION)
        return len(of_ims)

    def _recognise(self, request: Message) -> Caller:
        session = self.sessions.get(request.get("Session-Id"))
        return session.caller if session else caller_in(request)

    async def _authorize(self, request: Message, trace: Trace) -> AvpValues:
        profile, user_name = self._aaa.store.profile, request.get("User-Name")
        if user_name is None:
            raise refusal_for(missing_avp("User-Name", self._aaa.environment.dictionary, "TS 29.273 9.1.2.2.1"))
        apn, pgw = apn_name(request.get("Service-Selection", "")) or None, PgwInUse.read(request)
        known = self.sessions.get(request.get("Session-Id"))
        if known and not pgw.identity and apn in (None, known.apn) and known.is_for(user_name):
            return self._authorize_again(known, request, trace)

        emergency = epc.is_emergency(request) or apn == profile.emergency.apn
        candidates = self._access_sessions(user_name)
        if not candidates:
            raise await self._without_access_session(user_name, trace.caller, emergency)
        imei = epc.read_terminal_information(request.group("Terminal-Information"))
        if await self._is_from_a_claimant(candidates, imei, emergency):
            raise _claimed(candidates[0].imsi or "")
        if not (candidates := [session for session in candidates if not session.has_ended]):
            raise _rejected("the user's access session has ended meanwhile")
        trace.caller.learn(candidates[0].imsi, candidates[0].imei, emergency)
        limit = self._aaa.environment.limits.sessions
        if not has_room(len(self.sessions), limit, emergency):
            raise Shed(refuse(results.TOO_BUSY, f"the AAA server already holds {limit} S6b sessions", "RFC 7683 8"))
        if emergency:
            (access, decision), configuration = self._for_emergency(candidates, profile), None
            apn = apn or profile.emergency.apn
        else:
            access = _for_apn(candidates, apn)
            configuration = _configuration(access, access.registration, apn or access.apn, profile, _CLAUSE)
            apn = apn or access.apn or configuration.name
            decision = accept(f"the subscriber is authorized for APN {apn}", _CLAUSE)

        session = S6bSession(
            request.get("Session-Id"),
            trace.caller,
            Origin.of(request, trace),
            access,
            access.user_name,
            apn,
            emergency,
            features_in(request),
            request.get("Origination-Time-Stamp"),
        )
        self._check_late_request(request, session)
        if known:
            self.sessions.remove(known)
        self.sessions.add(session)
        if not access.is_aborted:
            access.cancel_follow_up()
        if pgw.identity:
            await self._store_pgw(session, pgw._replace(apn=apn), configuration)
        trace.decide(decision)
        return self._answer(session, request, configuration)

    def _authorize_again(self, session: S6bSession, request: Message, trace: Trace) -> AvpValues:
        if session.emergency:
            trace.decide(_NO_CHECK)
            return self._answer(session, request, None)
        profile = self._aaa.store.profile
        configuration = _configuration(session.access, session.registration, session.apn, profile, _UPDATE)
        trace.decide(accept(f"the subscriber is still authorized for APN {session.apn}", _UPDATE))
        return self._answer(session, request, configuration)

    def _answer(self, session: S6bSession, request: Message, configuration: ApnConfiguration | None) -> AvpValues:
        profile = self._aaa.store.profile
        if configuration and (configuration.pgw or configuration.specific):
            configuration = configuration._replace(pgw=None, pgw_plmn=None, specific=())
        return {
            "MIP6-Feature-Vector": epc.granted_mobility(request.get("MIP6-Feature-Vector")),
            "Session-Timeout": session.access.timeout(profile, session.emergency),
            "APN-Configuration": configuration and apn_configuration_avps(configuration, session.apn, profile),
            "Supported-Features": _FEATURES,
        }

    async def _store_pgw(self, session: S6bSession, pgw: PgwInUse, configuration: ApnConfiguration | None) -> None:
        """Stores the PGW's identity in the HSS. Raises Refused, but an emergency goes on whatever the HSS answers."""
        user = session.registration
        if user is None or (configuration and configuration.pgw and configuration.pgw_is_static):
            return
        avps = pgw.avps()
        if session.emergency:
            is_agreed = user.features & SWX_EMERGENCY_CONTINUITY and self._aaa.store.profile.emergency.store_pgw_in_hss
            if session.access.roaming or not is_agreed:
                return
            avps |= {"Service-Selection": None, "Emergency-Services": epc.EMERGENCY_INDICATION}
        session.is_stored_in_hss = not session.emergency
        try:
            await self._aaa.hss.update_pgw(user, avps, session.caller, session.emergency, _CLAUSE)
        except Refused as refusal:
            if not session.emergency:
                self.sessions.remove(session)
                reason = f"the PGW's identity was not stored: {refusal.decision.reason}"
                raise _rejected(reason, "TS 29.273 9.1.2.2.1") from None

    def _terminate(self, request: Message, trace: Trace) -> AvpValues:
        session_id = request.get("Session-Id")
        session = self.sessions.get(session_id)
        if session is None and self.sessions.aborted.pop(session_id):
            return {}
        if session is None or not session.is_for(request.get("User-Name")):
            reason = f"no S6b session{' of this user' * bool(session)} has the Session-Id {quoted(session_id)}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "TS 29.273 9.1.2.3.3"))
        self.sessions.remove(session)
        if request.get("Termination-Cause") not in _GATEWAYS_OWN_DOING:
            self._expect_end_of(session.access, "its PDN connection has ended, and the gateway has sent no STR")
        return {}

    def _lose(self, session: S6bSession, reason: str) -> None:
        if self.sessions.remove(session):
            self._expect_end_of(session.access, f"the PGW's session has ended: {reason}")

    def _expect_end_of(self, access: AccessSession, reason: str) -> None:
        """Aborts an access session that has lost its last connection, unless the gateway ends it in time.

        In MCM a UE stays attached all the same.
        """
        if not (access.has_ended or access.s6b_sessions or access.is_aborted or access.mode == "mcm"):
            self._aaa.follow_up(access, partial(self._aaa.abort, access, reason))

    def _check_late_request(self, request: Message, new: S6bSession) -> None:
        if new.originated is None:
            return
        if is_timed_out(new.originated, request.get("Maximum-Wait-Time"), self._aaa.environment.clock.wall()):
            raise Refused(refuse(results.TIMED_OUT_REQUEST, "the gateway has given up on the request", _CLAUSE))
        user = new.access.registration
        for other in self.sessions.named(user.s6b_sessions if user else new.access.s6b_sessions):
            collides = other.apn == new.apn and other.origin.host.lower() != new.origin.host.lower()
            if collides and (other.originated or 0) > new.originated:
                reason = "another PGW's session for this APN has a later Origination-Time-Stamp"
                raise Refused(refuse(results.LATE_OVERLAPPING_REQUEST, reason, _CLAUSE))

    def _access_sessions(self, user_name: str) -> Sequence[AccessSession]:
        imei, sessions = parse_nai(user_name).imei, self._aaa.sessions
        return sessions.of_unauthenticated(imei) if imei else sessions.of_user(imsi_in_user_name(user_name) or "")

    async def _is_from_a_claimant(self, owners: Sequence[AccessSession], imei: str | None, emergency: bool) -> bool:
        """Whether a request in a subscriber's name is for an unauthenticated caller, whose gateway left UIMSI out."""
        if not owners[0].authenticated:
            return False
        sessions, cluster = self._aaa.sessions, self._aaa.cluster
        # A session whose IMEI is not known, and that has no connection yet, may be of any device.
        is_any_device = any(not (owner.imei or owner.s6b_sessions) for owner in owners)
        if imei and not is_any_device and all(device_key(owner.imei) != device_key(imei) for owner in owners):
            is_other_device = all(owner.imei for owner in owners)
            return bool(sessions.of_unauthenticated(imei)) or (
                cluster is not None and is_other_device and await cluster.is_held_elsewhere(device_key(imei))
            )
        # The IMEI does not tell. In doubt it is the subscriber, unless that has its emergency connection already.
        claims = sessions.claiming(owners[0].imsi or "") if emergency else ()
        if all(claim.s6b_sessions or (imei and device_key(claim.imei) != device_key(imei)) for claim in claims):
            return False
        connections = self.sessions.named(session_id for owner in owners for session_id in owner.s6b_sessions)
        is_waiting = any(owner.emergency and not owner.s6b_sessions for owner in owners)
        return not is_waiting and any(connection.emergency for connection in connections)

    async def _without_access_session(self, user_name: str, caller: Caller, emergency: bool) -> Refused:
        imsi, imei, hss = imsi_in_user_name(user_name), parse_nai(user_name).imei, self._aaa.hss
        if imsi is None:
            who = f"no unauthenticated caller with IMEI {imei}" if imei else f"no user {quoted(user_name)}"
            return Refused(refuse(results.USER_UNKNOWN, f"{who} has been authorized by this AAA server", _CLAUSE))
        if self._aaa.sessions.claiming(imsi):
            return _claimed(imsi)
        refusal = None if hss.subscription_of(imsi) else await hss.look_up(imsi, caller, emergency, _CLAUSE)
        return refusal or _rejected(f"IMSI {imsi} has no session on SWm or STa; authorize the user there first")

    def _for_emergency(self, candidates: Sequence[AccessSession], profile: Profile) -> tuple[AccessSession, Decision]:
        if admitted := next((session for session in candidates if session.emergency), None):
            return admitted, _NO_CHECK
        # Some gateways name their default APN to the AAA server, whatever the UE asked for.
        ordinary = candidates[0]
        if all(session.mode in ("tscm", "scm") for session in candidates):
            reason = "on a trusted WLAN, only a UE in MCM can add an emergency connection to an ordinary attach"
            raise _rejected(reason, "TS 23.402 16.2.1a")
        return ordinary, decide_emergency(profile.emergency.case, CallerKind.VALID, bool(ordinary.imei)).enforce()


def _for_apn(candidates: Sequence[AccessSession], apn: str | None) -> AccessSession:
    usable = [session for session in candidates if session.services.epc and not session.emergency]
    if not usable:
        purpose = "an emergency" if candidates[0].emergency else "NSWO"
        raise _rejected(f"the caller was admitted for {purpose} only, not for APN {quoted(apn or '')}")
    return max(usable, key=lambda session: (session.apn in (apn, None), not session.s6b_sessions))


def _configuration(
    access: AccessSession, user: Registration | None, apn: str | None, profile: Profile, clause: str
) -> ApnConfiguration:
    """The subscribed configuration of the APN, if the user may use it on this access. Raises Refused."""
    subscription = user.subscription if user else None
    if subscription is None:
        raise _rejected("the HSS has deregistered the user", clause)
    if subscription.access_barred or subscription.apns_disabled or not access.services.epc:
        raise _rejected("the subscriber may not use its APNs on this access", clause)
    try:
        return subscribed_apn(subscription, apn, profile.emergency.apn, clause)
    except Refused as refusal:
        raise _rejected(refusal.decision.reason, clause) from None


def _claimed(imsi: str) -> Refused:
    reason = f"IMSI {imsi} was admitted without authentication, so its IMEI identifies it: set UIMSI and send MEI"
    return Refused(refuse(results.USER_UNKNOWN, reason, _EMERGENCY))


def _rejected(reason: str, clause: str = _CLAUSE) -> Refused:
    return Refused(refuse(results.AUTHORIZATION_REJECTED, reason, clause))

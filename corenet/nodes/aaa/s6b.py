"""S6b: the AAA server's side towards a PGW (TS 29.273 9.1.2)."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from corenet.identity import apn_name, imsi_in_user_name, parse_nai
from corenet.journal import Caller, Trace
from corenet.limits import has_room
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.callers import caller_in
from corenet.nodes.orphans import Held
from corenet.policy.access import subscribed_apn
from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.policy.emergency import Standing, decide_emergency
from corenet.policy.lateness import is_timed_out
from corenet.profile import Profile
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.grammar import missing_avp
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.text import quoted
from corenet.transport.diameter import Origin, Service
from corenet.transport.diameter.answers import refusal_for

_CLAUSE, _EMERGENCY = "TS 29.273 9.1.2.2", "TS 23.402 7.2.5"
_RESTORATION = names_in("RAR-Flags").PCSCF_RESTORATION
_GATEWAYS_OWN_DOING = (epc.TerminationCause.LOGOUT, epc.TerminationCause.SERVICE_NOT_PROVIDED)


class _PgwEntry(NamedTuple):
    """Where the HSS keeps a PGW's identity. The emergency PGW belongs to no APN."""

    imsi: str
    apn: str | None

    def avps(self) -> AvpValues:
        return {"Service-Selection": self.apn} if self.apn else {"Emergency-Services": epc.EMERGENCY_INDICATION}


class GatewaySession(NamedTuple):
    caller: Caller
    entry: _PgwEntry | None
    origin: Origin
    access: AccessSession
    apn: str | None
    originated: int | None


class S6b:
    def __init__(self, aaa: AaaState) -> None:
        self._aaa = aaa
        self.sessions: dict[str, GatewaySession] = {}
        self._sharing: Counter[_PgwEntry] = Counter()
        handlers = {"AAR": self._authorize, "STR": self._terminate}
        aaa.diameter.offer(Service("S6b", handlers, self._recognise, reporter=aaa.reporter))

    def reset(self) -> None:
        self.sessions.clear()
        self._sharing.clear()

    def held(self) -> Iterator[Held]:
        return ((session.origin, partial(self._lose, session_id)) for session_id, session in self.sessions.items())

    def abort_for(self, access: AccessSession) -> None:
        """Ends the PDN connections that it has authorized (TS 29.273 9.1.2.4)."""
        for session_id in list(access.gateway_sessions):
            self._aaa.environment.tasks.start(self._abort(session_id))

    def abort_unsubscribed(self, access: AccessSession) -> None:
        """In MCM an access session may outlast the APN of one of its connections."""
        profile = self._aaa.store.profile
        for session_id in access.gateway_sessions:
            if (apn := self.sessions[session_id].apn) != profile.emergency.apn:
                try:
                    _for_apn([access], apn, profile)
                except Refused:
                    self._aaa.environment.tasks.start(self._abort(session_id))

    def restore_pcscf_for(self, access: AccessSession) -> None:
        """TS 23.380 5.6."""
        for session_id in () if access.emergency else access.gateway_sessions:
            apn = self._aaa.store.profile.apns.get(self.sessions[session_id].apn or "")
            if apn is None or apn.pcscf:
                flags = {"Re-Auth-Request-Type": epc.ReAuthRequestType.AUTHORIZE_ONLY, "RAR-Flags": _RESTORATION}
                self._ask(session_id, "RAR", flags)

    async def _abort(self, session_id: str) -> None:
        """A PGW that agrees sends STR. For any other, the session is just forgotten."""
        if session_id in self.sessions and not (await self._ask(session_id, "ASR", {})).result.is_success:
            self._remove(session_id)

    def _ask(self, session_id: str, name: str, avps: AvpValues) -> asyncio.Future[Message]:
        session = self.sessions[session_id]
        avps = {"Session-Id": session_id, "User-Name": session.access.user_name, **avps}
        return self._aaa.diameter.request_back(
            session.origin, "S6b", name, avps, session.caller, session.access.emergency
        )

    def _lose(self, session_id: str, reason: str) -> None:
        if session := self._remove(session_id):
            self._expect_end_of(session.access, f"the PGW's session has ended: {reason}")

    def _expect_end_of(self, access: AccessSession, reason: str) -> None:
        """The network has taken its connection away. In MCM a UE stays attached all the same."""
        present = self._aaa.sessions.get(access.session_id)
        if present and not (present.gateway_sessions or present.is_aborted or present.mode == "mcm"):
            grace = self._aaa.environment.limits.termination_time
            self._aaa.follow_up(present, grace, partial(self._aaa.abort, present, reason))

    def _check_lateness(self, request: Message, access: AccessSession, apn: str | None) -> None:
        originated, wall = request.get("Origination-Time-Stamp"), self._aaa.environment.clock.wall()
        if is_timed_out(originated, request.get("Maximum-Wait-Time"), wall):
            raise Refused(refuse(results.TIMED_OUT_REQUEST, "the gateway has given up on the request", _CLAUSE))
        others = (self.sessions[other] for other in access.gateway_sessions) if originated else ()
        if any(other.apn == apn and (other.originated or 0) > originated for other in others):
            reason = "a session for this APN has a later Origination-Time-Stamp"
            raise Refused(refuse(results.LATE_OVERLAPPING_REQUEST, reason, _CLAUSE))

    def _recognise(self, request: Message) -> Caller:
        session = self.sessions.get(request.get("Session-Id"))
        return session.caller if session else caller_in(request)

    async def _authorize(self, request: Message, trace: Trace) -> AvpValues:
        profile, session_id = self._aaa.store.profile, request.get("Session-Id")
        apn = apn_name(request.get("Service-Selection", "")) or None
        emergency = epc.is_emergency(request) or apn == profile.emergency.apn
        candidates = self._access_sessions(request)
        trace.caller.learn(candidates[0].imsi, candidates[0].imei, emergency)
        limit = self._aaa.environment.limits.sessions
        if not has_room(len(self.sessions), limit, emergency):
            raise Refused(
                refuse(results.TOO_BUSY, f"the AAA server already holds {limit} S6b sessions", "RFC 6733 7.1.3")
            )

        configuration, entry = None, None
        if emergency:
            access, decision = self._for_emergency(candidates, profile)
            if access.authenticated and access.imsi and not access.roaming and profile.emergency.store_pgw_in_hss:
                entry = _PgwEntry(access.imsi, None)
        else:
            access, configuration = _for_apn(candidates, apn, profile)
            decision = accept(f"the subscriber is authorized for APN {configuration.name}", _CLAUSE)
            entry = _PgwEntry(access.imsi or "", configuration.name)

        self._check_lateness(request, access, apn)
        pgw = epc.known_agent_info(request.group("MIP6-Agent-Info"))
        self._remove(session_id)
        self._add(
            session_id,
            GatewaySession(
                trace.caller,
                entry if pgw else None,
                Origin.of(request, trace),
                access,
                apn,
                request.get("Origination-Time-Stamp"),
            ),
        )
        if entry and pgw and access.registration:
            try:
                await access.registration.update_pgw(entry.avps() | {"MIP6-Agent-Info": pgw}, trace.caller, emergency)
            except Refused:
                if not emergency:  # a call does not wait on the HSS
                    self._remove(session_id)
                    raise
        trace.decide(decision)
        return {
            "MIP6-Feature-Vector": epc.granted_mobility(request.get("MIP6-Feature-Vector")),
            "APN-Configuration": configuration
            and (configuration._replace(pgw=None) if configuration.pgw else configuration).avps(),
        }

    async def _terminate(self, request: Message, trace: Trace) -> AvpValues:
        """TS 29.273 9.1.2.3."""
        session = self._remove(request.get("Session-Id"))
        if session is None:
            reason = f"no S6b session has the Session-Id {quoted(request.get('Session-Id'))}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        if request.get("Termination-Cause") not in _GATEWAYS_OWN_DOING:
            self._expect_end_of(session.access, "its PDN connection has ended, and the gateway has sent no STR")
        entry = session.entry
        if entry and entry not in self._sharing and request.get("Termination-Cause") != epc.TerminationCause.USER_MOVED:
            holders = (access.registration for access in self._aaa.sessions.of_user(entry.imsi))
            if registration := next(filter(None, holders), None):
                with suppress(Refused):
                    await registration.update_pgw(entry.avps(), trace.caller, emergency=entry.apn is None)
        return {}

    def _access_sessions(self, request: Message) -> Sequence[AccessSession]:
        user_name, sessions = request.get("User-Name"), self._aaa.sessions
        if user_name is None:
            raise refusal_for(missing_avp("User-Name", self._aaa.environment.dictionary, _CLAUSE))
        imsi, imei = imsi_in_user_name(user_name), parse_nai(user_name).imei
        if found := sessions.of_unauthenticated(imei) if imei else sessions.of_user(imsi or ""):
            return found
        if imsi and sessions.claiming(imsi):
            reason = (
                f"IMSI {imsi} was admitted without authentication, so its IMEI identifies it: set UIMSI and send MEI"
            )
            raise Refused(refuse(results.USER_UNKNOWN, reason, _EMERGENCY))
        who = f"no unauthenticated caller with IMEI {imei}" if imei else f"no user {quoted(imsi or user_name)}"
        raise Refused(refuse(results.USER_UNKNOWN, f"{who} has been authorized by this AAA server", _CLAUSE))

    def _for_emergency(self, candidates: Sequence[AccessSession], profile: Profile) -> tuple[AccessSession, Decision]:
        if admitted := next((session for session in candidates if session.emergency), None):
            return admitted, accept(
                "the caller was admitted for an emergency, so no subscription is checked", _EMERGENCY
            )
        # Some gateways name their default APN to the AAA server, whatever the UE asked for.
        ordinary = candidates[0]
        if all(session.mode in ("tscm", "scm") for session in candidates):
            reason = "on a trusted WLAN, only a UE in MCM can add an emergency connection to an ordinary attach"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, "TS 23.402 16.2.1a"))
        if self._aaa.sessions.claiming(ordinary.imsi or ""):
            reason = "an unauthenticated caller claims this IMSI, and its IMEI identifies it: set UIMSI and send MEI"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, _EMERGENCY))
        return ordinary, decide_emergency(profile.emergency.case, Standing.VALID, bool(ordinary.imei)).enforce()

    def _add(self, session_id: str, session: GatewaySession) -> None:
        self.sessions[session_id] = session
        session.access.gateway_sessions.append(session_id)
        if not session.access.is_aborted:
            self._aaa.call_off(session.access)
        if session.entry:
            self._sharing[session.entry] += 1

    def _remove(self, session_id: str) -> GatewaySession | None:
        session = self.sessions.pop(session_id, None)
        if session:
            session.access.gateway_sessions.remove(session_id)
            if not (session.access.gateway_sessions or self._aaa.sessions.is_open(session.access)):
                self._aaa.call_off(session.access)
        if session and session.entry:
            self._sharing[session.entry] -= 1
            if not self._sharing[session.entry]:
                del self._sharing[session.entry]
        return session


def _for_apn(
    candidates: Sequence[AccessSession], apn: str | None, profile: Profile
) -> tuple[AccessSession, ApnConfiguration]:
    usable = [session for session in candidates if session.epc_allowed and not session.emergency]
    access = max(usable, key=lambda session: (session.apn in (apn, None), not session.gateway_sessions), default=None)
    if access is None or access.registration is None:
        purpose = "an emergency" if candidates[0].emergency else "NSWO"
        reason = f"the caller was admitted for {purpose} only, not for APN {quoted(apn or '')}"
        reason = "the HSS has deregistered the user" if access else reason
        raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, _EMERGENCY))
    try:
        return access, subscribed_apn(access.registration.subscription, apn or access.apn, profile.emergency.apn)
    except Refused as refusal:
        raise Refused(refuse(results.AUTHORIZATION_REJECTED, refusal.decision.reason, _CLAUSE)) from None

"""S6b: the AAA server's side towards a PGW (TS 29.273 9.1.2)."""

from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from corenet.identity import apn_name, imsi_in_user_name, parse_nai
from corenet.journal import Caller, Trace
from corenet.limits import has_room
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.callers import caller_in
from corenet.policy.access import subscribed_apn
from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.policy.emergency import Standing, decide_emergency
from corenet.profile import Profile
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.grammar import missing_avp
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.text import quoted
from corenet.transport.diameter import Service
from corenet.transport.diameter.answers import refusal_for

_CLAUSE, _EMERGENCY = "TS 29.273 9.1.2.2", "TS 23.402 7.2.5"


class _PgwEntry(NamedTuple):
    """Where the HSS keeps a PGW's identity. The emergency PGW belongs to no APN."""

    imsi: str
    apn: str | None

    def avps(self) -> AvpValues:
        return {"Service-Selection": self.apn} if self.apn else {"Emergency-Services": epc.EMERGENCY_INDICATION}


class GatewaySession(NamedTuple):
    caller: Caller
    entry: _PgwEntry | None


class S6b:
    def __init__(self, aaa: AaaState) -> None:
        self._aaa = aaa
        self.sessions: dict[str, GatewaySession] = {}
        self._sharing: Counter[_PgwEntry] = Counter()
        aaa.diameter.offer(Service("S6b", {"AAR": self._authorize, "STR": self._terminate}, self._recognise))

    def reset(self) -> None:
        self.sessions.clear()
        self._sharing.clear()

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

        pgw = epc.known_agent_info(request.group("MIP6-Agent-Info"))
        self._remove(session_id)
        self._add(session_id, GatewaySession(trace.caller, entry if pgw else None))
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
            "APN-Configuration": configuration and configuration._replace(pgw=None).avps(),
        }

    async def _terminate(self, request: Message, trace: Trace) -> AvpValues:
        """TS 29.273 9.1.2.3."""
        session = self._remove(request.get("Session-Id"))
        if session is None:
            reason = f"no S6b session has the Session-Id {quoted(request.get('Session-Id'))}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        entry = session.entry
        if entry and entry not in self._sharing and request.get("Termination-Cause") != epc.TerminationCause.USER_MOVED:
            holders = (access.registration for access in self._aaa.sessions.of_subscriber(entry.imsi))
            if registration := next(filter(None, holders), None):
                with suppress(Refused):
                    await registration.update_pgw(entry.avps(), trace.caller, emergency=entry.apn is None)
        return {}

    def _access_sessions(self, request: Message) -> list[AccessSession]:
        user_name, sessions = request.get("User-Name"), self._aaa.sessions
        if user_name is None:
            raise refusal_for(missing_avp("User-Name", self._aaa.environment.dictionary, _CLAUSE))
        imsi, imei = imsi_in_user_name(user_name), parse_nai(user_name).imei
        if found := sessions.of_unauthenticated(imei) if imei else sessions.of_subscriber(imsi or ""):
            return found
        if imsi and sessions.claiming(imsi):
            reason = (
                f"IMSI {imsi} was admitted without authentication, so its IMEI identifies it: set UIMSI and send MEI"
            )
            raise Refused(refuse(results.USER_UNKNOWN, reason, _EMERGENCY))
        who = f"no unauthenticated caller with IMEI {imei}" if imei else f"no user {quoted(imsi or user_name)}"
        raise Refused(refuse(results.USER_UNKNOWN, f"{who} has been authorized by this AAA server", _CLAUSE))

    def _for_emergency(self, candidates: list[AccessSession], profile: Profile) -> tuple[AccessSession, Decision]:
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
        if session.entry:
            self._sharing[session.entry] += 1

    def _remove(self, session_id: str) -> GatewaySession | None:
        session = self.sessions.pop(session_id, None)
        if session and session.entry:
            self._sharing[session.entry] -= 1
            if not self._sharing[session.entry]:
                del self._sharing[session.entry]
        return session


def _for_apn(
    candidates: list[AccessSession], apn: str | None, profile: Profile
) -> tuple[AccessSession, ApnConfiguration]:
    access = next((session for session in candidates if session.epc_allowed and not session.emergency), None)
    if access is None or access.registration is None:
        purpose = "an emergency" if candidates[0].emergency else "NSWO"
        reason = f"the caller was admitted for {purpose} only, not for APN {quoted(apn or '')}"
        raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, _EMERGENCY))
    try:
        return access, subscribed_apn(access.registration.subscription, apn or access.apn, profile.emergency.apn)
    except Refused as refusal:
        raise Refused(refuse(results.AUTHORIZATION_REJECTED, refusal.decision.reason, _CLAUSE)) from None

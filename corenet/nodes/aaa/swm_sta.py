"""SWm and STa: the AAA server's side towards an ePDG and a TWAN (TS 29.273 5.1.2 and 7.1.2)."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

from corenet.journal import Caller, Trace
from corenet.nodes.aaa.attach import Attach
from corenet.nodes.aaa.eap_conversation import EapConversation
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swx import ABOUT_THE_USER
from corenet.nodes.callers import caller_in
from corenet.policy.decision import Decision, Refused, accept, refuse, release
from corenet.protocols.diameter import results
from corenet.protocols.diameter.grammar import missing_avp
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import identity_in
from corenet.protocols.identity import apn_name, is_emergency_nai, parse_nai
from corenet.runtime.text import quoted
from corenet.transport.diameter import Service
from corenet.transport.diameter.answers import explain, refusal_for
from corenet.transport.dispatcher import Handler


class _Clauses(NamedTuple):
    authorization: str
    termination: str


_CLAUSES = {
    "SWm": _Clauses("TS 29.273 7.1.2.2.2", "TS 29.273 7.1.2.3.2"),
    "STa": _Clauses("TS 29.273 5.1.2.3.2", "TS 29.273 5.1.2.4.2"),
}


class AccessInterface:
    """Serves DER, AAR and STR on SWm or on STa. `attach` makes the procedure that conducts an authentication."""

    def __init__(self, aaa: AaaState, name: str, attach: Callable[[AaaState, EapConversation], Attach]) -> None:
        self._aaa, self._name, self._clauses, self._attach = aaa, name, _CLAUSES[name], attach
        handlers: dict[str, Handler[Message]] = {
            "DER": self._authenticate,
            "AAR": self._authorize,
            "STR": self._terminate,
        }
        aaa.diameter.offer(Service(name, handlers, self._recognise, opens=self._opens, reporter=aaa.reporter))

    def _recognise(self, request: Message) -> Caller:
        aaa, session_id, payload = self._aaa, request.get("Session-Id"), request.get("EAP-Payload")
        identity, conversation = identity_in(payload) if payload else None, aaa.conversations.get(session_id)
        known = (
            conversation.trace if conversation else aaa.sessions.get(session_id) or aaa.awaiting_imei.get(session_id)
        )
        if known and not identity and (known.caller.imei or "Terminal-Information" not in request.values):
            return known.caller
        named, text = caller_in(request), identity.decode(errors="replace") if identity else ""
        if identity:
            nai = parse_nai(text)
            named.imsi, named.imei = nai.imsi or named.imsi, nai.imei or named.imei
        if known is None or (identity and named.imsi not in (None, known.caller.imsi or named.imsi)):
            named.emergency = named.emergency or self._is_emergency_otherwise(request, text)
            return named
        known.caller.learn(imei=named.imei)
        return known.caller

    def _is_emergency_otherwise(self, request: Message, identity: str) -> bool:
        """Whether the APN, or on STa the identity, marks an emergency without Emergency-Services."""
        emergency, apn = self._aaa.store.profile.emergency, request.get("Service-Selection")
        names_apn = emergency.recognise_by_apn and apn is not None and apn_name(apn) == emergency.apn
        return names_apn or (self._name == "STa" and is_emergency_nai(identity))

    def _opens(self, name: str, request: Message) -> bool:
        session_id = request.get("Session-Id")
        return name == "DER" and not (self._aaa.conversations.get(session_id) or self._aaa.sessions.get(session_id))

    def _authenticate(self, request: Message, trace: Trace) -> AvpValues | Awaitable[AvpValues]:
        session_id = request.get("Session-Id")
        conversation = self._aaa.conversations.get(session_id)
        if request.get("EAP-Payload") is None and not (conversation and conversation.awaits_gateway):
            raise refusal_for(missing_avp("EAP-Payload", self._aaa.environment.dictionary, "TS 29.273 5.2.2.1.1"))
        if conversation and not conversation.is_restarted_by(request):
            return conversation.resume(request, trace)
        return self._aaa.conversations.start(session_id, self._run_attach, request, trace)

    async def _run_attach(self, conversation: EapConversation) -> AvpValues:
        return await self._attach(self._aaa, conversation).run()

    async def _authorize(self, request: Message, trace: Trace) -> AvpValues:
        aaa, clause = self._aaa, self._clauses.authorization
        session = self._session_of(request, results.USER_UNKNOWN, clause)
        if session.emergency:
            trace.decide(accept("an emergency session does not depend on the subscription", "TS 23.402 4.5.7.2.1"))
        else:
            try:
                await self._check_again(session)
            except Refused as refusal:
                raise self._after_refusal(session, refusal.decision) from None
            on_apn = f" for APN {session.apn}" * (session.use is None)
            trace.decide(accept(f"still authorized{on_apn}", clause))
        avps = session.profile_avps(aaa.store.profile)
        if session.use is None:  # the tables of the two answers differ in these
            avps |= {"User-Name": session.user_name, "Emergency-Info": None}
        return avps | {"Session-Timeout": aaa.start_timeout(session, aaa.store.profile)}

    async def _check_again(self, session: AccessSession) -> None:
        """Re-authorizes against the HSS's profile; if the HSS cannot say, against the stored one. Raises Refused."""
        clause = self._clauses.authorization
        try:
            if session.registration:
                await self._aaa.hss.download(session.registration, session.caller, False, clause)
        except Refused as refusal:
            if refusal.decision.code in ABOUT_THE_USER:
                raise
        if session.subscription is None:
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, "the HSS has deregistered the user", clause))
        session.reauthorize(session.subscription, self._aaa.store.profile.emergency.apn)

    def _after_refusal(self, session: AccessSession, decision: Decision) -> Refused:
        """Makes the refusal of an AAR. On SWm that ends the session; a TWAN is to detach the user, and send STR."""
        if session.use and not session.has_ended:
            self._aaa.follow_up(session, partial(self._aaa.abort, session, decision.reason))
        elif not session.has_ended:
            self._aaa.end_locally(session)
        keeps_code = session.use and decision.code == results.RAT_TYPE_NOT_ALLOWED
        code = results.RAT_TYPE_NOT_ALLOWED if keeps_code else results.AUTHORIZATION_REJECTED
        return Refused(refuse(code, decision.reason, self._clauses.authorization))

    async def _terminate(self, request: Message, trace: Trace) -> AvpValues:
        """Serves an STR, which also ends an authentication that is under way."""
        aaa, session_id, clause = self._aaa, request.get("Session-Id"), self._clauses.termination
        is_unfinished = aaa.conversations.get(session_id) or aaa.awaiting_imei.get(session_id)
        if aaa.sessions.get(session_id) or not is_unfinished:
            self._session_of(request, results.UNKNOWN_SESSION_ID, clause)
        aaa.conversations.abort(session_id)
        aaa.awaiting_imei.pop(session_id)
        trace.decide(release("the gateway ended the session", clause))
        if deregistration := aaa.end(aaa.sessions.get(session_id)):
            answer = await deregistration
            if self._name == "STa" and not answer.succeeded:
                reason = f"the session has ended, but the user is not deregistered: {explain(answer, 'HSS')}"
                raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, clause))
        return {}

    def _session_of(self, request: Message, otherwise: results.Result, clause: str) -> AccessSession:
        session_id = request.get("Session-Id")
        session = self._aaa.sessions.get(session_id)
        if session is None or session.interface != self._name:
            reason = f"no authorized {self._name} session has the Session-Id {quoted(session_id)}"
        elif not session.is_for(request.get("User-Name")):
            reason = f"the session {quoted(session_id)} is not that of {quoted(request.get('User-Name'))}"
        else:
            return session
        raise Refused(refuse(otherwise, reason, clause))

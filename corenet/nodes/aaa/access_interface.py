"""SWm and STa: the AAA server's side towards an ePDG and a TWAN (TS 29.273 5.1.2 and 7.1.2)."""

from collections.abc import Awaitable, Callable
from functools import partial

from corenet.identity import apn_name, is_emergency_nai, parse_nai
from corenet.journal import Caller, Trace
from corenet.nodes.aaa.attach import Attach
from corenet.nodes.aaa.conversation import Conversation
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.callers import caller_in
from corenet.policy.decision import Refused, accept, refuse, release
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.grammar import missing_avp
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import identity_in
from corenet.text import quoted
from corenet.transport.diameter import Service
from corenet.transport.diameter.answers import refusal_for
from corenet.transport.work import Handler


class AccessInterface:
    def __init__(
        self, aaa: AaaState, name: str, clause: str, attach: Callable[[AaaState, Conversation], Attach]
    ) -> None:
        self._aaa, self._name, self._clause, self._attach = aaa, name, clause, attach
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
        """Without Emergency-Services."""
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

    async def _run_attach(self, conversation: Conversation) -> AvpValues:
        return await self._attach(self._aaa, conversation).run()

    async def _authorize(self, request: Message, trace: Trace) -> AvpValues:
        session = self._session_of(request)
        registration = session.registration
        if registration is None and not session.emergency:
            raise Refused(
                refuse(results.AUTHORIZATION_REJECTED, "the HSS has deregistered the user", f"{self._clause}.2")
            )
        if session.emergency:
            trace.decide(accept("an emergency session does not depend on the subscription", "TS 23.402 4.5.7.2.1"))
        else:
            await self._check_again(session)
            trace.decide(
                accept(f"still authorized{f' for APN {session.apn}' * bool(session.apn)}", f"{self._clause}.2")
            )
        msisdn = registration.subscription.msisdn if registration else None
        return {
            "User-Name": request.get("User-Name"),
            **session.apn_avps(),
            "Session-Timeout": self._aaa.start_timeout(session, self._aaa.store.profile),
            "Subscription-Id": epc.subscription_id(epc.SubscriptionIdType.END_USER_E164, msisdn),
        }

    async def _check_again(self, session: AccessSession) -> None:
        assert session.registration is not None
        await session.registration.refresh()
        try:
            if session.registration:
                session.check_subscription(self._aaa.store.profile.emergency.apn)
        except Refused as refusal:
            grace = self._aaa.environment.limits.termination_time
            if self._aaa.sessions.is_open(session):
                self._aaa.follow_up(session, grace, partial(self._aaa.abort, session, refusal.decision.reason))
            raise

    async def _terminate(self, request: Message, trace: Trace) -> AvpValues:
        """It also ends an authentication that is under way."""
        session_id = request.get("Session-Id")
        unfinished = self._aaa.conversations.abort(session_id) | bool(self._aaa.awaiting_imei.pop(session_id))
        session = self._aaa.sessions.get(session_id) if unfinished else self._session_of(request)
        trace.decide(release("the gateway ended the session", f"{self._clause}.3"))
        if deregistration := self._aaa.end(session):
            await deregistration
        return {}

    def _session_of(self, request: Message) -> AccessSession:
        session = self._aaa.sessions.get(request.get("Session-Id"))
        if session is None or session.interface != self._name:
            reason = f"no authorized {self._name} session has the Session-Id {quoted(request.get('Session-Id'))}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        return session

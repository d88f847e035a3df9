"""SWm: the AAA server's side towards an ePDG (TS 29.273 7.1.2)."""

from collections.abc import Awaitable

from corenet.identity import parse_nai
from corenet.journal import Caller, Trace
from corenet.nodes.aaa.conversation import Conversation
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swm_attach import AwaitingImei, SwmAttach
from corenet.nodes.callers import caller_in
from corenet.policy.access import check_subscription, subscribed_apn
from corenet.policy.decision import Refused, accept, refuse, release
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import identity_in
from corenet.tables import RecentTable
from corenet.text import quoted
from corenet.transport.diameter import Service
from corenet.transport.work import Handler


class Swm:
    def __init__(self, aaa: AaaState) -> None:
        self._aaa = aaa
        limits = aaa.environment.limits
        self._awaiting_imei: RecentTable[str, AwaitingImei] = RecentTable(
            aaa.environment.clock.now, limits.unfinished_authentications, limits.eap_round_timeout
        )
        handlers: dict[str, Handler[Message]] = {
            "DER": self._authenticate,
            "AAR": self._authorize,
            "STR": self._terminate,
        }
        aaa.diameter.offer(Service("SWm", handlers, self._recognise))

    def reset(self) -> None:
        self._awaiting_imei.clear()

    def _recognise(self, request: Message) -> Caller:
        session_id, named = request.get("Session-Id"), caller_in(request)
        if identity := identity_in(request.get("EAP-Payload", b"")):
            nai = parse_nai(identity.decode(errors="replace"))
            named.imsi, named.imei = nai.imsi or named.imsi, nai.imei or named.imei
        conversation = self._aaa.conversations.get(session_id)
        known = (
            conversation.trace
            if conversation
            else self._aaa.sessions.get(session_id) or self._awaiting_imei.get(session_id)
        )
        if known is None or (identity and named.imsi not in (None, known.caller.imsi or named.imsi)):
            return named
        known.caller.learn(imei=named.imei)
        return known.caller

    def _authenticate(self, request: Message, trace: Trace) -> Awaitable[AvpValues]:
        session_id = request.get("Session-Id")
        conversation = self._aaa.conversations.get(session_id)
        if conversation and not conversation.is_restarted_by(request):
            return conversation.resume(request, trace)
        return self._aaa.conversations.start(session_id, self._attach, request, trace)

    async def _attach(self, conversation: Conversation) -> AvpValues:
        return await SwmAttach(self._aaa, self._awaiting_imei, conversation).run()

    async def _authorize(self, request: Message, trace: Trace) -> AvpValues:
        """TS 29.273 7.1.2.2."""
        session = self._session_of(request)
        registration = session.registration
        if session.emergency or registration is None:
            trace.decide(accept("an emergency session does not depend on the subscription", "TS 23.402 4.5.7.2.1"))
        else:
            await registration.refresh()
            check_subscription(registration.subscription, session.rat, None).enforce()
            emergency_apn = self._aaa.store.profile.emergency.apn
            session.apn_configuration = subscribed_apn(registration.subscription, session.apn, emergency_apn)
            trace.decide(accept(f"still authorized for APN {session.apn}", "TS 29.273 7.1.2.2"))
        msisdn = registration.subscription.msisdn if registration else None
        return {
            "User-Name": request.get("User-Name"),
            "APN-Configuration": session.apn_configuration and session.apn_configuration.avps(),
            "Subscription-Id": epc.subscription_id(epc.SubscriptionIdType.END_USER_E164, msisdn),
        }

    async def _terminate(self, request: Message, trace: Trace) -> AvpValues:
        """TS 29.273 7.1.2.3. It also ends an authentication that is under way."""
        session_id = request.get("Session-Id")
        unfinished = self._aaa.conversations.abort(session_id) | bool(self._awaiting_imei.pop(session_id))
        session = self._aaa.sessions.get(session_id) if unfinished else self._session_of(request)
        trace.decide(release("the ePDG ended the session", "TS 29.273 7.1.2.3"))
        if deregistration := self._aaa.end(session):
            await deregistration
        return {}

    def _session_of(self, request: Message) -> AccessSession:
        session = self._aaa.sessions.get(request.get("Session-Id"))
        if session is None:
            reason = f"no authorized session has the Session-Id {quoted(request.get('Session-Id'))}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        return session

"""The AAA proxy as a node: it decides for each request whether the home network or this AAA server serves it."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from corenet.journal import Caller, Trace
from corenet.nodes.aaa.proxy.authentication import Authentication
from corenet.nodes.aaa.proxy.forwarding import Forwarder
from corenet.nodes.aaa.proxy.realms import addressed_realm, realms_of_user
from corenet.nodes.aaa.proxy.sessions import ProxiedSession, ProxiedSessions
from corenet.nodes.aaa.proxying import to_client
from corenet.nodes.aaa.state import AaaState
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import identity_in
from corenet.protocols.identity import NaiKind, parse_nai
from corenet.transport.diameter import Origin
from corenet.transport.diameter.answers import Verbatim
from corenet.transport.diameter.router import Route
from corenet.transport.dispatcher import Handler, outcome_of


class Proxy:
    """Stands before the AAA server's handlers on SWm, STa and S6b, and forwards the requests of roamers."""

    def __init__(self, aaa: AaaState, routes: Callable[[], Sequence[Route]]) -> None:
        self._aaa, self._forwarder = aaa, Forwarder(aaa.diameter, routes)
        self.sessions = ProxiedSessions(aaa.environment)
        self._authentication = Authentication(aaa, self._forwarder, self.sessions)
        for service in list(aaa.diameter.server.services.values()):
            if service.application in ("SWm", "STa", "S6b"):
                handlers: dict[str, Handler[Message]] = {"ASR": self._from_home, "RAR": self._from_home}
                handlers |= {name: partial(self._from_client, own) for name, own in service.handlers.items()}
                recognise = partial(self._recognise, service.recognise)
                aaa.diameter.offer(replace(service, handlers=handlers, recognise=recognise))

    def reset(self) -> None:
        self.sessions.clear()

    def _recognise(self, otherwise: Callable[[Message], Caller], request: Message) -> Caller:
        session = self.sessions.get(request.get("Session-Id"))
        return session.caller if session else otherwise(request)

    def _from_client(self, own: Handler[Message], request: Message, trace: Trace) -> AvpValues | Awaitable[AvpValues]:
        session_id, client = request.get("Session-Id"), Origin.of(request, trace)
        if session := self.sessions.get(session_id):
            session.client = client
        elif realm := self._home_realm(request, trace):
            session = ProxiedSession(session_id, realm, client, trace.caller)
        else:
            return own(request, trace)
        if trace.message == "DER":
            return self._authenticate(own, session, request, trace)
        return self._forward(session, request, trace)

    def _home_realm(self, request: Message, trace: Trace) -> str | None:
        """The realm to forward a request to, or None if it is served here."""
        aaa = self._aaa
        if aaa.knows(session_id := request.get("Session-Id")) or aaa.awaiting_imei.get(session_id):
            return None
        identity = identity_in(request.get("EAP-Payload", b""))
        user = identity.decode(errors="replace") if identity else request.get("User-Name", "")
        nai = parse_nai(user)
        if nai.kind in (NaiKind.IMEI, NaiKind.MAC):
            is_ours = trace.interface != "S6b" or aaa.sessions.of_unauthenticated(nai.imei or "")
            return None if is_ours else self.sessions.home_of(user)
        if realm := addressed_realm(request, aaa.diameter.realm):
            return realm
        if trace.interface == "S6b" and (realm := self.sessions.home_of(user)):
            return realm
        # The HSS here may hold a foreign IMSI for which no home link is given.
        realms = realms_of_user(user, aaa.diameter.realm, aaa.store.profile.plmn.value)
        return next(chain(filter(self._forwarder.names, realms), filter(self._forwarder.may_reach, realms)), None)

    async def _authenticate(
        self, own: Handler[Message], session: ProxiedSession, request: Message, trace: Trace
    ) -> AvpValues:
        answer = await self._authentication.forward(session, request, trace)
        return Verbatim(answer) if answer else await outcome_of(own, request, trace)

    async def _forward(self, session: ProxiedSession, request: Message, trace: Trace) -> AvpValues:
        if trace.message == "STR":
            self.sessions.end(session.session_id)
        answer = await self._forwarder.to_home(session, request, trace, {})
        if trace.message == "AAR" and answer.succeeded:
            self.sessions.authorize(session)
        elif trace.interface == "SWm" and answer.result == results.AUTHORIZATION_REJECTED:  # TS 29.273 7.1.2.2.3
            self.sessions.end(session.session_id)
        return Verbatim(answer)

    async def _from_home(self, request: Message, trace: Trace) -> AvpValues:
        session = self.sessions.get(request.get("Session-Id"))
        if not self._forwarder.is_from_home(trace):
            reason = f"{trace.message} is taken only from a peer that --connect home names"
            raise Refused(refuse(results.COMMAND_UNSUPPORTED, reason, "RFC 6733 7.1.3"))
        if session is None:
            reason = "no session with that Session-Id was forwarded by this proxy"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        answer = await to_client(self._aaa.diameter, session.client, request, trace)
        no_str_follows = trace.message == "ASR" and request.get("Auth-Session-State")  # NO_STATE_MAINTAINED
        if no_str_follows or answer.result == results.UNKNOWN_SESSION_ID:
            self.sessions.end(session.session_id)
        return Verbatim(answer)

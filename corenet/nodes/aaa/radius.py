"""EAP over RADIUS (RFC 3579), translated to the DERs that the rest of the AAA server conducts (RFC 4072 6)."""

import re
import socket
from collections.abc import Awaitable
from functools import partial

from corenet.journal import Caller, Trace
from corenet.nodes.aaa.eap_conversation import EapConversation
from corenet.nodes.aaa.radius_sessions import RadiusSessions
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.sta_attach import StaAttach
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swm_attach import SwmAttach
from corenet.policy.decision import Outcome, Refused, accept, refuse, release
from corenet.protocols import radius
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import REQUEST, AvpValues, Message
from corenet.protocols.eap.packet import identity_in
from corenet.protocols.identity import is_emergency_nai, parse_nai
from corenet.protocols.radius import Accounting, Packet, PortType
from corenet.transport.dispatcher import Values
from corenet.transport.radius import RadiusServer, Request

_ACCESS_POINT = re.compile(r"(?:[0-9a-f]{2}[-:]?){6}:(?P<ssid>.+)", re.IGNORECASE)  # RFC 3580 3.20


class RadiusInterface:
    """Serves RADIUS authentication and accounting. A session's id travels in State, and afterwards in Class."""

    def __init__(self, aaa: AaaState, sockets: list[socket.socket]) -> None:
        self._aaa, environment = aaa, aaa.environment
        self._radius_sessions = RadiusSessions(aaa.sessions, environment.limits.sessions)
        self.server = RadiusServer(
            environment, sockets, lambda host: aaa.store.profile.radius.secret_for(host), self._recognise, self._serve
        )

    def reset(self) -> None:
        self._radius_sessions.clear()

    def _recognise(self, packet: Packet, client: str) -> Caller:
        if conversation := self._aaa.conversations.get(_session_id(client, packet.get("State", b""))):
            return conversation.trace.caller
        if packet.name == "Accounting-Request" and (session := self._session_of(packet, client)):
            return session.caller
        nai = parse_nai(_identity_in(packet))
        return Caller(nai.imsi, nai.imei, _is_emergency(packet, self._aaa.store.profile.emergency.apn))

    def _serve(self, request: Request, trace: Trace) -> Values | Awaitable[Values]:
        if request.packet.name == "Status-Server":
            return {"response": "Access-Accept"}
        return (
            self._authenticate(request, trace)
            if request.packet.name == "Access-Request"
            else self._account(request, trace)
        )

    async def _authenticate(self, request: Request, trace: Trace) -> Values:
        packet, conversations = request.packet, self._aaa.conversations
        if packet.get("EAP-Message") is None:
            raise Refused(
                refuse(
                    results.AUTHENTICATION_REJECTED, "only EAP is served, and EAP-Message is missing", "RFC 2865 4.3"
                )
            )
        state = packet.get("State", b"")
        conversation = conversations.get(_session_id(request.client, state))
        state = state if conversation else self._aaa.random.randbytes(16)
        der = _as_der(packet, request.client, _session_id(request.client, state), self._aaa.store.profile.emergency.apn)
        try:
            if conversation and not conversation.is_restarted_by(der):
                answer = conversation.resume(der, trace)
            else:
                answer = conversations.start(der.get("Session-Id"), partial(self._attach, packet), der, trace)
            dea = answer if isinstance(answer, dict) else await answer
        except Refused as refusal:
            if refusal.decision.outcome is not Outcome.ASK_IMEI:
                raise
            reason = f"{refusal.decision.reason}, which RADIUS has no way to ask for"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, refusal.decision.clause)) from None
        if "EAP-Master-Session-Key" not in dea:
            return {"response": "Access-Challenge", "EAP-Message": dea["EAP-Payload"], "State": state}
        salt = self._aaa.random.getrandbits(16)
        return {
            "response": "Access-Accept",
            "EAP-Message": dea["EAP-Payload"],
            "User-Name": dea["Mobile-Node-Identifier"],
            "Session-Timeout": dea["Session-Timeout"],
            "Class": state,
            **radius.mppe_keys(dea["EAP-Master-Session-Key"], request.secret, packet.authenticator, salt),
        }

    async def _attach(self, first: Packet, conversation: EapConversation) -> AvpValues:
        """Runs the attach: for an access point as a trusted WLAN in TSCM, for any other client as an ePDG."""
        if _is_access_point(first):
            answer = await StaAttach(self._aaa, conversation, is_plain=True).run()
        else:
            answer = await SwmAttach(self._aaa, conversation).run()
        if session := self._aaa.sessions.get(conversation.request.get("Session-Id")):
            for replaced in self._radius_sessions.add(first, session):
                self._aaa.end(replaced)
        return answer

    def _account(self, request: Request, trace: Trace) -> Values:
        kind, session = request.packet.get("Acct-Status-Type"), self._session_of(request.packet, request.client)
        if kind in (Accounting.ACCOUNTING_ON, Accounting.ACCOUNTING_OFF):
            ended = self._radius_sessions.take_all_of(request.client)
            self._aaa.environment.tasks.in_slices(partial(self._aaa.end, one) for one in ended)
            trace.decide(release("the client has started or stopped, so its sessions are over", "RFC 2866 5.1"))
        elif session is None:
            trace.decide(accept("neither Class nor Calling-Station-Id names an open session", "RFC 2866 4.1"))
        elif kind == Accounting.STOP:
            trace.decide(release("the client ended the session", "RFC 2866 5.1"))
            self._aaa.end(session)
        elif kind == Accounting.START:
            trace.decide(accept("the session has started", "RFC 2866 5.1"))
        return {"response": "Accounting-Response"}

    def _session_of(self, packet: Packet, client: str) -> AccessSession | None:
        if packet.get("Class") is not None:
            return self._aaa.sessions.get(_session_id(client, packet.get("Class")))
        return self._radius_sessions.named_by(
            packet, client, _is_emergency(packet, self._aaa.store.profile.emergency.apn)
        )


def _session_id(client: str, state: bytes) -> str:
    return f"{client};{state.hex()}"


def _identity_in(packet: Packet) -> str:
    identity = identity_in(packet.get("EAP-Message", b""))
    return identity.decode(errors="replace") if identity else str(packet.get("User-Name", ""))


def _is_access_point(packet: Packet) -> bool:
    return bool(packet.get("NAS-Port-Type") == PortType.WIRELESS_802_11)


def _is_emergency(packet: Packet, emergency_apn: str) -> bool:
    called = packet.get("Called-Station-Id", "").lower()
    return is_emergency_nai(_identity_in(packet)) or called in (emergency_apn, "emergency")


def _as_der(packet: Packet, client: str, session_id: str, emergency_apn: str) -> Message:
    access_point = _ACCESS_POINT.fullmatch(packet.get("Called-Station-Id", ""))
    values = {
        "Session-Id": session_id,
        "Origin-Host": client,
        "EAP-Payload": packet.get("EAP-Message"),
        "RAT-Type": epc.RatType.WLAN if _is_access_point(packet) else None,
        "WLAN-Identifier": {"SSID": access_point["ssid"]} if access_point else None,
        "Emergency-Services": epc.EMERGENCY_INDICATION if _is_emergency(packet, emergency_apn) else None,
    }
    return Message(0, 0, REQUEST, values)

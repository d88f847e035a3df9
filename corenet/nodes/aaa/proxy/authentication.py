"""One round of a roamer's authentication, under the visited network's policy."""

from corenet.journal import Trace
from corenet.nodes.aaa.proxy.forwarding import Forwarder
from corenet.nodes.aaa.proxy.imei_check import check_in_der, check_roamer_imei
from corenet.nodes.aaa.proxy.sessions import ProxiedSession, ProxiedSessions
from corenet.nodes.aaa.state import AaaState
from corenet.policy.decision import Refused, accept, refuse
from corenet.policy.emergency import CallerKind, decide_emergency
from corenet.policy.trusted_wlan import check_anid
from corenet.profile import Profile
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import Message
from corenet.protocols.eap.packet import Code, Packet, identity_in
from corenet.protocols.identity import apn_name, is_emergency_nai, parse_nai
from corenet.runtime.text import quoted
from corenet.transport.diameter.answers import explain

_EXPANDED_TYPE = b"\xfe"  # of EAP, which only EAP-3GPP-LimitedService has here
_CLAUSES = {"SWm": "TS 29.273 7.1.2.1.3", "STa": "TS 29.273 5.1.2.1.3"}


class Authentication:
    """Proxies a roamer's DERs, and applies the visited network's IMEI check and emergency policy to them."""

    def __init__(self, aaa: AaaState, forwarder: Forwarder, sessions: ProxiedSessions) -> None:
        self._aaa, self._forwarder, self._sessions = aaa, forwarder, sessions

    async def forward(self, session: ProxiedSession, request: Message, trace: Trace) -> Message | None:
        """The home server's answer, or None for an emergency caller who is to be served here. Raises Refused."""
        try:
            answer = await self._round(self._aaa.store.profile, session, request, trace)
        except Refused as refusal:
            self._give_up(session, request, trace)
            identifier = int.from_bytes(request.get("EAP-Payload", b"")[1:2])
            refusal.values["EAP-Payload"] = Packet(Code.FAILURE, identifier).encode()
            refusal.values["User-Name"] = request.get("User-Name")
            raise
        if answer is None:
            self._give_up(session, request, trace)
        return answer

    async def _round(self, profile: Profile, session: ProxiedSession, request: Message, trace: Trace) -> Message | None:
        identity = identity_in(request.get("EAP-Payload", b""))
        is_first = identity is not None and not session.is_known_at_home
        clause = _CLAUSES[trace.interface]
        if trace.interface == "STa" and request.get("ANID"):
            check_anid(request.get("ANID"))._replace(clause=clause).enforce()
        _note_emergency(profile, session, _is_emergency(request, identity, profile))
        changes = await check_in_der(self._aaa.diameter, profile, session, request, trace)
        changes["Visited-Network-Identifier"] = profile.plmn.value.domain
        admits_unauthenticated = session.emergency and is_first and profile.emergency.case in ("c", "d")
        try:
            answer = await self._forwarder.to_home(session, request, trace, changes)
        except Refused as refusal:
            if not admits_unauthenticated:
                raise
            trace.decide(accept(f"{refusal.decision.reason}, so this network serves the caller", clause))
            return None

        goes_on = answer.succeeded or answer.result == results.MULTI_ROUND_AUTH
        session.is_known_at_home, session.user = goes_on, answer.get("Mobile-Node-Identifier", session.user)
        _note_emergency(profile, session, epc.is_emergency(answer))
        if _skips_authentication(answer) or (admits_unauthenticated and not goes_on):
            if session.emergency and is_first:
                reason = "the home network does not authenticate the caller, so this network's policy applies"
                trace.decide(accept(reason, clause))
                return None
            decide_emergency(profile.emergency.case, CallerKind.UNAUTHENTICATED, imei_known=True).enforce()
        if (
            answer.succeeded and trace.interface == "SWm" and not session.checked_imei
        ):  # only now is it known to be missing
            (await check_roamer_imei(self._aaa.diameter, profile, session, None)).enforce()
        self._record(session, answer, trace, clause)
        return answer

    def _record(self, session: ProxiedSession, answer: Message, trace: Trace, clause: str) -> None:
        # In SCM the user is named, and S6b follows, before the last answer.
        if user := answer.get("Mobile-Node-Identifier"):
            self._sessions.note_home(user, session.realm)
        if answer.succeeded:
            self._sessions.authorize(session)
            trace.decide(accept(f"authorized by the home network {quoted(session.realm)}", clause))
        elif answer.result == results.MULTI_ROUND_AUTH or _asks_for_imei(answer):
            self._sessions.keep_waiting(session)
        else:
            self._sessions.end(session.session_id)
            trace.decide(refuse(answer.result, explain(answer, "home AAA server"), clause))

    def _give_up(self, session: ProxiedSession, request: Message, trace: Trace) -> None:
        self._sessions.end(session.session_id)
        if session.is_known_at_home:
            self._forwarder.end_at_home(session, request, trace.interface)


def _is_emergency(request: Message, identity: bytes | None, profile: Profile) -> bool:
    settings = profile.emergency
    names_apn = settings.recognise_by_apn and apn_name(request.get("Service-Selection", "")) == settings.apn
    return epc.is_emergency(request) or names_apn or is_emergency_nai((identity or b"").decode(errors="replace"))


def _note_emergency(profile: Profile, session: ProxiedSession, is_emergency: bool) -> None:
    if is_emergency:
        session.emergency = True
        session.caller.learn(emergency=True)
        decide_emergency(profile.emergency.case, CallerKind.VALID, imei_known=False).enforce()


def _skips_authentication(answer: Message) -> bool:
    """The home server admits the caller by its IMEI, or is about to (TS 33.402 13.3 and 13.4)."""
    return (
        parse_nai(answer.get("Mobile-Node-Identifier", "")).imei is not None
        or answer.get("EAP-Payload", b"")[4:5] == _EXPANDED_TYPE
        or _asks_for_imei(answer)
    )


def _asks_for_imei(answer: Message) -> bool:
    return answer.result == results.USER_UNKNOWN and not answer.get("EAP-Payload")

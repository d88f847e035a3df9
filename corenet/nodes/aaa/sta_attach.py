"""One authentication and authorization for trusted WLAN access (TS 29.273 5.1.2.1.2, TS 33.402 13.4)."""

from contextlib import suppress

from corenet.crypto.keys import wlcp_key
from corenet.nodes.aaa.admission import NotAuthenticated, eap_refusal, enforce_like
from corenet.nodes.aaa.attach import Attach
from corenet.nodes.aaa.authorization import TrustedUse
from corenet.nodes.aaa.connection_mode import ModeNegotiation
from corenet.nodes.aaa.eap_conversation import EapConversation
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.policy.access import ON_STA
from corenet.policy.congestion import Shed
from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.policy.emergency import CallerKind, decide_emergency, unauthenticated_msk
from corenet.policy.trusted_wlan import check_anid, check_mode, check_network
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.trusted_wlan import MODE_BITS, Connectivity, DeaFlags, DerFlags, TwanOffer, VplmnResult
from corenet.protocols.eap.aka import At, Attributes
from corenet.protocols.eap.packet import Code, EapError
from corenet.protocols.identity import AkaMethod, NaiKind, apn_name, is_emergency_nai, parse_nai
from corenet.runtime.tables import one_copy


class StaAttach(Attach):
    """An attach through a TWAN, with the connection mode negotiation.

    `is_plain` stands for an access point behind RADIUS: it may use EAP-AKA, and its UEs get no TS 24.302 attribute.
    """

    def __init__(self, aaa: AaaState, conversation: EapConversation, is_plain: bool = False) -> None:
        request = conversation.request
        earlier = aaa.sessions.get(request.get("Session-Id"))
        known = earlier.offer if earlier else None  # a re-authentication's DER may be the reduced one
        self._twan = twan = known if known and request.get("ANID") is None else one_copy(TwanOffer.read(request))
        super().__init__(
            aaa,
            conversation,
            network_name=twan.anid,
            rat=twan.rat,
            visited_network=twan.visited_network,
            mobility=twan.mobility,
            apn=twan.apn,
            twan_apn=twan.apn,
            use=TrustedUse(twan.wlan, twan_has_nswo=twan.has_nswo),
        )
        self._is_plain, self._codec = is_plain, aaa.environment.twan
        self._negotiation = ModeNegotiation(self._codec, twan, self._profile)
        self._visited_network_checks_imei = bool(twan.flags & DerFlags.IMEI_CHECK_REQUIRED_IN_VPLMN)
        self._user_name: str | None = request.get("User-Name")
        self._owes_trust_indication = earlier is None
        self._reported: Connectivity | None = None
        self._congestion: Refused | None = None  # what the call gets unless the UE gives a reason to spare it

    async def _attach(self) -> AvpValues:
        access, admission, negotiation = self._access, self._admission, self._negotiation
        self._dialogue.follow(self._first.get("EAP-Payload"))
        check_anid(self._twan.anid).enforce()
        identity = await self._identity()
        text = identity.decode(errors="replace")
        nai, self._user_name = parse_nai(text), text.rstrip("\0") or self._user_name
        access.emergency |= is_emergency_nai(text)
        if access.emergency:
            self._note_emergency()
        elif check_network(negotiation.modes(), self._twan.has_emergency).code is None:
            admission.defer_refusals()  # the UE can say only in its response that this is an emergency
        try:
            self._check_congestion()
        except Shed as refusal:
            if not (admission.may_defer or "scm" in negotiation.modes()):  # a handover too shows only in the response
                raise
            self._congestion = refusal.without_frames()
        try:
            self._check_room()
        except Refused as refusal:
            admission.defer(refusal)
        if nai.kind in (NaiKind.IMEI, NaiKind.MAC):
            self._take_imei_identity(nai.imei)
            return await self._limited_service(None, None)
        self._check_method(nai.method)

        admission.aka.offers = {} if self._is_plain else negotiation.offer(self._wants_imei)
        # Only a challenge can ask for the mode and the IMEI (TS 24.302 6.4.3.5.1 and 6.4.3.6).
        has_questions = bool(admission.aka.offers.keys() & {At.TWAN_CONN_MODE, At.DEVICE_IDENTITY})
        earlier = self._earlier
        admission.needs_full_authentication = has_questions and not (earlier and earlier.use and not earlier.emergency)
        try:
            imsi = await admission.authenticate(identity)
        except NotAuthenticated as failure:
            return await self._after_failure(failure)
        return await self._admit_authenticated(imsi)

    async def _admit_authenticated(self, imsi: str) -> AvpValues:
        admission, negotiation = self._admission, self._negotiation
        try:
            if admission.aka.is_fast and self._earlier and self._earlier.use:
                negotiation.keep(self._earlier.use, self._earlier.apn)
            self._take_ue_request({} if admission.aka.is_fast else admission.aka.response, authenticated=True)
            if self._congestion and not (self._access.emergency or self._is_handover):
                raise self._congestion
            await self._check_imei_in_visited_network()
            decision = await admission.authorize(imsi)
            session = await self._connect(imsi, authenticated=True)
        except Refused as refusal:
            self._aaa.end(self._session)
            await self._notify(admission.deny(refusal, negotiation.refusal(refusal, self._reported)), refusal)
            raise
        await admission.confirm(negotiation.acceptance(session.services.nswo, self._reported))
        return self._admit(session, decision, admission.aka.keys.emsk)

    async def _after_failure(self, failure: NotAuthenticated) -> AvpValues:
        refusal = failure.refusal
        if self._access.emergency and failure.may_call and failure.imsi:
            decision = decide_emergency(
                self._profile.emergency.case, CallerKind.UNAUTHENTICATED, True, refusal.decision
            )
            if decision.code is None:
                return await self._limited_service(failure.imsi, refusal)
            refusal = Refused(decision, refusal.values)
        attributes = {} if failure.error else self._negotiation.early_refusal(refusal)
        await self._notify(self._admission.report_failure(failure, attributes), refusal)
        raise refusal

    async def _limited_service(self, imsi: str | None, ordinary: Refused | None) -> AvpValues:
        access, negotiation = self._access, self._negotiation
        standing = CallerKind.UNAUTHENTICATED if imsi else CallerKind.NO_IMSI
        would_get = ordinary.decision if ordinary else None
        enforce_like(decide_emergency(self._profile.emergency.case, standing, True, would_get), ordinary)
        modes = negotiation.modes(authenticated=False)
        check_network(modes, self._twan.has_emergency).enforce()
        if would_get:
            reason = f"{would_get.reason}, so the caller is offered limited service"
            self._conversation.trace.decide(accept(reason, "TS 24.302 6.4.3.1A"))
        asks_imei = imsi is not None or access.imei is None
        try:
            response = await self._ask_limited("INIT_INFO", negotiation.offer(asks_imei, authenticated=False))
        except EapError as error:
            on_offer = " and ".join(sorted(modes - {"tscm"})).upper()
            raise eap_refusal(EapError(f"{error.reason}; on offer was {on_offer}", error.clause)) from None
        try:
            access.imei = None if asks_imei else access.imei  # the key comes from the digits that the UE gives
            self._take_ue_request(response, authenticated=False)
            if access.imei is None:
                reason = "the UE was asked for its IMEI and gave none"
                raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, "TS 33.402 13.4"))
            await self._check_imei_in_visited_network()
            decision = await self._admission.admit_unauthenticated(imsi, would_get)
            session = await self._connect(imsi, authenticated=False)
        except Refused as refusal:
            self._aaa.end(self._session)
            await self._notify(self._tell_limited(negotiation.refusal(refusal, self._reported)), refusal)
            raise
        await self._tell_limited(negotiation.acceptance(False, self._reported))
        # No specification says how the WLCP key is derived here. There is no EMSK, so the MSK takes its place.
        return self._admit(session, decision, unauthenticated_msk(access.imei, self._profile.emergency.msk))

    async def _ask_limited(self, name: str, attributes: Attributes) -> Attributes:
        request = self._codec.limited_service(Code.REQUEST, self._dialogue.next_identifier, name, attributes)
        return self._codec.read_limited_service(await self._dialogue.ask(request))[1]

    async def _tell_limited(self, attributes: Attributes) -> None:
        with suppress(EapError):  # the outcome stands, whatever the response holds
            await self._ask_limited("NOTIF", attributes)

    @property
    def _is_handover(self) -> bool:
        requested = self._negotiation.requested
        return requested.mode == "scm" and not requested.nswo and bool(requested.connectivity.handover)

    @property
    def _wants_imei(self) -> bool:
        checks = self._profile.imei_check
        has_a_use = self._profile.emergency.case in ("c", "d") or checks.normal.refuse or checks.emergency.refuse
        return bool(has_a_use or self._visited_network_checks_imei)

    def _check_method(self, method: AkaMethod | None) -> None:
        if method is AkaMethod.AKA and not (self._is_plain or self._profile.twan.accept_eap_aka):
            reason = "the identity selects EAP-AKA, but trusted access needs EAP-AKA' unless twan.accept_eap_aka is set"
            raise Refused(refuse(results.AUTHENTICATION_REJECTED, reason, "TS 33.402 6.2"))
        self._admission.aka.method = AkaMethod.AKA_PRIME

    def _note_emergency(self) -> None:
        self._access.emergency = True
        self._caller.learn(emergency=True)
        decide_emergency(self._profile.emergency.case, CallerKind.VALID, imei_known=False).enforce()
        check_network(self._negotiation.modes(), self._twan.has_emergency).enforce()

    def _take_ue_request(self, response: Attributes, authenticated: bool) -> None:
        access, negotiation = self._access, self._negotiation
        try:
            imei = negotiation.take_response(response)
        except EapError as error:
            raise eap_refusal(error) from None
        access.imei = (imei or access.imei) if authenticated else (access.imei or imei)
        self._caller.learn(imei=access.imei)
        requested, apn = negotiation.requested, apn_name(negotiation.requested.connectivity.apn or "") or None
        if requested.emergency or (self._profile.emergency.recognise_by_apn and apn == self._profile.emergency.apn):
            self._note_emergency()
        check_mode(requested.mode, negotiation.modes(authenticated), requested.nswo, access.emergency).enforce()
        if requested.nswo and not self._twan.has_nswo:
            reason = "the UE asks for NSWO, which the TWAN did not announce in DER-Flags"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, ON_STA))
        access.use = TrustedUse(self._twan.wlan, requested.mode, requested.nswo, self._twan.has_nswo)
        access.apn = access.apn if requested.mode == "tscm" else apn

    async def _check_imei_in_visited_network(self) -> None:
        """Asks the visited network to check the IMEI, if it requires that.

        The TWAN sends the IMEI back, if there is one, and the AAA proxy on the way adds its verdict.
        """
        imei = self._access.imei
        if not self._visited_network_checks_imei:
            return
        prompt = {
            "DEA-Flags": DeaFlags.IMEI_CHECK_REQUEST_IN_VPLMN,
            "Terminal-Information": epc.terminal_information(imei),
            "Emergency-Services": epc.EMERGENCY_INDICATION if self._access.emergency else None,
        }
        verdict = (await self._ask_gateway(prompt)).get("IMEI-Check-In-VPLMN-Result")
        if verdict is not None and verdict != VplmnResult.PASSED:
            reason = f"the visited network refuses {f'equipment {imei}' if imei else 'a UE that gives no IMEI'}"
            raise Refused(refuse(results.ILLEGAL_EQUIPMENT, reason, ON_STA))
        if verdict is not None:
            self._admission.accept_equipment("the visited network passed the equipment")

    async def _connect(self, imsi: str | None, authenticated: bool) -> AccessSession:
        """Establishes the session, and in SCM has the TWAN set up S2a.

        The session must stand this early, because in SCM the PGW asks for it on S6b before EAP has ended.
        """
        requested, session, earlier = self._negotiation.requested, self._establish(imsi, authenticated), self._earlier
        session.offer = self._twan
        await self._publish_to_cluster(session)
        if requested.mode != "scm" or requested.nswo:
            return session
        if earlier and earlier.connectivity and session.s6b_sessions:  # a re-authentication: S2a stands
            self._reported = earlier.connectivity
        else:
            self._conversation.trace.decide(accept("the TWAN may set up S2a now", ON_STA))
            asked = requested.connectivity._replace(
                apn=None if session.emergency else self._with_operator_identifier(requested.connectivity.apn)
            )
            prompt = {"DEA-Flags": DeaFlags.S2A_CONNECTIVITY, "TWAN-Connectivity-Parameters": asked.avps()}
            self._take_report(
                await self._ask_gateway(self._authorization(session) | _for_twan(session) | prompt), session
            )
        session.connectivity = self._reported
        return session

    def _take_report(self, report: Message, session: AccessSession) -> None:
        """Reads the TWAN's report on S2a. Raises Refused unless it has set S2a up."""
        reported = Connectivity.read(report.group("TWAN-Connectivity-Parameters"))
        self._reported = reported._replace(apn=self._with_operator_identifier(reported.apn or session.apn))
        if reported.failure is not None:
            name = self._aaa.environment.dictionary.avps["TWAN-S2a-Failure-Cause"].name_of(reported.failure) or ""
            reason = f"the TWAN could not set up S2a: cause {reported.failure} {name}".rstrip()
        elif not report.has_flag("DER-Flags", DerFlags.S2A_CONNECTIVITY):
            reason = "the TWAN was asked to set up S2a, and its next DER does not have bit 1 of DER-Flags"
        elif not reported.addresses:
            reason = "the TWAN reports no address for the UE, which means that it has not set up S2a"
        else:
            return
        raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, ON_STA))

    def _with_operator_identifier(self, apn: str | None) -> str | None:
        """The APN with the home operator identifier, if it has none (TS 29.273 5.2.3.26)."""
        has_none = apn is not None and apn_name(apn) == apn.lower()
        return f"{apn}.{self._profile.plmn.value.operator_identifier}" if has_none else apn

    def _in_each_answer(self) -> AvpValues:
        is_first, self._owes_trust_indication = self._owes_trust_indication, False
        return {"User-Name": self._user_name, "AN-Trusted": epc.TRUSTED if is_first else None}

    def _admit(self, session: AccessSession, decision: Decision, root_key: bytes) -> AvpValues:
        mode = f"{session.mode}".upper() + " with NSWO" * (not session.services.epc)
        self._conversation.trace.decide(decision._replace(reason=f"{decision.reason}; {mode}"))
        key = wlcp_key(root_key) if session.mode == "mcm" else None
        return self._success(session) | _for_twan(session) | {"WLCP-Key": key}


def _for_twan(session: AccessSession) -> AvpValues:
    return {
        "DEA-Flags": DeaFlags.NSWO_AUTHORIZATION if session.services.nswo else None,
        "TWAN-Connection-Mode": None if session.mode == "tscm" else MODE_BITS[session.mode or ""],
        "Terminal-Information": epc.terminal_information(session.imei),
        "Emergency-Services": epc.EMERGENCY_INDICATION if session.emergency else None,
    }

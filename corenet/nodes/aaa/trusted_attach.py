"""One authentication and authorization for trusted WLAN access (TS 23.402 16.2.1 and 16.2.1a, TS 33.402 13.4)."""

from contextlib import suppress

from corenet.crypto.keys import wlcp_key
from corenet.identity import AkaMethod, NaiKind, is_emergency_nai, parse_nai
from corenet.nodes.aaa.admission import NotAuthenticated, eap_refusal, enforce_like
from corenet.nodes.aaa.attach import Attach
from corenet.nodes.aaa.conversation import Conversation
from corenet.nodes.aaa.negotiation import Negotiation
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.policy.emergency import Standing, decide_emergency
from corenet.policy.trusted import access_on, check_mode, check_network
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.diameter.trusted import MODE_BITS, Connectivity, DeaFlags, DerFlags, VplmnResult
from corenet.protocols.eap.aka import DEFAULT_NETWORK_NAME, Attributes
from corenet.protocols.eap.packet import Code, EapError

_LONGEST_ANID = 253


class TrustedAttach(Attach):
    """A plain access point, behind RADIUS, `is_plain`: it may use EAP-AKA, and its UEs get no TS 24.302 attribute."""

    def __init__(self, aaa: AaaState, conversation: Conversation, is_plain: bool = False) -> None:
        request = conversation.request
        super().__init__(
            aaa,
            conversation,
            trust=epc.TRUSTED,
            network_name=request.get("ANID", "")[:_LONGEST_ANID] or DEFAULT_NETWORK_NAME,
            ssid=request.group("WLAN-Identifier").get("SSID"),
        )
        self._is_plain, self._codec = is_plain, aaa.environment.twan
        self._negotiation = Negotiation(self._codec, request, self._profile)
        self._visited_network_checks_imei = request.has_flag("DER-Flags", DerFlags.IMEI_CHECK_REQUIRED_IN_VPLMN)
        self._reported: Connectivity | None = None

    async def _attach(self) -> AvpValues:
        access, admission, negotiation = self._access, self._admission, self._negotiation
        self._dialogue.follow(self._first.get("EAP-Payload"))
        identity = await self._identity()
        text = identity.decode(errors="replace")
        nai = parse_nai(text)
        access.emergency |= is_emergency_nai(text)
        if access.emergency:
            self._note_emergency()
        elif check_network(negotiation.modes, negotiation.has_emergency, authenticated=True).code is None:
            admission.defer_refusals()  # the UE can say only in its response that this is an emergency
        try:
            self._admit_new_session()
        except Refused as refusal:
            admission.defer(refusal)
        if nai.kind in (NaiKind.IMEI, NaiKind.MAC):
            self._take_imei_identity(nai.imei)
            return await self._limited_service(None, None)
        self._check_method(nai.method)

        admission.aka.offers = {} if self._is_plain else negotiation.offer(self._wants_imei)
        try:
            imsi = await admission.authenticate(identity)
        except NotAuthenticated as failure:
            return await self._after_failure(failure)
        return await self._admit_authenticated(imsi)

    async def _admit_authenticated(self, imsi: str) -> AvpValues:
        admission, negotiation = self._admission, self._negotiation
        try:
            self._take_wish(admission.aka.response, authenticated=True)
            await self._check_imei_in_visited_network()
            decision = await admission.authorize(imsi)
            session = await self._connect(imsi, authenticated=True)
        except Refused as refusal:
            self._aaa.end(self._session)
            await self._notify(admission.deny(refusal, negotiation.refusal(refusal.decision, self._reported)), refusal)
            raise
        await admission.confirm(negotiation.acceptance(session.nswo_allowed, self._reported))
        key = wlcp_key(admission.aka.keys.emsk) if session.mode == "mcm" else None
        return self._admit(session, decision) | {"WLCP-Key": key}

    async def _after_failure(self, failure: NotAuthenticated) -> AvpValues:
        refusal = failure.refusal
        if self._access.emergency and failure.may_call and failure.imsi:
            decision = decide_emergency(self._profile.emergency.case, Standing.UNAUTHENTICATED, True, refusal.decision)
            if decision.code is None:
                return await self._limited_service(failure.imsi, refusal)
            refusal = Refused(decision, refusal.values)
        await self._notify(self._admission.report_failure(failure), refusal)
        raise refusal

    async def _limited_service(self, imsi: str | None, ordinary: Refused | None) -> AvpValues:
        access, negotiation = self._access, self._negotiation
        standing = Standing.UNAUTHENTICATED if imsi else Standing.NO_IMSI
        would_get = ordinary.decision if ordinary else None
        enforce_like(decide_emergency(self._profile.emergency.case, standing, True, would_get), ordinary)
        check_network(negotiation.modes, negotiation.has_emergency, authenticated=False).enforce()
        asks_imei = imsi is not None or access.imei is None
        try:
            response = await self._ask_limited("INIT_INFO", negotiation.offer(asks_imei, authenticated=False))
        except EapError as error:
            raise eap_refusal(error) from None
        try:
            access.imei = None if asks_imei else access.imei  # the key comes from the digits that the UE gives
            self._take_wish(response, authenticated=False)
            if access.imei is None:
                reason = "the UE was asked for its IMEI and gave none"
                raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, "TS 33.402 13.4"))
            await self._check_imei_in_visited_network()
            decision = await self._admission.admit_unauthenticated(imsi, would_get)
            session = await self._connect(imsi, authenticated=False)
        except Refused as refusal:
            self._aaa.end(self._session)
            await self._notify(self._tell_limited(negotiation.refusal(refusal.decision, self._reported)), refusal)
            raise
        await self._tell_limited(negotiation.acceptance(False, self._reported))
        return self._admit(session, decision)

    async def _ask_limited(self, name: str, attributes: Attributes) -> Attributes:
        request = self._codec.limited_service(Code.REQUEST, self._dialogue.next_identifier, name, attributes)
        return self._codec.read_limited_service(await self._dialogue.ask(request))[1]

    async def _tell_limited(self, attributes: Attributes) -> None:
        with suppress(EapError):  # the outcome stands, whatever the response holds
            await self._ask_limited("NOTIF", attributes)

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
        decide_emergency(self._profile.emergency.case, Standing.VALID, imei_known=False).enforce()
        check_network(self._negotiation.modes, self._negotiation.has_emergency, authenticated=True).enforce()

    def _take_wish(self, response: Attributes, authenticated: bool) -> None:
        access, negotiation = self._access, self._negotiation
        try:
            imei = negotiation.take_response(response)
        except EapError as error:
            raise eap_refusal(error) from None
        access.imei = (imei or access.imei) if authenticated else (access.imei or imei)
        self._caller.learn(imei=access.imei)
        wish = negotiation.wish
        names_apn = self._profile.emergency.recognise_by_apn and wish.connectivity.apn == self._profile.emergency.apn
        if wish.emergency or names_apn:
            self._note_emergency()
        check_mode(wish.mode, negotiation.modes, wish.nswo, access.emergency, authenticated).enforce()
        if wish.nswo and not negotiation.has_nswo:
            reason = "the UE asks for NSWO, which the TWAN did not announce in DER-Flags"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, "TS 23.402 16.2.1"))
        access.use = "nswo" if wish.nswo else "epc" if wish.mode == "scm" or not negotiation.has_nswo else None
        access.apn = access.apn if wish.mode == "tscm" else wish.connectivity.apn
        access.needs_apn = wish.mode != "mcm" and not wish.nswo

    async def _check_imei_in_visited_network(self) -> None:
        """The TWAN sends the IMEI back, and the AAA proxy on the way adds its verdict (TS 29.273 5.1.2.1.2)."""
        imei = self._access.imei
        if not (self._visited_network_checks_imei and imei):
            return
        prompt = {
            "DEA-Flags": DeaFlags.IMEI_CHECK_REQUEST_IN_VPLMN,
            "Terminal-Information": epc.terminal_information(imei),
        }
        prompt["Emergency-Services"] = epc.EMERGENCY_INDICATION if self._access.emergency else None
        verdict = (await self._conversation.ask(results.MULTI_ROUND_AUTH.avps() | prompt)).get(
            "IMEI-Check-In-VPLMN-Result"
        )
        if verdict is not None and verdict != VplmnResult.PASSED:
            reason = f"the visited network refuses equipment {imei}"
            raise Refused(refuse(results.ILLEGAL_EQUIPMENT, reason, "TS 23.402 16.2.1"))
        if verdict is not None:
            self._admission.accept_equipment("the visited network passed the equipment")

    async def _connect(self, imsi: str | None, authenticated: bool) -> AccessSession:
        """The session stands from here on, because in SCM the PGW asks for it on S6b before EAP has ended."""
        earlier = self._aaa.sessions.get(self._session_id)
        wish, session = self._negotiation.wish, self._establish(imsi, authenticated)
        session.mode, session.ssid = wish.mode, self._access.ssid
        if session.registration and not session.emergency:
            allowed = access_on(session.registration.subscription.wlans, session.ssid)
            session.epc_allowed = allowed.epc and not wish.nswo
            session.nswo_allowed = allowed.nswo and self._negotiation.has_nswo and (wish.nswo or wish.mode != "scm")
        await self._share(session)
        if wish.mode != "scm" or wish.nswo:
            return session
        if earlier and earlier.mode == "scm" and earlier.gateway_sessions:  # a re-authentication: S2a stands
            self._reported = Connectivity(session.apn)
            return session
        asked = wish.connectivity._replace(apn=None) if session.emergency else wish.connectivity
        self._conversation.trace.decide(accept("the TWAN may set up S2a now", "TS 23.402 16.2.1"))
        prompt = {"DEA-Flags": DeaFlags.S2A_CONNECTIVITY, "TWAN-Connectivity-Parameters": asked.avps()}
        report = await self._conversation.ask(
            results.MULTI_ROUND_AUTH.avps() | self._authorization(session) | self._for_twan(session) | prompt
        )
        self._reported = reported = Connectivity.read(report.group("TWAN-Connectivity-Parameters"))
        if reported.failure is not None:
            name = self._aaa.environment.dictionary.avps["TWAN-S2a-Failure-Cause"].name_of(reported.failure) or ""
            reason = f"the TWAN could not set up S2a: cause {reported.failure} {name}".rstrip()
        elif not report.has_flag("DER-Flags", DerFlags.S2A_CONNECTIVITY):
            reason = "the TWAN was asked to set up S2a, and its next DER does not have bit 1 of DER-Flags"
        else:
            self._reported = reported._replace(apn=reported.apn or session.apn)
            return session
        raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, "TS 23.402 16.2.1"))

    def _for_twan(self, session: AccessSession) -> AvpValues:
        return {
            **session.apn_avps(),
            "AN-Trusted": epc.TRUSTED,
            "DEA-Flags": DeaFlags.NSWO_AUTHORIZATION if session.nswo_allowed else None,
            "TWAN-Connection-Mode": None if session.mode == "tscm" else MODE_BITS[session.mode or ""],
            "Terminal-Information": epc.terminal_information(session.imei),
            "Emergency-Services": epc.EMERGENCY_INDICATION if session.emergency else None,
        }

    def _admit(self, session: AccessSession, decision: Decision) -> AvpValues:
        mode = f"{session.mode}".upper() + " with NSWO" * self._negotiation.wish.nswo
        self._conversation.trace.decide(decision._replace(reason=f"{decision.reason}; {mode}"))
        return self._success(session) | self._for_twan(session)

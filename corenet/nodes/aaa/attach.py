"""The part of an authentication and authorization that SWm, STa and RADIUS have in common."""

from collections.abc import Awaitable
from dataclasses import replace

from corenet.nodes.aaa.admission import AccessRequest, Admission, eap_refusal
from corenet.nodes.aaa.eap_conversation import Abandoned, EapConversation
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.policy.congestion import Shed
from corenet.policy.decision import Outcome, Refused, refuse, release
from corenet.policy.emergency import unauthenticated_msk
from corenet.protocols.diameter import doic, epc, results
from corenet.protocols.diameter.epc import ServerAssignment
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.dialogue import Dialogue
from corenet.protocols.eap.packet import EapError
from corenet.protocols.identity import apn_name, imei_nai, root_nai
from corenet.runtime.tables import one_copy
from corenet.store import Unavailable
from corenet.transport.diameter import Origin


class Attach:
    """One authentication and authorization, from the first request to the last answer. A subclass gives `_attach`."""

    def __init__(self, aaa: AaaState, conversation: EapConversation, **particular: object) -> None:
        """`particular` overrides members of the AccessRequest that is read from the first request."""
        self._aaa, self._conversation = aaa, conversation
        self._first = request = conversation.request
        self._session_id: str = request.get("Session-Id")
        self._earlier = earlier = aaa.sessions.get(self._session_id)  # if this is a re-authentication
        self._profile = profile = aaa.store.profile
        self._caller = conversation.trace.caller
        apn = apn_name(request.get("Service-Selection", "")) or None
        self._names_emergency_apn = profile.emergency.recognise_by_apn and apn == profile.emergency.apn
        usual = AccessRequest(
            emergency=epc.is_emergency(request) or self._names_emergency_apn,
            priority=doic.drmp_of(request),
            apn=apn,
            imei=earlier.imei if earlier else None,
            rat=request.get("RAT-Type", epc.RatType.VIRTUAL),
            visited_network=request.get("Visited-Network-Identifier"),
            mobility=request.get("MIP6-Feature-Vector"),
            previous_server_failed=not earlier and request.has_flag("AAA-Failure-Indication", epc.AAA_FAILURE),
            is_over_radius=conversation.trace.channel is None,
        )
        self._access = replace(usual, **particular) if particular else usual  # type: ignore[arg-type]
        self._note_imei(request)
        self._dialogue = Dialogue(self._carry)
        self._admission = Admission(aaa, profile, self._access, self._dialogue, self._caller)
        self._session: AccessSession | None = None

    async def run(self) -> AvpValues:
        try:
            answer = await self._attach()
        except Refused as refusal:
            if refusal.decision.outcome is Outcome.REFUSE:
                refusal.values |= {"EAP-Payload": self._dialogue.failure(), **self._in_each_answer()}
                if not isinstance(refusal, Shed):  # that says nothing of the user, and the gateway may try again
                    self._end_earlier_session(ServerAssignment.AUTHENTICATION_FAILURE)
            raise
        except Abandoned as silence:
            self._conversation.trace.decide(release(f"the authentication was given up: {silence}", "RFC 3748 4.3"))
            self._admission.abandon(ServerAssignment.AUTHENTICATION_TIMEOUT)
            if self._earlier and self._earlier.use and not self._earlier.emergency:  # the rule is STa's alone
                self._end_earlier_session(ServerAssignment.AUTHENTICATION_TIMEOUT)
            return {}
        else:
            self._session = None
            return answer
        finally:
            self._admission.abandon()
            self._settle_unfinished_session()
            del self._admission.aka, self._dialogue  # they point back here, and would wait for the garbage collector

    def _settle_unfinished_session(self) -> None:
        """Ends a session whose exchange did not finish. One that has replaced another stays in its place."""
        if self._session and self._earlier:
            self._aaa.start_timeout(self._session, self._profile)
        else:
            self._aaa.end(self._session)

    def _end_earlier_session(self, kind: int) -> None:
        if self._earlier:
            self._admission.abandon(kind)
            self._aaa.end_after_failed_reauthentication(self._session or self._earlier, kind)

    def _in_each_answer(self) -> AvpValues:
        return {}

    async def _ask_gateway(self, avps: AvpValues) -> Message:
        return await self._conversation.ask({**results.MULTI_ROUND_AUTH.avps(), **self._in_each_answer(), **avps})

    async def _attach(self) -> AvpValues:
        raise NotImplementedError

    async def _identity(self) -> bytes:
        try:
            return await self._dialogue.identity(self._first.get("EAP-Payload"))
        except EapError as error:
            raise eap_refusal(error) from None

    def _admit_new_session(self) -> None:
        self._check_congestion()
        self._check_room()

    def _check_congestion(self) -> None:
        if self._earlier is None:
            self._aaa.check_congestion(self._profile, self._conversation, self._access.emergency, self._access.priority)

    def _check_room(self) -> None:
        if self._earlier is None:
            self._aaa.check_room(self._conversation, self._access.emergency)

    def _take_imei_identity(self, imei: str | None) -> None:
        if not self._access.emergency:
            reason = "an identity without an IMSI is good for an emergency only, and Emergency-Services is not set"
            raise Refused(refuse(results.USER_UNKNOWN, reason, self._access.clause))
        self._access.imei = imei or self._access.imei  # the UE derives its key from the digits in its NAI
        self._caller.learn(imei=imei)

    async def _notify(self, notification: Awaitable[None], refusal: Refused) -> None:
        try:
            await notification
        except Abandoned:
            self._conversation.trace.decide(refusal.decision)  # no request is left to carry it
            raise

    def _establish(self, imsi: str | None, authenticated: bool) -> AccessSession:
        """Creates the access session. `_publish_to_cluster` must follow before the gateway hears of it."""
        access, configuration, trace = self._access, self._admission.apn_configuration, self._conversation.trace
        self._session = session = AccessSession(
            interface=trace.interface,
            imsi=imsi,
            imei=access.imei,
            apn=self._profile.emergency.apn if access.emergency else access.apn if configuration else None,
            emergency=access.emergency,
            authenticated=authenticated,
            caller=self._caller,
            session_id=self._session_id,
            peer=self._first.get("Origin-Host"),
            rat=access.rat,
            roaming=self._admission.is_roaming,
            registration=self._admission.take_registration(),
            apn_configuration=configuration,
            use=one_copy(access.use),
            services=one_copy(self._admission.services),
            origin=Origin.of(self._first, trace) if trace.channel else None,
            user_name=root_nai(imsi or "", self._profile.plmn.value) if authenticated else imei_nai(access.imei or ""),
        )
        self._aaa.establish(session)
        return session

    async def _publish_to_cluster(self, session: AccessSession) -> None:
        """Waits until the other processes of a shared store can find the session. Raises Refused."""
        try:
            if self._aaa.cluster:
                await self._aaa.cluster.until_known(session)
        except Unavailable as error:
            raise Refused(refuse(results.UNABLE_TO_COMPLY, str(error), "RFC 6733 7.1.5")) from None

    def _authorization(self, session: AccessSession) -> AvpValues:
        """The AVPs that say who the user is, and what it may have."""
        user_name = identity = session.user_name
        if session.authenticated and not self._profile.aaa.user_name_without_digit:
            user_name = root_nai(session.imsi or "", self._profile.plmn.value, self._admission.aka.method)
        return {
            "User-Name": user_name,
            "MIP6-Feature-Vector": epc.granted_mobility(self._access.mobility) if session.services.epc else None,
            "Mobile-Node-Identifier": identity,
            **session.profile_avps(self._profile),
        }

    def _success(self, session: AccessSession) -> AvpValues:
        if session.authenticated:
            msk = self._admission.aka.keys.msk
        else:
            msk = unauthenticated_msk(session.imei or "", self._profile.emergency.msk)
        return {
            "EAP-Payload": self._dialogue.success(),
            "EAP-Master-Session-Key": msk,
            "MIP-Session-Key": msk if self._profile.eap.msk_also_in_avp_343 else None,
            "Session-Timeout": self._aaa.start_timeout(session, self._profile),
            **self._authorization(session),
        }

    async def _carry(self, eap_request: bytes) -> bytes:
        request = await self._ask_gateway({"EAP-Payload": eap_request})
        self._note_imei(request)
        return bytes(request.get("EAP-Payload", b""))

    def _note_imei(self, request: Message) -> None:
        """Takes the IMEI from a DER. An ePDG may learn it in any round of IKE_AUTH."""
        self._access.imei = epc.read_terminal_information(request.group("Terminal-Information")) or self._access.imei
        self._caller.learn(imei=self._access.imei)

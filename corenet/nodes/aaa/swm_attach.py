"""One authentication and authorization on SWm, from the first DER to the last DEA (TS 29.273 7.1.2.1)."""

from collections.abc import Awaitable
from typing import NamedTuple

from corenet.identity import NaiKind, apn_name, imei_nai, parse_nai, root_nai
from corenet.journal import Caller
from corenet.nodes.aaa.admission import (
    AccessRequest,
    Admission,
    NotAuthenticated,
    eap_refusal,
    emergency_apn_configuration,
)
from corenet.nodes.aaa.conversation import Abandoned, Conversation
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.policy.decision import Decision, Outcome, Refused, refuse, release
from corenet.policy.emergency import Standing, decide_emergency, unauthenticated_msk
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.dialogue import Dialogue
from corenet.protocols.eap.packet import EapError, identity_in
from corenet.tables import RecentTable


class AwaitingImei(NamedTuple):
    """A caller who was answered 3GPP 5001 and may come back with its IMEI (TS 33.402 13.3)."""

    identity: bytes
    imsi: str
    ordinary: Decision
    caller: Caller


class SwmAttach:
    def __init__(self, aaa: AaaState, awaiting: RecentTable[str, AwaitingImei], conversation: Conversation) -> None:
        self._aaa, self._awaiting, self._conversation = aaa, awaiting, conversation
        self._first = request = conversation.request
        self._session_id: str = request.get("Session-Id")
        self._profile = profile = aaa.store.profile
        self._caller = conversation.trace.caller
        apn = apn_name(request.get("Service-Selection", "")) or None
        self._names_emergency_apn = profile.emergency.recognise_by_apn and apn == profile.emergency.apn
        self._access = AccessRequest(
            emergency=epc.is_emergency(request) or self._names_emergency_apn,
            apn=apn,
            rat=request.get("RAT-Type", epc.RatType.WLAN),
            visited_network=request.get("Visited-Network-Identifier"),
            mobility=request.get("MIP6-Feature-Vector"),
            previous_server_failed=request.has_flag("AAA-Failure-Indication", epc.AAA_FAILURE),
        )
        self._note_imei(request)
        self._dialogue = Dialogue(self._carry)
        self._admission = Admission(aaa, profile, self._access, self._dialogue, self._caller)

    async def run(self) -> AvpValues:
        try:
            return await self._attach()
        except Refused as refusal:
            if refusal.decision.outcome is Outcome.REFUSE:
                refusal.values["EAP-Payload"] = self._dialogue.failure()
                self._aaa.end(self._aaa.sessions.get(self._session_id))  # a failed re-authentication
            raise
        except Abandoned as silence:
            self._conversation.trace.decide(release(f"the authentication was given up: {silence}", "RFC 3748 4.3"))
            self._admission.abandon(timed_out=True)
            return {}
        finally:
            self._admission.abandon()

    async def _attach(self) -> AvpValues:
        access, payload = self._access, self._first.get("EAP-Payload")
        self._dialogue.follow(payload)
        self._caller.learn(emergency=access.emergency)
        awaited = self._awaiting.pop(self._session_id)
        if awaited and access.emergency and access.imei and identity_in(payload) in (None, awaited.identity):
            return await self._admit_unauthenticated(awaited.imsi, awaited.ordinary)
        if self._aaa.sessions.get(self._session_id) is None:
            self._aaa.admit_new_session(self._profile, access.emergency)
        if access.emergency:
            # A network that would refuse even a valid subscriber need not ask who calls.
            decide_emergency(self._profile.emergency.case, Standing.VALID, imei_known=False).enforce()

        try:
            identity = await self._dialogue.identity(payload)
        except EapError as error:
            raise eap_refusal(error) from None
        nai = parse_nai(identity.decode(errors="replace"))
        if nai.kind in (NaiKind.IMEI, NaiKind.MAC):
            return await self._admit_without_imsi(nai.imei)
        try:
            imsi = await self._admission.authenticate(identity)
        except NotAuthenticated as failure:
            return await self._after_failure(failure, identity)
        return await self._admit_authenticated(imsi)

    async def _admit_authenticated(self, imsi: str) -> AvpValues:
        admission = self._admission
        try:
            decision = await admission.authorize(imsi)
        except Refused as refusal:
            await self._notify(admission.deny(refusal), refusal)
            raise
        await admission.aka.confirm()
        session = self._establish(decision, imsi, authenticated=True)
        subscription = session.registration.subscription if session.registration else None
        emergency_pgw = subscription and session.emergency and not session.roaming and subscription.emergency_pgw
        return self._success(session, root_nai(imsi, self._profile.plmn.value), admission.aka.keys.msk) | {
            "Subscription-Id": subscription
            and epc.subscription_id(epc.SubscriptionIdType.END_USER_E164, subscription.msisdn),
            "Emergency-Info": {"MIP6-Agent-Info": emergency_pgw} if emergency_pgw else None,
        }

    async def _after_failure(self, failure: NotAuthenticated, identity: bytes) -> AvpValues:
        refusal = failure.refusal
        if self._access.emergency and failure.may_call and failure.imsi:
            try:
                return await self._admit_unauthenticated(failure.imsi, refusal.decision)
            except Refused as verdict:
                if verdict.decision.outcome is Outcome.ASK_IMEI:
                    self._awaiting.put(
                        self._session_id, AwaitingImei(identity, failure.imsi, refusal.decision, self._caller)
                    )
                if verdict.decision.outcome is Outcome.ASK_IMEI or verdict.decision.code != refusal.decision.code:
                    raise
                refusal = Refused(verdict.decision, refusal.values)
        await self._notify(self._admission.report_failure(failure), refusal)
        raise refusal

    async def _notify(self, notification: Awaitable[None], refusal: Refused) -> None:
        try:
            await notification
        except Abandoned:
            self._conversation.trace.decide(refusal.decision)  # no request is left to carry it
            raise

    async def _admit_without_imsi(self, imei: str | None) -> AvpValues:
        if not self._access.emergency:
            reason = "an identity without an IMSI is good for an emergency only, and Emergency-Services is not set"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, "TS 33.402 13.3"))
        self._access.imei = imei or self._access.imei  # the UE derives its key from the digits in its NAI
        self._caller.learn(imei=imei)
        return await self._admit_unauthenticated(None, None)

    async def _admit_unauthenticated(self, imsi: str | None, ordinary: Decision | None) -> AvpValues:
        """No EAP method runs (TS 33.402 13.3)."""
        decision = await self._admission.admit_unauthenticated(imsi, ordinary)
        session = self._establish(decision, imsi, authenticated=False)
        assert session.imei is not None
        return self._success(
            session, imei_nai(session.imei), unauthenticated_msk(session.imei, self._profile.emergency.msk)
        )

    def _establish(self, decision: Decision, imsi: str | None, authenticated: bool) -> AccessSession:
        access, configuration = self._access, self._admission.apn_configuration
        if self._names_emergency_apn and not epc.is_emergency(self._first):
            configuration = emergency_apn_configuration(self._profile)
            decision = decision._replace(reason=f"{decision.reason}; only the APN marks it as an emergency")
        session = AccessSession(
            interface="SWm",
            imsi=imsi,
            imei=access.imei,
            apn=configuration.name if configuration else self._profile.emergency.apn,
            emergency=access.emergency,
            authenticated=authenticated,
            caller=self._caller,
            session_id=self._session_id,
            peer=self._first.get("Origin-Host"),
            rat=access.rat,
            roaming=self._admission.is_roaming,
            registration=self._admission.take_registration(),
            apn_configuration=configuration,
        )
        self._aaa.establish(session)
        self._conversation.trace.decide(decision)
        return session

    def _success(self, session: AccessSession, identity: str, msk: bytes) -> AvpValues:
        return {
            "EAP-Payload": self._dialogue.success(),
            "User-Name": identity,  # some gateways read it here, and not in Mobile-Node-Identifier
            "EAP-Master-Session-Key": msk,
            "MIP-Session-Key": msk if self._profile.eap.msk_also_in_avp_343 else None,
            "APN-Configuration": session.apn_configuration and session.apn_configuration.avps(),
            "MIP6-Feature-Vector": epc.granted_mobility(self._access.mobility),
            "Mobile-Node-Identifier": identity,
        }

    async def _carry(self, eap_request: bytes) -> bytes:
        request = await self._conversation.ask({**results.MULTI_ROUND_AUTH.avps(), "EAP-Payload": eap_request})
        self._note_imei(request)
        return bytes(request.get("EAP-Payload"))

    def _note_imei(self, request: Message) -> None:
        """An ePDG learns it in any round of IKE_AUTH."""
        self._access.imei = epc.read_terminal_information(request.group("Terminal-Information")) or self._access.imei
        self._caller.learn(imei=self._access.imei)

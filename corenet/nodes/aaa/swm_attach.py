"""One authentication and authorization for untrusted access (TS 29.273 7.1.2.1.2)."""

from corenet.nodes.aaa.admission import NotAuthenticated, emergency_apn_configuration
from corenet.nodes.aaa.attach import Attach
from corenet.nodes.aaa.state import AwaitingImei
from corenet.policy.decision import Decision, Outcome, Refused
from corenet.policy.emergency import CallerKind, decide_emergency
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.eap.packet import identity_in
from corenet.protocols.identity import NaiKind, parse_nai


class SwmAttach(Attach):
    """An attach through an ePDG."""

    async def _attach(self) -> AvpValues:
        access, payload = self._access, self._first.get("EAP-Payload")
        self._dialogue.follow(payload)
        self._caller.learn(emergency=access.emergency)
        awaited = self._aaa.awaiting_imei.pop(self._session_id)
        if awaited and access.emergency and access.imei and identity_in(payload) in (None, awaited.identity):
            return await self._admit_unauthenticated(awaited.imsi, awaited.ordinary)
        self._admit_new_session()
        if access.emergency:
            # A network that would refuse even a valid subscriber need not ask who calls.
            decide_emergency(self._profile.emergency.case, CallerKind.VALID, imei_known=False).enforce()

        identity = await self._identity()
        nai = parse_nai(identity.decode(errors="replace"))
        if nai.kind in (NaiKind.IMEI, NaiKind.MAC):
            self._take_imei_identity(nai.imei)
            return await self._admit_unauthenticated(None, None)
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
        await admission.confirm()
        return await self._admit(decision, imsi, authenticated=True)

    async def _after_failure(self, failure: NotAuthenticated, identity: bytes) -> AvpValues:
        refusal = failure.refusal
        if self._access.emergency and failure.may_call and failure.imsi:
            try:
                return await self._admit_unauthenticated(failure.imsi, refusal.decision)
            except Refused as verdict:
                if verdict.decision.outcome is Outcome.ASK_IMEI:
                    awaited = AwaitingImei(identity, failure.imsi, refusal.decision, self._caller)
                    self._aaa.awaiting_imei.put(self._session_id, awaited)
                if verdict.decision.outcome is Outcome.ASK_IMEI or verdict.decision.code != refusal.decision.code:
                    raise
                refusal = Refused(verdict.decision, refusal.values)
        await self._notify(self._admission.report_failure(failure), refusal)
        raise refusal

    async def _admit_unauthenticated(self, imsi: str | None, ordinary: Decision | None) -> AvpValues:
        """Admits an emergency caller with no EAP method (TS 33.402 13.3)."""
        return await self._admit(await self._admission.admit_unauthenticated(imsi, ordinary), imsi, authenticated=False)

    async def _admit(self, decision: Decision, imsi: str | None, authenticated: bool) -> AvpValues:
        if self._names_emergency_apn and not epc.is_emergency(self._first):
            self._admission.apn_configuration = emergency_apn_configuration(self._profile)
            decision = decision._replace(reason=f"{decision.reason}; only the APN marks it as an emergency")
        session = self._establish(imsi, authenticated)
        await self._publish_to_cluster(session)
        self._conversation.trace.decide(decision)
        return self._success(session)

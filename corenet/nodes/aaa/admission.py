"""The steps of admitting one UE, whatever the access interface (TS 29.273 7.1.2.1, TS 33.402 13)."""

from dataclasses import dataclass

from corenet.crypto.aka import Vector
from corenet.identity import AkaMethod, is_roaming
from corenet.journal import Caller
from corenet.nodes.aaa.s13 import ask_eir
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swx import Registration
from corenet.policy.access import check_equipment, check_subscription, subscribed_apn
from corenet.policy.congestion import USUAL_PRIORITY
from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.policy.emergency import Standing, decide_emergency
from corenet.policy.trusted import access_on, check_wlan
from corenet.profile import Profile
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration, ServerAssignment
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.eap.aka import DEFAULT_NETWORK_NAME, Attributes, Notification
from corenet.protocols.eap.dialogue import Dialogue
from corenet.protocols.eap.packet import EapError
from corenet.protocols.eap.server import AkaOptions, AkaServer
from corenet.tables import one_copy


@dataclass(slots=True)
class AccessRequest:
    """What the access network has said so far."""

    emergency: bool = False
    priority: int = USUAL_PRIORITY
    apn: str | None = None
    imei: str | None = None
    rat: int = epc.RatType.WLAN
    visited_network: str | None = None
    mobility: int | None = None
    trust: int = epc.UNTRUSTED
    network_name: str = DEFAULT_NETWORK_NAME
    previous_server_failed: bool = False
    ssid: str | None = None
    use: str | None = "epc"  # or nswo; None where a trusted WLAN chooses
    needs_apn: bool = True


class NotAuthenticated(Exception):
    """`refusal` is what an ordinary attach gets. If `may_call`, an emergency may go on with `imsi` unproven."""

    def __init__(self, refusal: Refused, imsi: str | None, may_call: bool, error: EapError | None = None) -> None:
        self.refusal, self.imsi, self.may_call, self.error = refusal, imsi, may_call, error


class Admission:
    """`abandon` must be called unless the registration was handed to a session."""

    def __init__(
        self, aaa: AaaState, profile: Profile, access: AccessRequest, dialogue: Dialogue, caller: Caller
    ) -> None:
        self._aaa, self._profile, self._access, self._caller = aaa, profile, access, caller
        eap = profile.eap
        options = AkaOptions(
            realm=f"nai.{profile.plmn.value.realm}",
            network_name=access.network_name,
            always_ask_identity=eap.always_ask_identity,
            pseudonyms=eap.pseudonyms,
            fast_reauthentications=0 if access.emergency else eap.fast_reauthentications,
            result_indications=eap.result_indications,
            resynchronisations=eap.resynchronisations,
            scope=one_copy((access.trust, access.visited_network, access.rat, access.network_name)),
        )
        self.aka = AkaServer(dialogue, self._fetch_vector, aaa.identities, options, aaa.random)
        self.registration: Registration | None = None
        self.apn_configuration: ApnConfiguration | None = None
        self._challenged = False
        self._equipment_note = ""
        self._may_defer = False
        self._deferred: Refused | None = None

    @property
    def is_roaming(self) -> bool:
        imsi, home = self.aka.imsi or "", self._profile.plmn.value
        return not home.issued(imsi) or is_roaming(imsi, self._access.visited_network, home)

    def defer_refusals(self) -> None:
        """For a UE that may yet turn out to call for help: what an emergency is spared waits until `authorize`."""
        self._may_defer = self._profile.emergency.case != "none"

    def defer(self, refusal: Refused) -> None:
        """Raises it unless it may wait."""
        skips_roaming_check = self._profile.emergency.case != "a"
        spared = [results.TOO_BUSY, *[results.ROAMING_NOT_ALLOWED] * skips_roaming_check]
        if not self._may_defer or refusal.decision.code not in spared:
            raise refusal
        self._deferred = self._deferred or refusal.without_frames()

    async def authenticate(self, identity: bytes) -> str:
        """Returns the IMSI. Raises NotAuthenticated."""
        try:
            imsi = await self.aka.authenticate(identity)
        except Refused as refusal:
            raise NotAuthenticated(refusal.without_frames(), self.aka.imsi, may_call=True) from None
        except EapError as error:
            may_call = self._profile.emergency.admit_after_failed_aka
            raise NotAuthenticated(eap_refusal(error), self.aka.imsi, may_call, error) from None
        self._caller.learn(imsi)
        return imsi

    async def report_failure(self, failure: NotAuthenticated) -> None:
        """Tells the HSS and the UE, where the failure is final."""
        if failure.imsi and self._challenged:
            self._aaa.hss.report_failure(
                failure.imsi, ServerAssignment.AUTHENTICATION_FAILURE, self._caller, self._access.emergency
            )
        self._challenged = False
        if failure.error:
            await self.aka.report(failure.error)

    async def check_equipment(self, imsi: str | None) -> None:
        """Raises Refused. An access network that gives no IMEI gets no check."""
        imei, emergency, policies = self._access.imei, self._access.emergency, self._profile.imei_check
        if imei and not self._equipment_note:
            status = await ask_eir(self._aaa.diameter, imei, imsi, self._caller, emergency)
            decision = check_equipment(imei, status, policies.emergency if emergency else policies.normal, emergency)
            self._equipment_note = f"; {decision.enforce().reason}"

    def accept_equipment(self, reason: str) -> None:
        """In place of our own check."""
        self._equipment_note = f"; {reason}"

    async def authorize(self, imsi: str) -> Decision:
        """For an authenticated UE. Raises Refused."""
        if self._deferred and not self._access.emergency:
            raise self._deferred
        await self.check_equipment(imsi)
        decision = await (self._authorize_emergency(imsi) if self._access.emergency else self._authorize_ordinary(imsi))
        return accept(decision.reason + self._equipment_note, decision.clause)

    async def admit_unauthenticated(self, imsi: str | None, ordinary: Decision | None) -> Decision:
        """For an emergency. Raises Refused, also to ask for the IMEI."""
        standing = Standing.UNAUTHENTICATED if imsi else Standing.NO_IMSI
        decision = decide_emergency(self._profile.emergency.case, standing, bool(self._access.imei), ordinary).enforce()
        await self.check_equipment(imsi)
        self._challenged = False
        return accept(decision.reason + self._equipment_note, decision.clause)

    async def confirm(self, news: Attributes | None = None) -> None:
        """An emergency skips checks at the HSS, so its keys must not open an ordinary session later."""
        await self.aka.confirm(news or {}, allow_reauthentication=not self._access.emergency)

    async def deny(self, refusal: Refused, news: Attributes | None = None) -> None:
        """Tells an authenticated UE that it is not admitted."""
        self._challenged = False
        self.abandon()
        not_subscribed = refusal.decision.code == results.USER_NO_APN_SUBSCRIPTION
        await self.aka.deny(
            Notification.NOT_SUBSCRIBED if not_subscribed else Notification.FAILURE_AFTER_AUTHENTICATION, news or {}
        )

    def take_registration(self) -> Registration | None:
        registration, self.registration = self.registration, None
        return registration

    def abandon(self, timed_out: bool = False) -> None:
        if registration := self.take_registration():
            registration.release()
        elif timed_out and self._challenged and self.aka.imsi:
            self._aaa.hss.report_failure(
                self.aka.imsi, ServerAssignment.AUTHENTICATION_TIMEOUT, self._caller, self._access.emergency
            )

    async def _authorize_ordinary(self, imsi: str) -> Decision:
        subscription = (await self._register(imsi)).subscription
        access, reason = self._access, f"authenticated by {self.aka.description} and authorized"
        is_trusted = access.trust == epc.TRUSTED
        if access.needs_apn and (not is_trusted or access_on(subscription.wlans, access.ssid).epc):
            self.apn_configuration = subscribed_apn(subscription, access.apn, self._profile.emergency.apn)
            reason += f" for APN {self.apn_configuration.name}"
        return accept(reason, "TS 29.273 5.1.2.1" if is_trusted else "TS 29.273 7.1.2.1")

    async def _authorize_emergency(self, imsi: str) -> Decision:
        try:
            await self._register(imsi)
            standing, ordinary = Standing.VALID, None
        except Refused as refusal:
            standing, ordinary = Standing.RESTRICTED, refusal.without_frames()
        decision = decide_emergency(
            self._profile.emergency.case, standing, bool(self._access.imei), ordinary.decision if ordinary else None
        )
        return enforce_like(decision, ordinary)

    async def _register(self, imsi: str) -> Registration:
        access = self._access
        avps = {"Terminal-Information": epc.terminal_information(access.imei)}
        self.registration = await self._aaa.hss.register(imsi, avps, self._caller, access.emergency)
        check_subscription(self.registration.subscription, access.rat, access.mobility).enforce()
        if access.trust == epc.TRUSTED:
            check_wlan(access_on(self.registration.subscription.wlans, access.ssid), access.ssid, access.use).enforce()
        return self.registration

    async def _fetch_vector(self, imsi: str, method: AkaMethod, resynchronisation: bytes | None) -> Vector:
        self._caller.learn(imsi)
        try:
            return await self._ask_hss(imsi, method, resynchronisation, self._access.emergency)
        except Refused as refusal:
            self.defer(refusal)
        return await self._ask_hss(imsi, method, resynchronisation, emergency=True)

    async def _ask_hss(self, imsi: str, method: AkaMethod, resynchronisation: bytes | None, emergency: bool) -> Vector:
        access = self._access
        # MAR has no emergency AVP, so the roaming check is skipped by not naming the network (TS 23.402 7.2.5).
        skips_roaming_check = emergency and self._profile.emergency.case in ("b", "c", "d")
        avps: AvpValues = {
            # The highest priority is kept for emergencies, which the HSS knows by it.
            "DRMP": None if access.priority == USUAL_PRIORITY else max(access.priority, 1),
            "RAT-Type": access.rat,
            "AN-Trusted": access.trust,
            "ANID": access.network_name if method is AkaMethod.AKA_PRIME else None,
            "Visited-Network-Identifier": None if skips_roaming_check else access.visited_network,
            "Terminal-Information": epc.terminal_information(access.imei),
            "AAA-Failure-Indication": epc.AAA_FAILURE if access.previous_server_failed else None,
        }
        vector = await self._aaa.hss.vector(imsi, method, resynchronisation, avps, self._caller, emergency)
        self._challenged = True
        return vector


def eap_refusal(error: EapError) -> Refused:
    return Refused(refuse(results.AUTHENTICATION_REJECTED, error.reason, error.clause))


def enforce_like(decision: Decision, ordinary: Refused | None) -> Decision:
    """Where an emergency gets the ordinary refusal, it gets that refusal's AVPs too."""
    if ordinary and decision.code == ordinary.decision.code:
        raise Refused(decision, ordinary.values)
    return decision.enforce()


def emergency_apn_configuration(profile: Profile) -> ApnConfiguration:
    """From the Emergency Configuration Data, for a gateway that holds none of its own."""
    emergency, apn = profile.emergency, profile.apns[profile.emergency.apn]
    families = bool(apn.ipv4_pool), bool(apn.ipv6_pool)
    pgw = epc.agent_info(emergency.pgw) if emergency.pgw else None
    return ApnConfiguration(1, emergency.apn, *families, emergency.qos.value, emergency.ambr.value, (), pgw, True)

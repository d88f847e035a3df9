"""The steps of admitting one UE, whatever the access interface (TS 29.273 5.1.2.1.2 and 7.1.2.1.2, TS 33.402 13)."""

from dataclasses import dataclass

from corenet.crypto.aka import Vector
from corenet.journal import Caller
from corenet.nodes.aaa.authorization import NotSubscribed, TrustedUse, check_access, configuration_for, services_for
from corenet.nodes.aaa.s13 import check_imei
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swx import Registration
from corenet.policy.access import ON_STA, ON_SWM, check_mobility
from corenet.policy.congestion import Overloaded
from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.policy.emergency import CallerKind, decide_emergency
from corenet.policy.trusted_wlan import Services
from corenet.profile import Profile
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration, ServerAssignment
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.eap.aka import DEFAULT_NETWORK_NAME, Attributes, Notification
from corenet.protocols.eap.dialogue import Dialogue
from corenet.protocols.eap.packet import EapError
from corenet.protocols.eap.server import AkaOptions, AkaServer
from corenet.protocols.identity import AkaMethod, is_roaming
from corenet.runtime.tables import one_copy

_EPC_ALONE = Services()


@dataclass(slots=True)
class AccessRequest:
    """What the access network and the UE have said so far."""

    emergency: bool = False
    priority: int | None = None  # its DRMP
    apn: str | None = None
    imei: str | None = None
    rat: int = epc.RatType.VIRTUAL  # where the access is not known (TS 29.273 8.1.2.1.1)
    visited_network: str | None = None
    mobility: int | None = None
    network_name: str = DEFAULT_NETWORK_NAME
    previous_server_failed: bool = False
    is_over_radius: bool = False
    use: TrustedUse | None = None  # None behind an ePDG
    twan_apn: str | None = None  # the APN in the DER, while `apn` may be the one that the UE asks for

    @property
    def clause(self) -> str:
        return ON_STA if self.use else ON_SWM


class NotAuthenticated(Exception):
    """The UE has not been authenticated.

    `refusal` is what an ordinary attach gets. If `may_call`, an emergency may go on with `imsi` unproven.
    """

    def __init__(self, refusal: Refused, imsi: str | None, may_call: bool, error: EapError | None = None) -> None:
        self.refusal, self.imsi, self.may_call, self.error = refusal, imsi, may_call, error


class Admission:
    """The authentication and authorization of one UE: EAP-AKA, the IMEI check and the registration at the HSS.

    It holds the user's registration until `take_registration` hands that to a session, or `abandon` gives it up.
    """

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
            scope=one_copy((access.use is None, access.visited_network, access.rat, access.network_name)),
        )
        self.aka = AkaServer(dialogue, self._fetch_vector, aaa.identities, options, aaa.random)
        self.aka.may_reauthenticate = self._may_reauthenticate
        self.needs_full_authentication = False
        self.apn_configuration: ApnConfiguration | None = None
        self.services = _EPC_ALONE
        self._user: Registration | None = None
        self._authorized: Subscription | None = None
        self._is_authenticated = False
        self._equipment_note = ""
        self.may_defer = False
        self._deferred: Refused | None = None

    @property
    def is_roaming(self) -> bool:
        imsi, home = self.aka.imsi or "", self._profile.plmn.value
        return not home.issued(imsi) or is_roaming(imsi, self._access.visited_network, home)

    def defer_refusals(self) -> None:
        """Holds the refusals that an emergency is spared until `authorize`, as the UE may yet signal one."""
        self.may_defer = self._profile.emergency.case != "none"

    def defer(self, refusal: Refused) -> None:
        """Keeps a refusal for `authorize`, or raises it now if it may not wait."""
        skips_roaming_check = self._profile.emergency.case != "a"
        spared = [results.TOO_BUSY, *[results.ROAMING_NOT_ALLOWED] * skips_roaming_check]
        if not self.may_defer or refusal.decision.code not in spared:
            raise refusal
        self._deferred = self._deferred or refusal.without_frames()

    async def authenticate(self, identity: bytes) -> str:
        """Runs EAP-AKA or EAP-AKA', and returns the IMSI. Raises NotAuthenticated."""
        try:
            imsi = await self.aka.authenticate(identity)
        except Refused as refusal:
            # The server that has the user can authenticate it, so a gateway that can go there is sent there.
            may_call = refusal.decision.code != results.REDIRECT_INDICATION or self._access.is_over_radius
            raise NotAuthenticated(refusal.without_frames(), self.aka.imsi, may_call) from None
        except EapError as error:
            may_call = self._profile.emergency.admit_after_failed_aka
            raise NotAuthenticated(eap_refusal(error), self.aka.imsi, may_call, error) from None
        self._is_authenticated = True
        self._caller.learn(imsi)
        return imsi

    async def report_failure(self, failure: NotAuthenticated, attributes: Attributes | None = None) -> None:
        """Tells the HSS and the UE, where the failure is final."""
        self.abandon()
        if attributes or (failure.error and failure.error.notifiable):
            await self.aka.report_failure(attributes or {})

    async def check_equipment(self, imsi: str | None) -> None:
        """Checks the IMEI at the EIR, unless the equipment has passed already. Raises Refused."""
        if not self._equipment_note:
            access = self._access
            decision = await check_imei(
                self._aaa.diameter, self._profile, access.imei, imsi, self._caller, access.emergency
            )
            self._equipment_note = f"; {decision.enforce().reason}" if access.imei or decision.code else ""

    def accept_equipment(self, reason: str) -> None:
        """Records that the equipment has passed elsewhere, in place of our own check."""
        self._equipment_note = f"; {reason}"

    async def authorize(self, imsi: str) -> Decision:
        """Checks an authenticated UE's IMEI and subscription, and registers it at the HSS. Raises Refused."""
        if self._deferred and not self._access.emergency:
            raise self._deferred
        await self.check_equipment(imsi)
        decision = await (self._authorize_emergency(imsi) if self._access.emergency else self._authorize_ordinary(imsi))
        return accept(decision.reason + self._equipment_note, decision.clause)

    async def admit_unauthenticated(self, imsi: str | None, ordinary: Decision | None) -> Decision:
        """Decides on an unauthenticated emergency caller. Raises Refused, also to ask for the IMEI."""
        standing = CallerKind.UNAUTHENTICATED if imsi else CallerKind.NO_IMSI
        decision = decide_emergency(self._profile.emergency.case, standing, bool(self._access.imei), ordinary).enforce()
        await self.check_equipment(imsi)
        self.abandon()
        return accept(decision.reason + self._equipment_note, decision.clause)

    async def confirm(self, attributes: Attributes | None = None) -> None:
        """Concludes EAP-AKA for a UE that is admitted.

        An emergency gets no fast re-authentication: it skips checks at the HSS, so its keys must not open an ordinary
        session later.
        """
        await self.aka.confirm(attributes or {}, allow_reauthentication=not self._access.emergency)

    async def deny(self, refusal: Refused, attributes: Attributes | None = None) -> None:
        """Tells an authenticated UE that it is not admitted, unless the gateway is to ask another server.

        On 1031 a UE stays away until it is switched off, so that code is only for a user who may have nothing here
        (TS 24.302 6.4.3.2 and 6.5.2.3.1).
        """
        self.abandon()
        code = refusal.decision.code
        if code != results.REDIRECT_INDICATION:
            is_barred = isinstance(refusal, NotSubscribed) and refusal.scope != "service"
            has_nothing = is_barred or code == results.USER_NO_NON_3GPP_SUBSCRIPTION
            notification = Notification.NOT_SUBSCRIBED if has_nothing else Notification.FAILURE_AFTER_AUTHENTICATION
            await self.aka.deny(notification, attributes or {})

    def take_registration(self) -> Registration | None:
        """Hands the registration to the session. Raises Refused if the HSS has withdrawn what was just authorized."""
        user, access = self._user, self._access
        if user and user.subscription and self._aaa.hss.is_current(user):
            if user.subscription is not self._authorized and not access.emergency:
                self._check_subscription(user.subscription)
            self._user = None
            return user
        self.abandon()
        if not self._access.emergency:
            reason = "the HSS has deregistered the user during the authentication"
            raise Refused(refuse(results.AUTHORIZATION_REJECTED, reason, "TS 29.273 8.1.2.2.3.2"))
        return None

    def abandon(self, kind: int | None = None) -> None:
        """Gives up the registration. `kind` is the Server-Assignment-Type, should the user have to be deregistered."""
        user, self._user = self._user, None
        if user:
            failed, left = ServerAssignment.AUTHENTICATION_FAILURE, ServerAssignment.USER_DEREGISTRATION
            kind = kind or (left if self._is_authenticated else failed)
            self._aaa.hss.give_up(user, self._caller, self._access.emergency, kind)

    async def _authorize_ordinary(self, imsi: str) -> Decision:
        self._check_subscription(await self._register(imsi))
        for_apn = f" for APN {self._access.apn}" if self.apn_configuration else ""
        return accept(f"authenticated by {self.aka.description} and authorized{for_apn}", self._access.clause)

    def _check_subscription(self, subscription: Subscription) -> None:
        """Checks the subscription, in the numbered steps of the clause. Raises Refused."""
        access, use, emergency_apn = self._access, self._access.use, self._profile.emergency.apn
        check_access(subscription, access.rat, use is not None)
        if access.twan_apn:
            configuration_for(subscription, access.twan_apn, use, emergency_apn)
        if use:
            self.services = services_for(subscription, use, self.is_roaming)
        if self.services.epc and not (use and use.mode == "mcm"):
            self.apn_configuration = configuration_for(subscription, access.apn, use, emergency_apn)
            access.apn = access.apn or self.apn_configuration.name
        if self.services.epc:
            check_mobility(access.mobility, access.clause).enforce()
        self._authorized = subscription

    async def _authorize_emergency(self, imsi: str) -> Decision:
        access = self._access
        try:
            subscription = await self._register(imsi)
            check_access(subscription, access.rat, access.use is not None)
            if access.use:
                services_for(subscription, access.use._replace(mode="scm"), self.is_roaming)  # NSWO is of no use
            check_mobility(access.mobility, access.clause).enforce()
            standing, ordinary = CallerKind.VALID, None
        except Refused as refusal:
            standing, ordinary = CallerKind.RESTRICTED, refusal.without_frames()
        decision = decide_emergency(
            self._profile.emergency.case, standing, bool(access.imei), ordinary.decision if ordinary else None
        )
        return enforce_like(decision, ordinary)

    async def _register(self, imsi: str) -> Subscription:
        access, user = self._access, self._hold(imsi)
        avps = {"Terminal-Information": epc.terminal_information(access.imei)}
        return await self._aaa.hss.register(user, avps, self._caller, access.emergency, access.clause)

    def _hold(self, imsi: str) -> Registration:
        if self._user is None or self._user is not self._aaa.hss.users.get(imsi):
            self.abandon()
            self._user = self._aaa.hss.hold(imsi)
        return self._user

    def _may_reauthenticate(self, imsi: str) -> bool:
        """Whether a fast re-authentication is allowed, which needs a user who is still registered.

        It has no MAR, and the HSS takes no SAR from a server whose name it has dropped.
        """
        is_registered = self._aaa.hss.subscription_of(imsi) is not None
        return is_registered and not self.needs_full_authentication and bool(self._hold(imsi))

    async def _fetch_vector(self, imsi: str, method: AkaMethod, resynchronisation: bytes | None) -> Vector:
        self._caller.learn(imsi)
        try:
            return await self._ask_hss(imsi, method, resynchronisation, self._access.emergency)
        except Overloaded:
            raise  # a vector for each caller who might be an emergency is more than this HSS can give
        except Refused as refusal:
            self.defer(refusal)
        return await self._ask_hss(imsi, method, resynchronisation, emergency=True)

    async def _ask_hss(self, imsi: str, method: AkaMethod, resynchronisation: bytes | None, emergency: bool) -> Vector:
        access, user = self._access, self._hold(imsi)
        # MAR has no emergency AVP, so the roaming check is skipped by not naming the network (TS 23.402 7.2.5).
        skips_roaming_check = emergency and self._profile.emergency.case in ("b", "c", "d")
        avps: AvpValues = {
            # The highest priority is kept for emergencies, which the HSS knows by it.
            "DRMP": None if access.priority is None else max(access.priority, 1),
            "RAT-Type": access.rat,
            "AN-Trusted": epc.TRUSTED if access.use else epc.UNTRUSTED,
            "ANID": access.network_name if method is AkaMethod.AKA_PRIME else None,
            "Visited-Network-Identifier": None if skips_roaming_check else access.visited_network,
            "AAA-Failure-Indication": epc.AAA_FAILURE if access.previous_server_failed else None,
        }
        return await self._aaa.hss.vector(user, method, resynchronisation, avps, self._caller, emergency, access.clause)


def eap_refusal(error: EapError) -> Refused:
    return Refused(refuse(results.AUTHENTICATION_REJECTED, error.reason, error.clause))


def enforce_like(decision: Decision, ordinary: Refused | None) -> Decision:
    """Enforces a decision. An emergency that gets the ordinary refusal gets its AVPs and notification too."""
    if ordinary and decision.code == ordinary.decision.code:
        ordinary.decision = decision
        raise ordinary
    return decision.enforce()


def emergency_apn_configuration(profile: Profile) -> ApnConfiguration:
    """The APN configuration from the Emergency Configuration Data, for a gateway that holds none of its own."""
    emergency, apn = profile.emergency, profile.apns[profile.emergency.apn]
    families = bool(apn.ipv4_pool), bool(apn.ipv6_pool)
    pgw = epc.agent_info(emergency.pgw) if emergency.pgw else None
    return ApnConfiguration(1, emergency.apn, *families, emergency.qos.value, emergency.ambr.value, (), pgw, True)

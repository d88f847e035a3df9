"""The access sessions that the AAA server has authorized."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from corenet.nodes.aaa.authorization import TrustedUse, check_access, configuration_for, default_context, services_for
from corenet.nodes.aaa.swx import Registration
from corenet.nodes.session_directory import Session, SessionDirectory
from corenet.policy.trusted_wlan import Services
from corenet.profile import Profile
from corenet.profile.access import USUAL_SESSION_TIMEOUT
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.diameter.trusted_wlan import Connectivity, TwanOffer
from corenet.protocols.identity import WILDCARD_APN, claim_key, device_key, imsi_in_user_name, parse_nai
from corenet.runtime.clock import Timer
from corenet.runtime.tables import one_by_one
from corenet.transport.diameter import Origin


@dataclass(slots=True, eq=False, kw_only=True)
class AccessSession(Session):
    """An authorized session on SWm, STa or RADIUS."""

    session_id: str
    peer: str
    rat: int
    roaming: bool
    registration: Registration | None  # None if the HSS does not hold the user for this session
    apn_configuration: ApnConfiguration | None  # what the access network was given
    offer: TwanOffer | None = None  # on a trusted WLAN, as are the next two
    use: TrustedUse | None = None
    connectivity: Connectivity | None = None  # in SCM, what the TWAN has set up
    services: Services = Services()  # noqa: RUF009
    origin: Origin | None = None  # None for RADIUS
    user_name: str = ""
    s6b_sessions: list[str] = field(default_factory=list)  # those on S6b that it has authorized
    is_revoked: bool = False  # the subscription has ceased to allow it
    is_aborted: bool = False
    has_ended: bool = False
    expiry: Timer | None = None  # Session-Timeout
    follow_up: Timer | None = None  # for a gateway that should end the session or its connections

    @property
    def mode(self) -> str | None:
        return self.use.mode if self.use else None

    @property
    def subscription(self) -> Subscription | None:
        return self.registration.subscription if self.registration else None

    def is_for(self, user_name: str | None) -> bool:
        """Whether a User-Name may be this user's. Gateways also send none, or the EAP identity.

        It is False only for a name that is plainly another user's.
        """
        nai = parse_nai(user_name or "")
        if nai.imei:
            return device_key(nai.imei) == device_key(self.imei)
        imsi = imsi_in_user_name(user_name or "")
        return imsi is None or self.imsi in (imsi, nai.imsi)

    def cancel_follow_up(self) -> None:
        if self.follow_up:
            self.follow_up.cancel()
            self.follow_up = None

    def reauthorize(self, subscription: Subscription, emergency_apn: str) -> None:
        """Checks the session against the subscription again. Raises Refused.

        A TWAN gets the new list of APNs, and itself releases what is not on it.
        """
        was_revoked, self.is_revoked = self.is_revoked, True
        check_access(subscription, self.rat, self.use is not None)
        if self.use:
            self.services = services_for(subscription, self.use, self.roaming)
        if self.apn and not (self.use and self.origin):
            self.apn_configuration = configuration_for(subscription, self.apn, self.use, emergency_apn)
        self.is_revoked = False
        if was_revoked and not self.is_aborted:
            self.cancel_follow_up()

    def timeout(self, profile: Profile, emergency: bool) -> int | None:
        """The Session-Timeout. A short one must not end an emergency call."""
        seconds = (self.subscription and self.subscription.session_timeout) or profile.aaa.session_timeout
        return (max(seconds, USUAL_SESSION_TIMEOUT) if emergency else seconds) if seconds else None

    def details(self) -> dict[str, Any]:
        use = self.use
        trusted = {"mode": use.mode, "ssid": use.wlan.ssid, "nswo": self.services.nswo} if use else {}
        return {"session_id": self.session_id, "peer": self.peer, **trusted}

    def profile_avps(self, profile: Profile) -> AvpValues:
        """What the gateway is told of the subscription (TS 29.273 5.1.2.1.1 and 7.1.2.1.1)."""
        subscription, chosen = self.subscription, self.apn_configuration
        avps: AvpValues = {}
        if self.use is None:
            avps["APN-Configuration"] = chosen and apn_configuration_avps(chosen, self.apn, profile)
        if subscription is None:
            return avps
        if self.use and self.services.epc and not self.emergency:
            avps["Context-Identifier"] = default_context(subscription, self.use)
            avps["APN-Configuration"] = [apn.avps() for apn in subscription.apns]
        takes_emergency_pgw = self.offer.has_emergency if self.offer else self.emergency
        if subscription.emergency_pgw and takes_emergency_pgw and not self.roaming:
            avps["Emergency-Info"] = {"MIP6-Agent-Info": subscription.emergency_pgw}
        avps["Subscription-Id"] = epc.subscription_id(epc.SubscriptionIdType.END_USER_E164, subscription.msisdn)
        return avps

    @property
    def keys(self) -> list[str]:
        if self.authenticated:
            return [self.imsi or ""]
        return [device_key(self.imei), *([claim_key(self.imsi)] if self.imsi else [])]


def apn_configuration_avps(configuration: ApnConfiguration, apn: str | None, profile: Profile) -> AvpValues:
    """The APN-Configuration to send. An APN under the wildcard is called `*`, unless `aaa.name_wildcard_apn`."""
    if apn and configuration.name == WILDCARD_APN and profile.aaa.name_wildcard_apn:
        return configuration._replace(name=apn, specific=()).avps()
    return configuration.avps()


class AccessSessions:
    """The access sessions, by Session-Id and by user."""

    def __init__(self, directory: SessionDirectory) -> None:
        self._directory = directory
        self._by_id: dict[str, AccessSession] = {}
        self._by_user: dict[str, tuple[AccessSession, ...]] = {}  # newest first
        self.on_change: Callable[[AccessSession], None] | None = None  # it was added or removed

    def __len__(self) -> int:
        return len(self._by_id)

    def get(self, session_id: str) -> AccessSession | None:
        return self._by_id.get(session_id)

    def of_user(self, key: str) -> tuple[AccessSession, ...]:
        """The sessions under one of their `keys`, such as a proven IMSI. Newest first, as are the next two."""
        return self._by_user.get(key, ())

    def of_unauthenticated(self, imei: str) -> tuple[AccessSession, ...]:
        return self._by_user.get(device_key(imei), ())

    def claiming(self, imsi: str) -> tuple[AccessSession, ...]:
        return self._by_user.get(claim_key(imsi), ())

    def all(self) -> list[AccessSession]:
        return list(self._by_id.values())

    def add(self, session: AccessSession) -> AccessSession | None:
        """Adds a session. Returns the one that had its Session-Id, whose place it takes."""
        if earlier := self._by_id.get(session.session_id):
            self._forget(earlier)
            if earlier.is_for(session.user_name):
                session.s6b_sessions = earlier.s6b_sessions
        self._by_id[session.session_id] = session
        for key in session.keys:
            self._by_user[key] = (session, *self._by_user.get(key, ()))
        self._directory.add(session, earlier)
        if self.on_change:
            self.on_change(session)
        return earlier

    def remove(self, session: AccessSession) -> bool:
        """Ends a session. False if it had gone already."""
        if session.has_ended:
            return False
        self._forget(session)
        self._directory.remove(session)
        return True

    def clear(self) -> None:
        for session in self.all():
            self._drop(session)

    def drop_in_steps(self) -> Iterator[None]:
        return one_by_one(self._by_id, self._drop)

    def _drop(self, session: AccessSession) -> None:
        session.cancel_follow_up()
        self.remove(session)

    def _forget(self, session: AccessSession) -> None:
        del self._by_id[session.session_id]
        session.has_ended = True
        for key in session.keys:
            same_user = self._by_user.pop(key)
            if len(same_user) > 1:
                place = same_user.index(session)
                self._by_user[key] = same_user[:place] + same_user[place + 1 :]
        if session.expiry:
            session.expiry.cancel()
        if self.on_change:
            self.on_change(session)

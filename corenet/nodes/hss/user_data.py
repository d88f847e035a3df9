"""What the HSS holds about a registered user, and the profile that it makes of it (TS 29.273 8.2.3.1)."""

from dataclasses import dataclass

from corenet.policy.access import forbidden_rats
from corenet.profile import Profile
from corenet.profile.subscribers import Subscriber
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.diameter.trusted import WlanAccess
from corenet.transport.diameter import Origin


@dataclass(slots=True)
class Registration:
    origin: Origin  # the AAA server
    pgws: tuple[tuple[str, AvpValues], ...] = ()  # each with its APN
    emergency_pgw: AvpValues | None = None  # tied to no APN (TS 23.402 7.2.5)


class Subscriptions:
    """The subscribers of a range have the same, but for the MSISDN and the PGWs, so the last one made is kept."""

    def __init__(self) -> None:
        self._last: tuple[Profile, Subscriber, AvpValues] | None = None

    def avps_for(self, imsi: str, subscriber: Subscriber, profile: Profile, registration: Registration) -> AvpValues:
        if registration.pgws or registration.emergency_pgw:
            return subscription_of(imsi, subscriber, profile, registration).avps()
        if self._last is None or self._last[0] is not profile or self._last[1] is not subscriber:
            self._last = profile, subscriber, subscription_of(imsi, subscriber, profile, registration).avps()
        own = epc.subscription_id(epc.SubscriptionIdType.END_USER_E164, subscriber.msisdn_of(imsi))
        return self._last[2] | {"Subscription-Id": own}


def subscription_of(imsi: str, subscriber: Subscriber, profile: Profile, registration: Registration) -> Subscription:
    apns, pgws = [], dict(registration.pgws)
    for context, name in enumerate(profile.apns_of(subscriber), 1):
        static = subscriber.static_addresses.get(name)
        apn = profile.apns.get(name)
        families = (bool(apn.ipv4_pool), bool(apn.ipv6_pool)) if apn else (True, True)  # none: the wildcard
        offer = (*families, *profile.qos_of(subscriber, name))
        addresses = static.addresses if static else ()
        apns.append(ApnConfiguration(context, name, *offer, addresses, pgws.get(name)))
    return Subscription(
        apns=tuple(apns),
        default_context=next((apn.context for apn in apns if apn.name in profile.apns), 1),
        msisdn=subscriber.msisdn_of(imsi),
        access_barred=subscriber.non_3gpp_access == "barred",
        apns_disabled=subscriber.non_3gpp_access == "apns-disabled",
        forbidden_rats=forbidden_rats(subscriber),
        emergency_pgw=registration.emergency_pgw,
        wlans=tuple(WlanAccess(wlan.ssid, wlan.epc, wlan.nswo) for wlan in subscriber.trusted_wlans),
    )

"""The profile that the HSS gives an AAA server (TS 29.273 8.2.3.1)."""

from corenet.nodes.hss.registrations import Registration
from corenet.policy.access import forbidden_rats
from corenet.profile import Profile
from corenet.profile.subscribers import Subscriber
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.diameter.trusted_wlan import Wlan, WlanAccess
from corenet.protocols.identity import WILDCARD_APN


class UserDataBuilder:
    """Makes Non-3GPP-User-Data. The subscribers of a range differ in little but the MSISDN, so the last is kept."""

    def __init__(self) -> None:
        self._last: tuple[Profile, Subscriber, object, AvpValues] | None = None

    def avps_for(self, imsi: str, subscriber: Subscriber, profile: Profile, registration: Registration) -> AvpValues:
        last, pgws = self._last, (registration.pgws.by_apn, registration.emergency_info)
        if last is None or last[0] is not profile or last[1] is not subscriber or last[2] != pgws:
            last = profile, subscriber, pgws, subscription_of(imsi, subscriber, profile, registration).avps()
            self._last = last
        own = epc.subscription_id(epc.SubscriptionIdType.END_USER_E164, subscriber.msisdn_of(imsi))
        return last[3] | {"Subscription-Id": own}


def subscription_of(imsi: str, subscriber: Subscriber, profile: Profile, registration: Registration) -> Subscription:
    apns, names, pgws = [], profile.apns_of(subscriber), {pgw.apn: pgw for pgw in registration.pgws.by_apn}
    for context, name in enumerate(names, 1):
        static, apn = subscriber.static_addresses.get(name), profile.apns.get(name)
        families = (bool(apn.ipv4_pool), bool(apn.ipv6_pool)) if apn else (True, True)  # none: the wildcard
        offer = (*families, *profile.qos_of(subscriber, name))
        configuration = ApnConfiguration(context, name, *offer, static.addresses if static else ())
        if name == WILDCARD_APN:
            configuration = configuration._replace(specific=tuple(pgws[apn] for apn in pgws if apn not in names))
        elif name in pgws:
            configuration = configuration._replace(pgw=pgws[name].identity, pgw_plmn=pgws[name].plmn)
        apns.append(configuration)
    return Subscription(
        apns=tuple(apns),
        default_context=next((apn.context for apn in apns if apn.name in profile.apns), 1),
        msisdn=subscriber.msisdn_of(imsi),
        access_barred=subscriber.non_3gpp_access == "barred",
        apns_disabled=subscriber.non_3gpp_access == "apns-disabled",
        forbidden_rats=forbidden_rats(subscriber),
        emergency_pgw=registration.emergency_info,
        wlans=tuple(WlanAccess(Wlan(wlan.ssid), wlan.epc, wlan.nswo) for wlan in subscriber.trusted_wlans),
    )

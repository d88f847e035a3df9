"""What the HSS and the AAA server check before a subscriber gets access."""

from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.profile.equipment import ImeiPolicy
from corenet.profile.subscribers import Subscriber
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import standard_dictionary
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.identity import WILDCARD_APN, Plmn, is_apn, is_roaming
from corenet.runtime.text import quoted

_AT_HSS = "TS 29.273 8.1.2.1.2"
ON_SWM, ON_STA = "TS 29.273 7.1.2.1.2", "TS 29.273 5.1.2.1.2"


def forbidden_rats(subscriber: Subscriber) -> tuple[int, ...]:
    names = subscriber.forbidden_rats
    return tuple(getattr(epc.RatType, name.upper()) for name in names) if names else ()


def _forbidden(rat: int) -> str:
    return f"the RAT {standard_dictionary().avps['RAT-Type'].name_of(rat) or rat} is forbidden to the subscriber"


def check_subscriber(imsi: str, subscriber: Subscriber, home: Plmn, visited: str | None, rat: int) -> Decision:
    """The HSS's checks before it hands out a vector, in their order."""
    if not subscriber.non_3gpp_subscription:
        return refuse(results.USER_NO_NON_3GPP_SUBSCRIPTION, "the subscriber has no non-3GPP subscription", _AT_HSS)
    if subscriber.roaming == "barred" and visited and is_roaming(imsi, visited, home):
        return refuse(results.ROAMING_NOT_ALLOWED, f"the subscriber may not roam in {quoted(visited)}", _AT_HSS)
    if rat in forbidden_rats(subscriber):
        return refuse(results.RAT_TYPE_NOT_ALLOWED, _forbidden(rat), _AT_HSS)
    return accept("the subscriber may use this access", _AT_HSS)


def check_subscription(subscription: Subscription, rat: int, trusted: bool) -> Decision:
    """Whether the downloaded profile lets the user onto this kind of access at all."""
    clause = ON_STA if trusted else ON_SWM
    if subscription.access_barred:
        return refuse(results.AUTHORIZATION_REJECTED, "the subscriber is barred from non-3GPP IP access", clause)
    if subscription.apns_disabled and not trusted:  # a trusted WLAN may still offer NSWO
        return refuse(results.AUTHORIZATION_REJECTED, "the subscriber's APNs are disabled on non-3GPP access", clause)
    if rat in subscription.forbidden_rats:
        return refuse(results.RAT_TYPE_NOT_ALLOWED, _forbidden(rat), clause)
    return accept("the subscription allows this access", clause)


def check_mobility(offered: int | None, clause: str) -> Decision:
    """Whether the peer offers network-based mobility. The core has no host-based mobility to select."""
    if offered and not offered & (epc.Mobility.GTPV2_SUPPORTED | epc.Mobility.PMIP6_SUPPORTED):
        reason = "MIP6-Feature-Vector offers no network-based mobility; set GTPv2_SUPPORTED (bit 46)"
        return refuse(results.UNABLE_TO_COMPLY, reason, clause)
    return accept("network-based mobility", clause)


def subscribed_apn(
    subscription: Subscription, requested: str | None, emergency_apn: str, clause: str
) -> ApnConfiguration:
    """The configuration of the requested APN, of the wildcard that covers it, or of the default. Raises Refused."""
    by_name = {apn.name: apn for apn in subscription.apns}
    if requested is None:
        default = next((apn for apn in subscription.apns if apn.context == subscription.default_context), None)
        if default and default.name != WILDCARD_APN:
            return default
        reason = "no APN was requested, and the subscription has no default one"
    elif is_apn(requested) and requested in by_name:
        return by_name[requested]
    elif is_apn(requested) and requested != emergency_apn and WILDCARD_APN in by_name:
        return by_name[WILDCARD_APN]
    else:
        reason = f"APN {quoted(requested)} is not subscribed; the subscriber has {', '.join(by_name) or 'none'}"
    raise Refused(refuse(results.USER_NO_APN_SUBSCRIPTION, reason, clause))


def check_equipment(imei: str | None, status: str, policy: ImeiPolicy, emergency: bool) -> Decision:
    """Whether the IMEI check admits equipment of this status. Without an IMEI, the status is `missing`."""
    kind, clause = "emergency" if emergency else "normal", "TS 29.273 11.1.2.1"
    if status in policy.refuse:
        what = f"equipment {imei} is {status}" if imei else "the UE gave no IMEI"
        return refuse(results.ILLEGAL_EQUIPMENT, f"{what}, which imei_check.{kind} refuses", clause)
    return accept(f"the equipment is {status}" if imei else "the UE gave no IMEI, and needs none", clause)

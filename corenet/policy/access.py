"""What the HSS and the AAA server check before a subscriber gets access."""

from corenet.identity import WILDCARD_APN, Plmn, is_apn, is_roaming
from corenet.policy.decision import Decision, Refused, accept, refuse
from corenet.profile.equipment import ImeiPolicy
from corenet.profile.subscribers import Subscriber
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.subscription import Subscription
from corenet.text import quoted

_AT_HSS = "TS 29.273 8.1.2.1"
_AT_AAA = "TS 29.273 7.1.2.1"


def forbidden_rats(subscriber: Subscriber) -> tuple[int, ...]:
    names = subscriber.forbidden_rats
    return tuple(getattr(epc.RatType, name.upper()) for name in names) if names else ()


def check_subscriber(imsi: str, subscriber: Subscriber, home: Plmn, visited: str | None, rat: int) -> Decision:
    """The HSS's checks before it hands out a vector, in their order."""
    if not subscriber.non_3gpp_subscription:
        return refuse(results.USER_NO_NON_3GPP_SUBSCRIPTION, "the subscriber has no non-3GPP subscription", _AT_HSS)
    if subscriber.roaming == "barred" and visited and is_roaming(imsi, visited, home):
        return refuse(results.ROAMING_NOT_ALLOWED, f"the subscriber may not roam in {quoted(visited)}", _AT_HSS)
    if rat in forbidden_rats(subscriber):
        return refuse(results.RAT_TYPE_NOT_ALLOWED, f"RAT-Type {rat} is forbidden to the subscriber", _AT_HSS)
    return accept("the subscriber may use this access", _AT_HSS)


def check_subscription(subscription: Subscription, rat: int, mobility: int | None) -> Decision:
    """The AAA server's checks of the downloaded profile, apart from the APN."""
    if subscription.access_barred:
        return refuse(results.AUTHORIZATION_REJECTED, "the subscriber is barred from non-3GPP IP access", _AT_AAA)
    if subscription.apns_disabled:
        return refuse(results.AUTHORIZATION_REJECTED, "the subscriber's APNs are disabled on non-3GPP access", _AT_AAA)
    if rat in subscription.forbidden_rats:
        return refuse(results.RAT_TYPE_NOT_ALLOWED, f"RAT-Type {rat} is forbidden to the subscriber", _AT_AAA)
    if mobility and not mobility & (epc.Mobility.GTPV2_SUPPORTED | epc.Mobility.PMIP6_SUPPORTED):
        reason = "MIP6-Feature-Vector offers no network-based mobility; set GTPv2_SUPPORTED (bit 46)"
        return refuse(results.AUTHORIZATION_REJECTED, reason, _AT_AAA)
    return accept("the subscription allows this access", _AT_AAA)


def subscribed_apn(subscription: Subscription, requested: str | None, emergency_apn: str) -> ApnConfiguration:
    """The configuration of the requested APN, or of the default one. Raises Refused."""
    by_name = {apn.name: apn for apn in subscription.apns}
    if requested is None:
        default = next((apn for apn in subscription.apns if apn.context == subscription.default_context), None)
        if default and default.name != WILDCARD_APN:
            return default
        reason = "no APN was requested, and the subscription has no default one"
    elif is_apn(requested) and requested in by_name:
        return by_name[requested]
    elif is_apn(requested) and requested != emergency_apn and WILDCARD_APN in by_name:
        return by_name[WILDCARD_APN]._replace(name=requested)
    else:
        reason = f"APN {quoted(requested)} is not subscribed; the subscriber has {', '.join(by_name) or 'none'}"
    raise Refused(refuse(results.USER_NO_APN_SUBSCRIPTION, reason, _AT_AAA))


def check_equipment(imei: str, status: str, policy: ImeiPolicy, emergency: bool) -> Decision:
    kind, clause = ("emergency", "TS 23.402 7.2.5") if emergency else ("normal", "TS 23.402 7.2.1")
    if status in policy.refuse:
        return refuse(
            results.ILLEGAL_EQUIPMENT, f"equipment {imei} is {status}, which imei_check.{kind} refuses", clause
        )
    return accept(f"the equipment is {status}", clause)

"""What a subscription allows an access session: the checks after the authentication, and at each re-authorization."""

from typing import Literal, NamedTuple

from corenet.policy.access import ON_STA, ON_SWM, check_subscription, subscribed_apn
from corenet.policy.decision import Decision, Refused
from corenet.policy.trusted_wlan import Services, granted_services, no_service, subscribed_services
from corenet.protocols.diameter import results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.diameter.trusted_wlan import Wlan

Scope = Literal["service", "wlan", "epc"]


class NotSubscribed(Refused):
    """The subscription rules out the service that was asked for, all on this WLAN, or the EPC on any."""

    def __init__(self, decision: Decision, scope: Scope) -> None:
        super().__init__(decision)
        self.scope = scope


class TrustedUse(NamedTuple):
    """Where and how a UE uses a trusted WLAN."""

    wlan: Wlan
    mode: str = "tscm"
    wants_nswo: bool = False
    twan_has_nswo: bool = False


def check_access(subscription: Subscription, rat: int, trusted: bool) -> None:
    """Checks that the subscription allows this access and RAT. Raises Refused."""
    decision = check_subscription(subscription, rat, trusted)
    if decision.code == results.AUTHORIZATION_REJECTED:
        raise NotSubscribed(decision, "epc")
    decision.enforce()


def services_for(subscription: Subscription, use: TrustedUse, roaming: bool) -> Services:
    """The services granted on a trusted WLAN (steps 4 to 6 of TS 29.273 5.1.2.1.2). Raises NotSubscribed."""
    subscribed = subscribed_services(subscription, use.wlan)
    usable = Services(subscribed.epc, subscribed.nswo and use.twan_has_nswo)
    granted = granted_services(usable, use.mode, use.wants_nswo, roaming)
    if not any(granted):
        scope: Scope = "service" if any(usable) else "epc" if subscription.apns_disabled else "wlan"
        raise NotSubscribed(no_service(subscription, use.wlan, use.wants_nswo), scope)
    return granted


def default_context(subscription: Subscription, use: TrustedUse | None) -> int:
    in_tscm = use is not None and use.mode == "tscm"
    return (subscription.twan_default_context if in_tscm else None) or subscription.default_context


def configuration_for(
    subscription: Subscription, apn: str | None, use: TrustedUse | None, emergency_apn: str
) -> ApnConfiguration:
    """The subscribed configuration of `apn`, or of the default APN if it is None. Raises Refused."""
    if apn is None:
        subscription = subscription._replace(default_context=default_context(subscription, use))
    return subscribed_apn(subscription, apn, emergency_apn, ON_STA if use else ON_SWM)

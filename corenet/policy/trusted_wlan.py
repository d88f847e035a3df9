"""What is decided on a trusted WLAN alone: the connection mode, and what a subscriber may do there."""

from collections.abc import Collection
from typing import NamedTuple

from corenet.policy.access import ON_STA
from corenet.policy.decision import Decision, accept, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.diameter.trusted_wlan import Wlan
from corenet.runtime.text import quoted

_EMERGENCY = "TS 23.402 16.2.1a"
_ANID_PREFIXES = ("WLAN", "HRPD", "WIMAX", "ETHERNET")  # TS 24.302 8.1.1.2


class Services(NamedTuple):
    """What a user may have, or gets, on a trusted WLAN."""

    epc: bool = True
    nswo: bool = False


def check_anid(anid: str) -> Decision:
    if anid.partition(":")[0] in _ANID_PREFIXES and len(anid.encode()) <= 253:
        return accept("3GPP defines the ANID", ON_STA)
    reason = f"ANID {quoted(anid)} is not one that TS 24.302 8.1.1 defines; a TWAN sends WLAN"
    return refuse(results.UNABLE_TO_COMPLY, reason, ON_STA)


def check_network(modes: Collection[str], supports_emergency: bool) -> Decision:
    """Whether an emergency call can be made here at all. `modes` are those that both TWAN and operator have."""
    if not supports_emergency:
        return refuse(results.UNABLE_TO_COMPLY, "the TWAN did not announce emergency support in DER-Flags", ON_STA)
    if not {"scm", "mcm"}.intersection(modes):
        return _refusal("neither SCM nor MCM is on offer to this caller, and TSCM has no emergency service")
    return accept("the TWAN can carry an emergency call", _EMERGENCY)


def check_mode(mode: str, offered: Collection[str], nswo: bool, emergency: bool) -> Decision:
    """Whether the UE may have the connection mode that it asked for."""
    if emergency and mode == "tscm":
        return _refusal("the UE asked for no mode, and the transparent single-connection mode has no emergency service")
    if mode not in offered:
        reason = f"the UE's mode is {mode.upper()}, and on offer is {', '.join(sorted(offered)).upper() or 'none'}"
        return _refusal(reason, "TS 24.302 6.4.1A")
    if emergency and nswo:
        return _refusal("an emergency attach may not use NSWO")
    return accept(mode.upper(), "TS 24.302 6.4.1A")


def subscribed_services(subscription: Subscription, wlan: Wlan) -> Services:
    """What the subscription allows on this WLAN, by the TWAN-Access-Info that names it best.

    Without any TWAN-Access-Info, all is allowed (TS 29.273 5.1.2.1.2, step 4).
    """
    if not subscription.wlans:
        return Services(not subscription.apns_disabled, True)
    entries = {entry.wlan: entry for entry in reversed(subscription.wlans)}
    names = [wlan, *[Wlan(hessid=wlan.hessid)] * bool(wlan.hessid), Wlan(wlan.ssid), Wlan()]
    entry = next((entries[name] for name in names if name in entries), None)
    return Services(entry.epc and not subscription.apns_disabled, entry.nswo) if entry else Services(False, False)


def granted_services(usable: Services, mode: str, wants_nswo: bool, roaming: bool) -> Services:
    """Which of EPC access and NSWO the UE gets.

    It gets both at once only in MCM, and in TSCM at home (TS 29.273 5.1.2.1.2, step 6).
    """
    if mode == "scm":
        return Services(usable.epc and not wants_nswo, usable.nswo and wants_nswo)
    return Services(True, False) if mode == "tscm" and roaming and usable.epc else usable


def no_service(subscription: Subscription, wlan: Wlan, wants_nswo: bool) -> Decision:
    """The refusal of a user who is granted nothing."""
    where = f"the WLAN {quoted(wlan.ssid)}" if wlan.ssid else "a WLAN whose SSID was not given"
    if subscription.apns_disabled and not wants_nswo:
        return _refusal(f"the subscriber's APNs are disabled, and it gets no NSWO on {where}", ON_STA)
    return _refusal(f"the subscription allows no {'NSWO' if wants_nswo else 'EPC access'} on {where}", ON_STA)


def _refusal(reason: str, clause: str = _EMERGENCY) -> Decision:
    return refuse(results.AUTHORIZATION_REJECTED, reason, clause)

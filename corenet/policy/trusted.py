"""What is decided on a trusted WLAN alone: the connection mode, and what a subscriber may do there."""

from collections.abc import Collection, Sequence

from corenet.policy.decision import Decision, accept, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.trusted import WlanAccess
from corenet.text import quoted

_EMERGENCY, _ORDINARY = "TS 23.402 16.2.1a", "TS 23.402 16.2.1"


def check_network(modes: Collection[str], supports_emergency: bool, authenticated: bool) -> Decision:
    """Whether an emergency call can be made here at all. `modes` are those that both TWAN and operator have."""
    if not {"scm", "mcm"}.intersection(modes):
        return _refusal("only the transparent single-connection mode is on offer, which has no emergency service")
    if not supports_emergency:
        return _refusal("the TWAN did not announce emergency support in DER-Flags")
    if not authenticated and "scm" not in modes:
        return _refusal("an unauthenticated caller must use the single-connection mode, which is not on offer")
    return accept("the TWAN can carry an emergency call", _EMERGENCY)


def check_mode(mode: str, offered: Collection[str], nswo: bool, emergency: bool, authenticated: bool) -> Decision:
    """Of what the UE asked for."""
    if mode not in offered:
        reason = f"the UE's mode is {mode.upper()}, and on offer is {', '.join(sorted(offered)).upper() or 'none'}"
        return _refusal(reason, "TS 23.402 16.1.4A")
    if emergency and mode == "tscm":
        return _refusal("the UE asked for no mode, and the transparent single-connection mode has no emergency service")
    if emergency and nswo:
        return _refusal("an emergency attach may not use NSWO")
    if not authenticated and mode != "scm":
        return _refusal("an unauthenticated caller must use the single-connection mode")
    return accept(mode.upper(), "TS 23.402 16.1.4A")


def access_on(wlans: Sequence[WlanAccess], ssid: str | None) -> WlanAccess:
    """A subscription that names no WLAN allows everything. Otherwise the entry for this SSID, or the one for any."""
    if not wlans:
        return WlanAccess(None, epc=True, nswo=True)
    by_ssid = {wlan.ssid: wlan for wlan in reversed(wlans)}
    return by_ssid.get(ssid) or by_ssid.get(None) or WlanAccess(ssid, epc=False, nswo=False)


def check_wlan(allowed: WlanAccess, ssid: str | None, use: str | None) -> Decision:
    """`use` is epc or nswo, or None where the TWAN chooses."""
    if {"epc": allowed.epc, "nswo": allowed.nswo, None: allowed.epc or allowed.nswo}[use]:
        return accept("the subscription allows this WLAN", _ORDINARY)
    what = {"epc": "EPC access", "nswo": "NSWO", None: "access"}[use]
    where = f"the WLAN {quoted(ssid)}" if ssid else "a WLAN whose SSID was not given"
    return _refusal(f"the subscription allows no {what} on {where}", _ORDINARY)


def _refusal(reason: str, clause: str = _EMERGENCY) -> Decision:
    return refuse(results.AUTHORIZATION_REJECTED, reason, clause)

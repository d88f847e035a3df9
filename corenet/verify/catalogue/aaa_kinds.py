"""Steps that differ with how an ePDG has its UEs authenticated: on SWm, in RADIUS, or by an AAA server of its own."""

from corenet.verify.lab import Lab
from corenet.verify.target import AaaKind
from corenet.verify.tunnel import Item, Tunnel

# The first request for a UE that reaches the core, and the answer without which the UE cannot be authenticated.
REQUESTS = {AaaKind.SWM: ("SWm", "DER"), AaaKind.RADIUS: ("RADIUS", "Access-Request"), AaaKind.OWN: ("SWx", "MAR")}
_SUCCESSES = {
    AaaKind.SWM: ("SWm", "DEA", {"Result-Code": 2001}),
    AaaKind.RADIUS: ("RADIUS", "Access-Accept", {}),
    AaaKind.OWN: ("SWx", "MAA", {"Result-Code": 2001}),
}


def expect_authentication(lab: Lab, tunnel: Tunnel) -> Item:
    return tunnel.expect(*_SUCCESSES[lab.aaa])


def expect_eap(lab: Lab, tunnel: Tunnel, name: str) -> None:
    """Expects the UE's EAP response at the core's AAA server."""
    with tunnel.if_seen():
        tunnel.expect(*REQUESTS[AaaKind.RADIUS if lab.aaa is AaaKind.RADIUS else AaaKind.SWM], {"EAP.name": name})


def skip_under_radius(lab: Lab, unknown: str) -> None:
    if lab.aaa is AaaKind.RADIUS:
        lab.skip(f"RADIUS does not tell the ePDG {unknown}")


def skip_under_own_aaa(lab: Lab, setting: str) -> None:
    if lab.aaa is AaaKind.OWN:
        lab.skip(f"{setting} is a setting of the ePDG's own AAA server")

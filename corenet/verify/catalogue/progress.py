"""Says how far an attach got that ended without a tunnel."""

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from corenet.verify.catalogue.aaa_kinds import REQUESTS
from corenet.verify.lab import Lab
from corenet.verify.target import AaaKind
from corenet.verify.tunnel import Tunnel

_MOST_FINDINGS = 5


class _Step(NamedTuple):
    name: str
    is_done: object
    advice: str  # if the attach stops here


def how_far(lab: Lab, tunnel: Tunnel) -> list[str]:
    """The steps that were done, the first that was not, and what was wrong with the messages."""
    steps = list(_steps(lab, tunnel))
    done = list(takewhile(lambda step: step.is_done, steps))
    missing = steps[len(done)]
    decisions = lab.core.journal(kind="decision", after=lab.first_seq)
    objections = [one for one in decisions if one["outcome"] in ("refuse", "discard")]
    errors = (one["summary"] for one in lab.core.findings(after=lab.first_seq) if one["severity"] == "error")
    at_ue = (one.sentence for one in list(lab.swu_findings) if one.severity == "error")
    wrong = {one.cause: str(one) for _, found in lab.mismatches() for one in found if one.is_error}
    return [
        f"Done: {', '.join(step.name for step in done) or 'nothing'}.",
        f"Not done: {missing.name}. {missing.advice}",
        *(f"On {one['interface']}: {one['summary']}" for one in objections[-1:]),
        *list(wrong.values())[:_MOST_FINDINGS],
        *list(dict.fromkeys([*errors, *at_ue]))[:_MOST_FINDINGS],
    ]


def _steps(lab: Lab, tunnel: Tunnel) -> Iterator[_Step]:
    ike = tunnel.ike
    advice = "Check the algorithms." if ike.responses else "Check the ePDG's address and port, and the firewall."
    yield _Step("IKE_SA_INIT", ike.exchanges.keys, advice)
    interface, request = REQUESTS[lab.aaa]
    advice = f"Check that the ePDG accepts the UE's identity, its settings for {interface}, and --aaa."
    yield _Step(f"the first {request} on {interface}", tunnel.messages(interface, request), advice)
    advice = "Check the ePDG's certificate, its RADIUS secret if it has one, and that it relays EAP unchanged."
    yield _Step("the EAP challenge at the UE", ike.is_authenticated, advice)
    if lab.aaa is not AaaKind.OWN:
        accepted = [one for one in tunnel.messages_if_any("SWm", "DEA") if one["code"] == 2001]
        accepted += tunnel.messages("RADIUS", "Access-Accept")
        yield _Step("the AAA server's success", accepted, "Check that the ePDG relays EAP unchanged, in one session.")
    if lab.has("s2b"):
        advice = "Check that the ePDG takes the MSK and the APN from the AAA server, and its address for the PGW."
        yield _Step("a Create Session Request", tunnel.messages("S2b", "Create Session Request"), advice)
        created = [one for one in tunnel.messages("S2b", "Create Session Response") if "PAA" in one["fields"]]
        yield _Step("the PGW's acceptance", created, "Check the request against the PGW's reason.")
    advice = "Check that the ePDG has an address for the UE, and can install the child SA."
    yield _Step("the last IKE_AUTH response", False, advice)

"""The last scenarios, which report what was seen in all the others."""

import re
from collections.abc import Iterable
from contextlib import suppress

from corenet.verify.catalogue.aaa_kinds import REQUESTS
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab
from corenet.verify.passed_on import swm
from corenet.verify.tunnel import Item

_PARTICULARS = re.compile(r"[0-9]{6,}|0x[0-9a-f]+")  # identities, Session-Ids and TEIDs


@scenario("TS 29.273 7.1.2")
def values_on_swm(lab: Lab) -> None:
    """In every tunnel, the AAA server has got what the UE said, and its own values back."""
    for request in lab.core.journal("SWm", "DER", after=lab.first_seq, kind="message")[:1]:
        if cer := _cer_before(lab, request):
            lab.passed_on.add("SWm", swm.against_cer(request, cer))
    _report_mismatches(lab, "SWm")


@scenario("TS 29.274 7.2")
def values_on_s2b(lab: Lab) -> None:
    """In every tunnel, the PGW has got what the UE and the AAA server said, and its own values back."""
    _report_mismatches(lab, "S2b")


@scenario("TS 24.302 7.4")
def values_on_swu(lab: Lab) -> None:
    """In every tunnel, the UE has got what the AAA server and the PGW said."""
    _report_mismatches(lab, "SWu")


def _report_mismatches(lab: Lab, interface: str) -> None:
    if (found := lab.passed_on.on(interface)) is None:
        lab.skip(f"the ePDG has sent nothing for a tunnel on {interface}")
    _report(lab, ((mismatch.is_error, str(mismatch), times) for mismatch, times in found))


@scenario("each finding's own")
def findings(lab: Lab) -> None:
    """No message of the ePDG has led to a finding."""
    requests = lab.core.journal(*REQUESTS[lab.aaa], after=lab.first_seq, kind="message")
    with suppress(AssertionError):
        lab.core.assert_no_findings()  # for its wait
    cer = _cer_before(lab, requests[0]) if requests else None
    found = [one for one in lab.core.findings() if one["id"] > lab.first_seq or (cer and one["seq"] == cer["seq"])]
    found += [finding.to_item() for finding in list(lab.swu_findings)]
    if not (requests or found):
        lab.skip("the core has had no request from the ePDG")
    same: dict[tuple[str, ...], list[Item]] = {}
    for one in found:
        same.setdefault((one["message"], _PARTICULARS.sub("", one["summary"])), []).append(one)
    lines = (
        (first["severity"] == "error", f"{first['summary']}, in {first['message'] or 'a datagram'}", 1 + len(others))
        for first, *others in same.values()
    )
    _report(lab, lines)


def _cer_before(lab: Lab, request: Item) -> Item | None:
    """The CER of the connection that a request came on. It is mostly older than the run."""
    exchanges = lab.core.journal("base", "CER", kind="message")
    return next((one for one in reversed(exchanges) if one["source"] == request["source"]), None)


def _report(lab: Lab, lines: Iterable[tuple[bool, str, int]]) -> None:
    """Takes lines with whether each is an error, and how often it was seen."""
    errors = list[str]()
    for is_error, text, times in lines:
        (errors if is_error else lab.warnings).append(f"{text}, {times} times" if times > 1 else text)
    lab.require(not errors, "\n".join(errors))

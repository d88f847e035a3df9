"""The last scenario, which reports the core's findings from all the others."""

from collections import Counter
from contextlib import suppress

from corenet.verify.definition import scenario
from corenet.verify.lab import Lab


@scenario("each finding's own")
def findings(lab: Lab) -> None:
    """No message of the ePDG has led to a finding."""
    if not lab.core.journal("SWm", "DER", after=lab.first_seq):
        lab.skip("the core has had no request from the ePDG")
    with suppress(AssertionError):
        lab.core.assert_no_findings()  # for its wait
    found = lab.core.findings(after=lab.first_seq)
    found += [finding.to_item() for finding in list(lab.swu_findings)]
    times, errors = Counter(finding["rule"] for finding in found), list[str]()
    for rule, first in {finding["rule"]: finding for finding in reversed(found)}.items():
        line = f"{first['summary']}{f', {times[rule]} times' if times[rule] > 1 else ''}"
        (errors if first["severity"] == "error" else lab.warnings).append(line)
    lab.require(not errors, "\n".join(errors))

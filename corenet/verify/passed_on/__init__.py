"""Holds each value that an ePDG has passed on for a tunnel against its source.

There is one check for each interface on which the ePDG sends. A value whose source was not seen is not judged, and
neither is an absence for which a finding has a rule.
"""

from collections.abc import Iterator, Sequence

from corenet.verify.comparison import Mismatch
from corenet.verify.passed_on import s2b, swm, swu
from corenet.verify.passed_on.transcript import Transcript

CHECKS = {"SWm": swm.mismatches, "S2b": s2b.mismatches, "SWu": swu.mismatches}


def mismatches_in(transcripts: Sequence[Transcript]) -> Iterator[tuple[str, list[Mismatch]]]:
    """Yields an interface with its mismatches, for each tunnel on which the ePDG has sent something there."""
    for index, transcript in enumerate(transcripts):
        for interface, check in CHECKS.items():
            if transcript.has_used(interface):
                yield interface, list(dict.fromkeys(check(transcript, transcripts[:index])))

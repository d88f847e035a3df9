"""Scenarios of overload, above all that an emergency gets through a congested core."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from corenet.access.epdg.features import Feature
from corenet.verify.catalogue.steps import CREATE, CREATED, EMERGENCY, require_no_tunnel, under_case
from corenet.verify.definition import fail_as_lacking, scenario
from corenet.verify.lab import Lab

_VALIDITY = 2  # seconds; the shortest that GTP can express
_ROUNDS = 6


@contextmanager
def _congested(lab: Lab, **nodes: Any) -> Iterator[None]:
    """Declares congestion for the block.

    It then waits until the last report has expired, so that the ePDG holds nothing back in the next scenario.
    """
    lab.core.patch_profile({"congestion": {**nodes, "validity_seconds": _VALIDITY}})
    try:
        yield
    finally:
        lab.core.patch_profile({"congestion": {node: {"shed": 0} for node in nodes}})
        time.sleep(_VALIDITY + 0.1)


def _emergencies_go_first(lab: Lab, node: str) -> None:
    """Requires every emergency to get a tunnel while `node` reports overload.

    Half is to be shed and two in three are ordinary, so the ePDG never has to hold an emergency back.
    """
    under_case(lab, "a")
    with _congested(lab, **{node: {"shed": 50}}):
        for number in range(1, _ROUNDS + 1):
            for _ in range(2):
                lab.attach(lab.subscriber())
            tunnel = lab.attach(lab.subscriber(), emergency=True)
            lab.require(tunnel.is_up, f"emergency {number} of {_ROUNDS} got no tunnel: {tunnel.problem}")


@scenario("TS 29.274 12.3.9.3.1", needs=(EMERGENCY, "s2b"))
def precedence_at_pgw(lab: Lab) -> None:
    """While the PGW reports overload, no emergency is held back."""
    _emergencies_go_first(lab, "pgw")


@scenario("TS 29.273 7.1.2.1.4", needs=(EMERGENCY, "swm"))
def precedence_at_aaa(lab: Lab) -> None:
    """While the AAA server reports overload, no emergency is held back."""
    _emergencies_go_first(lab, "aaa")


@scenario("TS 29.274 12.3.9.2.1", needs="overload-control")
def overload_report(lab: Lab) -> None:
    """While the PGW reports 100% overload, it gets no ordinary request."""
    with _congested(lab, pgw={"shed": 100}):
        reported = lab.attach(lab.subscriber()).expect("S2b", CREATED)
        tunnel = lab.attach(lab.subscriber())
        if sent := tunnel.messages("S2b", CREATE):
            earlier, later = (datetime.fromisoformat(item["time"]) for item in (reported, sent[0]))
            if (later - earlier).total_seconds() >= _VALIDITY:
                lab.skip(f"the next attach took longer than the report is valid, which is {_VALIDITY} s")
            fail_as_lacking("the ePDG sent another Create Session Request", Feature.OVERLOAD_CONTROL)
        require_no_tunnel(lab, tunnel)

"""Who is blamed for ignoring an overload report, and how severely (RFC 7683 5.2.2, TS 29.273 B.1)."""

import pytest

from tests.support.congestion import DOIC, open_session
from tests.support.lab import profile

ALL_FULL = {node: {"shed": 100} for node in ("aaa", "hss", "pcrf")}


def severities(lab):
    return [finding["severity"] for finding in lab.core.findings() if finding["rule"] == "overload-report-ignored"]


@pytest.mark.parametrize(
    ("interface", "avps", "severity"),
    [
        ("SWm", {}, "error"),
        ("SWm", {"DRMP": 10}, "error"),
        ("SWm", {"DRMP": 9}, "warning"),
        ("SWm", {"High-Priority-Access-Info": 1}, "warning"),
        ("STa", {}, "warning"),
        ("SWx", {}, "warning"),
        ("SWx", {"DRMP": 10}, "error"),
        ("Gx", {}, "error"),
    ],
)
async def test_ignoring_a_report_is_an_error_unless_the_request_may_have_precedence(
    start, clock, interface, avps, severity
):
    lab = await start(profile(congestion=ALL_FULL), clock=clock)
    peer = await lab.diameter(interface)
    await open_session(peer, interface, DOIC)
    await clock.advance(1)
    for _ in range(2):
        await open_session(peer, interface, DOIC | avps)
    assert severities(lab) == [severity]


async def test_a_request_with_precedence_does_not_hide_an_ordinary_one(start, clock):
    lab = await start("congested", clock=clock)
    peer = await lab.diameter("SWm")
    await open_session(peer, "SWm", DOIC)
    await clock.advance(1)
    for priority in (2, None):
        await open_session(peer, "SWm", DOIC | {"DRMP": priority})
    assert severities(lab) == ["warning", "error"]


async def test_the_end_of_a_report_counts_on_each_connection_of_a_client(start, clock):
    lab = await start("congested", clock=clock)
    one, two = await lab.diameter("SWm"), await lab.diameter("SWm")
    await open_session(one, "SWm", DOIC)
    await clock.advance(1)
    lab.core.use_profile("default")
    ended = await open_session(two, "SWm", DOIC, emergency=True)
    assert ended.get("OC-OLR")["OC-Validity-Duration"] == 0
    await open_session(one, "SWm", DOIC)
    assert severities(lab) == []


async def test_a_client_on_a_new_connection_knows_of_no_report(start, clock):
    lab = await start("congested", clock=clock)
    await open_session(await lab.diameter("SWm"), "SWm", DOIC)
    await clock.advance(1)
    await open_session(await lab.diameter("SWm"), "SWm", DOIC)
    assert severities(lab) == []

"""What the client says when it does not find what a test expects."""

import asyncio

import pytest

from corenet import ApiError, Client
from tests.support.lab import OTHER, profile, ue


@pytest.mark.parametrize(
    ("arguments", "options", "explanation"),
    [
        (("SWm", "DER", {"Emergency-Services": 1}), {}, "Emergency-Services: expected 1, but it is absent"),
        (("SWm", "DER", {"Rat-Type": 0}), {}, "did you mean 'RAT-Type'?"),
        (("SWm", "DER", {"RAT-Type": None}), {}, "RAT-Type: expected none, got 0"),
        (("S2b", "Create Session Request", {"Indication": ["DAF", "HI"]}), {}, "got ['DAF']"),
        (("SWm", "DER"), {"imsi": OTHER}, f"the caller's IMSI: expected '{OTHER}'"),
        (("SWm", "DER"), {"after": 10**9}, "None came after seq"),
        (("SWm", "AAR"), {}, "It has: 2 SWm DER"),
    ],
)
def test_a_failed_expectation_explains_itself(corenet, arguments, options, explanation):
    corenet.place_call()
    with pytest.raises(AssertionError) as raised:
        corenet.expect(*arguments, timeout=0, **options)
    assert explanation in str(raised.value)


async def test_assert_no_findings_waits_for_a_session_that_is_half_ended(start):
    lab = await start(profile(findings={"grace_seconds": 0.2}))
    client = Client(lab.core.url)
    await lab.epdg.disconnect(await lab.epdg.attach(ue()))
    with pytest.raises(AssertionError, match="S2b Delete Session Request: warning access-session-left: "):
        await asyncio.to_thread(client.assert_no_findings)
    await asyncio.to_thread(client.assert_no_findings, ignore=["access-session-left"])


def test_a_misspelt_filter_does_not_pass_for_an_empty_result(corenet):
    corenet.place_call()
    assert len(corenet.journal("SWm", "DER", fields={"RAT-Type": "WLAN"}, kind="MESSAGE")) == 2
    for misspelt in ({"interface": "S2bb"}, {"message": "Create Sesion Request"}, {"fields": {"Casue": 73}}):
        with pytest.raises(ApiError, match="did you mean"):
            corenet.journal(**misspelt)
        with pytest.raises(ApiError, match="did you mean"):
            corenet.add_fault(misspelt, {"type": "drop"})
    with pytest.raises(ApiError, match="did you mean 'gtp-grammar'"):
        corenet.assert_no_findings(rule="gtp-gramar")

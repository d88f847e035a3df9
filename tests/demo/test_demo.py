"""`corenet demo`."""

import os

from tests.support.command import run, serving


def test_demo_draws_each_call_with_its_reasons():
    result = run("demo", env=os.environ | {"COLUMNS": "400"})
    assert (result.returncode, result.stderr) == (0, "")
    for part in ("case b admits", "case c admits", "case d admits", "TS 23.401 4.3.12.1", "SWx MAR", "11 of 11 calls"):
        assert part in result.stdout
    assert "Rx  AAR: urn:service:sos.police" in result.stdout


def test_the_dialled_urn_reaches_rx_and_the_profile_is_set_back(tmp_path):
    with serving(tmp_path, "--profile", "no-emergency") as core:
        before = core.api.call("GET", "/v1/profile")
        assert run("demo", "dial", "--core", core.url).returncode == 0
        [request] = core.api.call("GET", "/v1/journal", interface="Rx", message="AAR", kind="message")["items"]
        assert request["fields"]["Service-URN"] == "sos.police"
        assert core.api.call("GET", "/v1/profile") == before


def test_demo_exits_with_1_when_a_call_goes_wrong(tmp_path):
    with serving(tmp_path, "--profile", "congested") as core:
        result = run("demo", "normal", "case-d", "--core", core.url)
    assert result.returncode == 1
    assert "FAILED: the AAA server answered 3004" in result.stdout
    assert "1 of 2 calls" in result.stdout

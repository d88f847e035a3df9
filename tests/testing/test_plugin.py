"""The client and the pytest plug-in, used as a tester would, and the examples."""

import asyncio
import os
import shutil
import subprocess
import sys

import pytest

from corenet import ApiError, Client
from tests.support.command import serving
from tests.support.lab import OTHER, profile, ue
from tests.support.outside import ROOT, program
from tests.support.wireshark import tshark


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "xdist", "-p", "corenet", *arguments]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120)


def test_the_example_suite_passes_under_xdist(tmp_path):
    shutil.copy(ROOT / "examples/test_gateway.py", tmp_path)
    assert "4 passed" in run_pytest(tmp_path, "-n2").stdout


def test_the_examples_pass_against_a_running_core(tmp_path):
    program("curl")
    shutil.copy(ROOT / "examples/test_gateway.py", tmp_path)
    with serving(tmp_path) as core:
        assert "4 passed" in run_pytest(tmp_path, "--corenet-url", core.url).stdout
        assert subprocess.check_output([ROOT / "examples/retry.sh", core.url]) == b"refused once, then connected\n"


def test_a_failed_test_leaves_its_ladder_and_its_capture(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "def test_it(corenet):\n"
        "    assert corenet.status()['profile'] == 'case-a'\n"
        "    corenet.place_call()\n"
        "    corenet.expect('SWm', 'DEA', {'EAP.name': 'Success', 'APN-Configuration.PDN-Type': 0}, timeout=0)\n"
    )
    output = run_pytest(tmp_path, "--corenet-profile", "case-a").stdout
    assert "APN-Configuration.PDN-Type: expected 0, got 2" in output
    assert "SWx MAA: 2001 SUCCESS" in output
    [capture] = (tmp_path / "corenet-captures").iterdir()
    assert str(capture) in output
    assert capture.stat().st_mode & 0o777 == 0o600
    assert len(tshark(capture.read_bytes(), "gtpv2", "frame.number")) == 4


def test_a_run_without_the_fixture_imports_nothing_heavy(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "import sys\n"
        "def test_it():\n"
        "    assert 'corenet.testing.plugin' in sys.modules\n"
        "    assert not {'pydantic', 'aiohttp', 'yaml', 'corenet.core', 'corenet.client.client'} & set(sys.modules)\n"
    )
    assert "1 passed" in run_pytest(tmp_path).stdout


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

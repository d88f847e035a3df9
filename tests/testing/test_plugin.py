"""The pytest plug-in, used as a tester would, and the examples."""

import os
import shutil
import subprocess
import sys

from tests.support.command import serving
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

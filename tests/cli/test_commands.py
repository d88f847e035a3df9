import os
import signal
import socket

import pytest
import yaml

from tests.support.command import run, serving
from tests.support.lab import KEYS


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_serve_says_what_to_configure_reports_calls_and_stops_cleanly(tmp_path, stop):
    with serving(tmp_path, env=os.environ | {"CORENET_PROFILE": "case-c"}) as core:
        assert core.status == core.api.call("GET", "/v1/status")
        assert run("demo", "normal", "case-d", "--core", core.url).returncode == 0
        assert core.api.call("GET", "/v1/status")["profile"] == "case-c"
        core.send_signal(stop)
        output, errors = core.communicate(timeout=20)
    assert (core.returncode, errors, list(tmp_path.iterdir())) == (0, "", [])
    aaa = core.status["endpoints"]["aaa"]
    assert f"TCP 127.0.0.1:{aaa['port']}, host {aaa['identity']}" in output
    assert "IMSI 001010000000001 accept: authenticated by EAP-AKA" in output
    assert "emergency case d admits a caller with no IMSI" in output


@pytest.mark.parametrize(("endpoint", "kind"), [("aaa", socket.SOCK_STREAM), ("pgw", socket.SOCK_DGRAM)])
def test_a_port_in_use_gives_one_line(endpoint, kind):
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        result = run("serve", "--free-ports", "--listen", f"{endpoint}=127.0.0.1:{port}")
    [line] = result.stderr.splitlines()
    assert (result.returncode, result.stdout) == (1, "")
    assert f"127.0.0.1:{port}: the port is in use" in line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--profile case-e", "did you mean 'case-"),
        ("--listen hs=127.0.0.1:0", "did you mean 'hss'?"),
        ("--listen aaa=3868", "write HOST:PORT"),
        ("--advertise 0.0.0.0", "the address at which peers reach"),
        ("--ready-file no/such/folder", "cannot be written"),
    ],
)
def test_wrong_flags(arguments, message):
    result = run("serve", "--free-ports", *arguments.split())
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert message in result.stderr


def test_profile_list_show_and_check(tmp_path):
    assert {"default", "case-a", "no-emergency", "strict-imei"} < set(run("profile", "list").stdout.split())
    shown = run("profile", "show", "case-b").stdout
    assert yaml.safe_load(shown)["emergency"]["case"] == "b"
    assert KEYS["k"] not in shown
    (tmp_path / "mine.yaml").write_text("extends: default\nemergency:\n  cse: c\n")
    result = run("profile", "check", "mine.yaml", "default", cwd=tmp_path)
    assert result.returncode == 1
    assert "mine.yaml:3: emergency.cse: is not a known key; did you mean 'case'?" in result.stderr
    assert "default is valid" in result.stdout


def test_profile_use_sends_a_file_and_what_it_extends(tmp_path):
    (tmp_path / "base.yaml").write_text("extends: case-a\nplmn: {mnc: 01}\n")
    (tmp_path / "mine.yaml").write_text("extends: base.yaml\npgw: {authorize: off}\n")
    with serving(tmp_path) as core:
        assert run("profile", "use", tmp_path / "mine.yaml", "--core", core.url).returncode == 0
        active = core.api.call("GET", "/v1/profile")
    assert (active["name"], active["emergency"]["case"], active["pgw"]["authorize"]) == ("mine", "a", False)
    result = run("profile", "use", "default", "--core", core.url)
    assert result.returncode == 1
    assert "no core answers" in result.stderr

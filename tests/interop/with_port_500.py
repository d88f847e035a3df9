"""The reference ePDG on its real ports, and ESP outside UDP. `test_namespaces.py` runs this file."""

import re
import subprocess
from contextlib import contextmanager

import pytest
from click.testing import CliRunner

from corenet.cli import main
from tests.support.command import CORENET, serving
from tests.support.namespace import enter_namespace
from tests.support.wireshark import tshark
from tests.verify.test_verify import CAUGHT_BY, verify

WITHOUT_RAW_SOCKETS = ["setpriv", "--bounding-set", "-net_raw", "--inh-caps", "-net_raw"]


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    enter_namespace()
    with serving(tmp_path_factory.mktemp("core")) as core:
        yield core


@contextmanager
def epdg(core, *options, before=()):
    listen = [word for address in ("127.0.0.1:500", "127.0.0.1:4500", "[::1]:500") for word in ("--listen", address)]
    command = [*before, *CORENET, "epdg", "--core", core.url, *listen, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "is ready" in process.stdout.readline()
            yield
        finally:
            process.kill()


def dial(folder, address, before=()):
    """How each ping that tshark decrypts has gone."""
    pcap, keys = folder / "ue.pcapng", folder / "esp_sa"
    command = [*before, *CORENET, "dial", "--epdg", address, "--ping", "pcscf", "--pcap", pcap, "--esp-keys", keys]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout.count(": a reply after")) == (0, 2), done.stdout + done.stderr
    rows = tshark(pcap.read_bytes(), "icmp || icmpv6", "exported_pdu.dst_port", esp_keys=keys.read_text())
    return ["plain" if port == "0" else "in UDP" for [port] in rows]


def test_esp_goes_in_udp_only_if_one_end_has_no_raw_socket(core, tmp_path):
    with epdg(core):
        assert dial(tmp_path, "[::1]:500") == ["plain"] * 4
        assert dial(tmp_path, "127.0.0.1", WITHOUT_RAW_SOCKETS) == ["in UDP"] * 4
        pings = ["--ping", "192.0.2.99", "--ping", "pcscf", "--apn", "internet", "--timeout", "1.5"]
        done = CliRunner().invoke(main, ["dial", "--epdg", "127.0.0.1", *pings])
        assert done.exit_code == 1
        assert re.search(
            r"IPv4   10.32.0.\d+\n  IPv6   fd00:0:20:.*\n  DNS    192.0.2.53, 2001:db8::53\n  P-CSCF none\n"
            r"  ping   192.0.2.99: no reply to 3 requests.*\n  ping   pcscf: the ePDG has named none\nFAILED",
            done.output,
        ), done.output
        for wrong in ("example.net", ""):
            assert "neither an IP address nor pcscf" in CliRunner().invoke(main, ["dial", "--ping", wrong]).output
        code, verdicts = verify("--epdg", "127.0.0.1", "--core", core.url, "--only", "plain-esp,mobike,findings")
        assert (code, set(verdicts.values())) == (0, {"PASS"}), verdicts
    with epdg(core, "--lifetime", "1", before=WITHOUT_RAW_SOCKETS):
        code, verdicts = verify("--epdg", "127.0.0.1", "--core", core.url, "--only", "plain-esp,rekeying-by-epdg")
    assert verdicts == {
        "plain-esp": "SKIP there is a NAT on the way, or the ePDG feigns one",
        "rekeying-by-epdg": "PASS",
    }


def test_the_marker_on_port_500_fails_and_so_does_an_epdg_without_plain_esp(core):
    only = "liveness-check,detach,plain-esp,findings"
    with epdg(core, "--defect", "wrong-marker,esp-only-in-udp"):
        code, verdicts = verify("--epdg", "127.0.0.1", "--core", core.url, "--only", only, "--timeout", 1.5)
    assert (code, {verdicts[name][:4] for name in only.split(",")}) == (1, {"FAIL"}), verdicts
    assert "response from port 500 has the non-ESP marker" in verdicts["liveness-check"]
    assert "ike-non-esp-marker: It comes from port 500 with" in verdicts["findings"]
    assert CAUGHT_BY["esp-only-in-udp"][1] in verdicts["plain-esp"]

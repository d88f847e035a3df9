"""`corenet verify`. That a scenario can fail is shown with the reference ePDG's deliberate defects."""

import base64
import html
import re
import signal
import socket
import subprocess
from contextlib import contextmanager
from itertools import takewhile
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from corenet.access.epdg.features import DEFECTS
from corenet.cli import main
from corenet.transport.esp import has_raw_sockets
from corenet.verify.catalogue import BASICS, BUILT_IN, LAST
from tests.support.command import CORENET, run, serving
from tests.support.outside import ROOT
from tests.support.wireshark import tshark

CAUGHT_BY = {
    "subscribed-apn": ("emergency-apn", "has APN 'ims."),
    "subscribed-qos": ("emergency-qos", "arp: expected 1, got 9"),
    "no-emergency-indication": ("emergency-indication", "Emergency-Services: expected 1"),
    "no-emergency-support": ("emergency-support", "EMERGENCY_SUPPORT"),
    "apn-in-idr": ("no-apn-in-idr", "IDr is the APN 'sos'"),
    "second-emergency": ("second-emergency", "a second emergency connection"),
    "never-asks-imei": ("imei-request", "DEVICE_IDENTITY"),
    "no-terminal-information": ("case-c", "Terminal-Information"),
    "no-mei": ("unauthenticated-imsi", "left out the MEI"),
    "no-uimsi": ("unauthenticated-imsi", "without UIMSI"),
    "always-unauthenticated": ("imei-identity-not-configured", "the UE got a tunnel"),
    "no-local-address": ("emergency-location", "no UE Local IP Address"),
    "throttles-emergencies": ("precedence-at-pgw", "got no tunnel"),
    "no-handover-indication": ("handover-from-lte", "Indication: expected 'HI'"),
    "unchecked-auth": ("wrong-auth", "the UE got a tunnel"),
    "own-address": ("addresses", "192.0.2.99"),
    "keeps-tunnel": ("network-release", "has not deleted the tunnel"),
    "no-dedicated-bearers": ("dedicated-bearer", "Create Bearer"),
    "no-retransmission": ("gtp-retransmission", "no second"),
    "wrong-marker": ("liveness-check", "lacks the non-ESP marker"),
    "loose-proposal": ("findings", "ike-proposal: The proposal has 0 transforms of type ESN"),
    "no-ipv4-uplink": ("ipv4-packets", "an IPv4 ping has not reached the PGW"),
    "no-ipv6-downlink": ("ipv6-packets", "the PGW has answered an IPv6 ping, and that has not reached the UE"),
    "one-family": ("dual-stack-packets", "has answered an IPv6 ping"),
    "waits-for-uplink": ("downlink-first", "UDP datagram of the PGW has not reached the UE"),
    "small-mtu": ("full-size-packets", "ping of 1280 octets has not reached the PGW"),
    "short-icv": (
        "esp-algorithms",
        "SHA-512, and that has not reached the UE; it got ESP that it had to drop: its ICV",
    ),
    "esp-only-in-udp": ("plain-esp", "outside UDP has not reached the PGW"),
    "ignores-tft": ("voice-bearer-packets", "has reached the PGW on the other bearer"),
    "stale-tft": ("changed-bearer-packets", "port 50002 fits the dedicated bearer's TFT"),
    "mutes-unauthenticated": ("unauthenticated-packets", "has not reached the PGW"),
    "no-source-check": ("spoofed-source", "though its source is outside TSi"),
    "no-replay-window": ("replayed-packet", "the same ESP packet twice"),
    "in-order-only": ("replayed-packet", "that one other had overtaken"),
    "unchecked-icv": ("forged-packet", "the ePDG has forwarded it"),
    "hairpin": ("between-callers", "not through the PGW"),
    "forwards-after-release": ("packets-after-release", "has forwarded one to the PGW"),
    "stale-child-sa": ("child-rekeying", "the UE has no SA with the SPI"),
    "loses-child-sa": ("ike-rekeying", "after the IKE SA's rekeying has not reached the PGW"),
    "swapped-keys": ("rekeying-by-epdg", "its ICV does not verify"),
    "ignores-address-update": ("mobike", "has not reached the UE"),
    "stale-location": ("emergency-caller-moves", "UE Local IP Address: expected '127.0.0.77'"),
    "fixed-port": ("nat-rebinding", "did not answer"),
    "keepalive-ends-tunnel": ("nat-keepalive", "the ePDG has deleted the tunnel"),
}


def verify(*options):
    """The exit code, and each scenario's verdict with its reasons."""
    done = CliRunner().invoke(main, ["verify", *map(str, options)], catch_exceptions=False)
    return done.exit_code, verdicts_in(done.output) or done.output


def verdicts_in(output):
    found = re.findall(r"^(PASS|WARN|FAIL|SKIP)  (\S+) .*((?:\n {8}.*)*)", output, re.MULTILINE)
    return {name: " ".join([verdict, *reasons.split()]) for verdict, name, reasons in found}


def test_the_reference_passes_and_the_reports_say_so(tmp_path):
    done = run("verify", "--reference", "--junit", tmp_path / "junit.xml", "--html", tmp_path / "report.html")
    verdicts = verdicts_in(done.stdout)
    others = {name for name, verdict in verdicts.items() if verdict != "PASS"}
    skipped = {one.name for one in BUILT_IN if one.lacks or (one.name == "plain-esp" and not has_raw_sockets())}
    assert (done.returncode, done.stderr, others) == (0, "", skipped), done.stdout
    assert len(verdicts) == len(BASICS + BUILT_IN + LAST) >= 30 + len(others)
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("failures"), [case.get("name") for case in suite]) == ("0", list(verdicts))
    assert {case.get("name") for case in suite.findall("*[skipped]")} == others
    page = (tmp_path / "report.html").read_text()
    assert set(re.findall(r'(?:href|src)="(.{1,5})', page)) == {"data:"}
    assert page.count('class="steps"') == page.count('.pcapng"') == len(verdicts) - len(others) - len(LAST)


@pytest.mark.parametrize("defect", [name for name in DEFECTS if name != "esp-only-in-udp"])  # see with_port_500.py
def test_each_defect_fails_the_scenario_that_is_meant_for_it(defect):
    name, reason = CAUGHT_BY[defect]
    declared = ["--without", "unauthenticated"] if defect == "always-unauthenticated" else []
    only = "liveness-check,findings" if name == "findings" else name
    code, verdicts = verify("--reference", "--defect", defect, "--only", only, "--timeout", 1.5, *declared)
    due = (0, "WARN") if defect == "no-replay-window" else (1, "FAIL")  # RFC 4303 lets a receiver do without
    assert (code, verdicts[name][:4], reason in verdicts[name]) == (*due, True), verdicts


@pytest.mark.parametrize("feature", ["emergency", "unauthenticated", "imei-signalling", "certificate", "ipv6"])
def test_what_the_epdg_is_not_configured_for_is_skipped_and_its_refusal_is_judged(feature):
    code, verdicts = verify(
        "--reference", "--without", feature, "--only", "emergency,unauthenticated,handover,ipv6-only,certificate"
    )
    scenarios = [one for one in BUILT_IN if one.name in verdicts]
    assert (code, {verdict[:4] for verdict in verdicts.values()}) == (0, {"PASS", "SKIP"}), verdicts
    assert {verdicts[one.name] for one in scenarios if feature in one.needs} == {
        f"SKIP the ePDG is declared --without {feature}"
    }
    assert all(verdicts[one.name] == "PASS" for one in scenarios if feature in one.lacks)


def test_what_the_text_leaves_open_only_warns_and_what_it_demands_fails():
    code, verdicts = verify("--reference", "--defect", "never-asks-imei", "--only", "imei-signalling")
    assert (code, verdicts["imei-signalling"].startswith("WARN no IKE_AUTH response asks")) == (0, True)
    code, verdicts = verify("--reference", "--defect", "no-mei", "--only", "imei-signalling")
    assert (code, verdicts) == (1, {"imei-signalling": "FAIL the ePDG left out the MEI"})
    code, verdicts = verify("--reference", "--defect", "no-mei", "--only", "imei-signalling,findings")
    assert (code, verdicts["findings"].startswith("FAIL error gtp-ie-missing")) == (1, True)


def test_another_operators_profile(tmp_path):
    (file := tmp_path / "own.yaml").write_text(
        "plmn: {mcc: 310, mnc: 410}\nemergency: {case: a, apn: e911, qos: {arp: 2}, ambr: {uplink: 1500 bps}}\n"
        "apns: {data: {ipv4_pool: 10.1.0.0/24}, e911: {ipv4_pool: 10.2.0.0/24}}\n"
    )
    code, verdicts = verify(
        "--reference", "--profile", file, "--only", "attach,refusals,emergency,unauthenticated,handover,findings"
    )
    assert (code, {verdict[:4] for verdict in verdicts.values()}) == (0, {"PASS", "SKIP"}), verdicts
    assert (verdicts["emergency-qos"], verdicts["requested-apn"]) == (
        "PASS",
        "SKIP the profile has no second ordinary APN",
    )


OWN = '''
import corenet

@corenet.scenario("Rule <b>1</b>")
def holds(lab):
    lab.core.use_profile("case-c")
    lab.core.add_fault({"interface": "SWx"}, {"type": "drop"})

@corenet.scenario("Rule 2")
def fails(lab):
    """<script>alert(1)</script> \\x1b[2J"""
    assert lab.connect(lab.subscriber()).ipv4 == "192.0.2.1"

@corenet.scenario("Rule 3", confirmed=False)
def warns(lab):
    lab.require(False, "it is \\x00 <i>so</i>")

@corenet.scenario("Rule 4", confirmed=False)
def breaks(lab):
    lab.dial()
'''


def test_a_users_scenarios_and_their_text(tmp_path):
    (file := tmp_path / "own.py").write_text(OWN)
    junit, report = tmp_path / "junit.xml", tmp_path / "report.html"
    code, verdicts = verify("--reference", "--scenarios", file, "--only", "own", "--junit", junit, "--html", report)
    assert (code, verdicts["holds"], verdicts["warns"]) == (1, "PASS", r"WARN it is \x00 <i>so</i>")
    assert verdicts["fails"].startswith("FAIL line 12 does not hold: assert lab.connect")
    assert re.match("FAIL the scenario broke off: AttributeError.* line 20", verdicts["breaks"])
    assert [case.get("name") for case in ElementTree.parse(junit).findall(".//*[failure]")] == ["fails", "breaks"]
    assert not re.search("<script|<b>1|<i>so|\x1b", report.read_text())


def test_the_example_scenario_passes():
    code, verdicts = verify("--reference", "--scenarios", ROOT / "examples/scenarios.py", "--only", "scenarios")
    assert (code, set(verdicts.values())) == (0, {"PASS"})


def test_tshark_reads_a_reports_capture_with_its_keys(tmp_path):
    verify("--reference", "--only", "case-d", "--html", tmp_path / "report.html")
    files = re.findall(r'download="([^"]+)" href="data:[^,]+,([^"]*)"', (tmp_path / "report.html").read_text())
    keys, capture = (base64.b64decode(html.unescape(content)) for _, content in files)
    rows = tshark(
        capture, 'isakmp.id.data.fqdn == "EMERGENCY" || diameter || gtpv2', "_ws.col.Protocol", ike_keys=keys.decode()
    )
    assert [protocol for [protocol] in rows][:2] == ["ISAKMP", "DIAMETER"]
    assert ("GTPv2",) in rows


@contextmanager
def epdg_process(*options):
    command = [*CORENET, "epdg", "--listen", "127.0.0.1:0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.port = re.search(r"UDP 127.0.0.1:(\d+)", process.stdout.readline())[1]
            yield process
        finally:
            process.kill()


def test_an_epdg_in_another_process_on_a_running_core(tmp_path):
    with serving(tmp_path, "--profile", "case-b") as core, epdg_process("--core", core.url) as epdg:
        core.api.call("POST", "/v1/faults", {"match": {"imsi": "001010000000009"}, "action": {"type": "drop"}})
        paths = ("profile", "faults", "subscribers", "sessions")
        before = [core.api.call("GET", f"/v1/{path}") for path in paths]
        name = f"epdg.epc.mnc001.mcc001.pub.3gppnetwork.org:{epdg.port}"
        code, verdicts = verify("--epdg", name, "--core", core.url, "--only", "case-d,hss-failure,handover")
        assert (code, set(verdicts.values())) == (0, {"PASS"})
        assert [core.api.call("GET", f"/v1/{path}") for path in paths] == before

        dns = "{host}:{port}".format(**core.status["endpoints"]["dns"])
        done = run("dial", "18", "--dns", dns, "--port", epdg.port, "--pcap", tmp_path / "ue.pcapng")
        assert (done.returncode, "ok: a tunnel for urn:service:sos.fire" in done.stdout) == (0, True)
        done = run("dial", "112", "--dns", dns, "--port", epdg.port, "--imsi", "none")
        assert (done.returncode, "IMEI_NOT_ACCEPTED" in done.stdout) == (1, True)
        epdg.send_signal(signal.SIGTERM)
        assert "a tunnel to APN sos" in epdg.communicate(timeout=30)[0]
        assert epdg.returncode == 0


def test_a_held_tunnel_is_set_up_again_when_the_network_asks(tmp_path):
    with serving(tmp_path) as core, epdg_process("--core", core.url) as epdg:
        command = [*CORENET, "dial", "--epdg", f"127.0.0.1:{epdg.port}", "--hold", "60"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as dial:
            try:
                assert "The tunnel is up" in dial.stderr.readline()
                for cause in (8, None):
                    assert "a tunnel to APN ims" in next(line for line in epdg.stdout if "a tunnel to" in line)
                    [session] = core.api.items("/v1/sessions", interface="S2b")
                    core.api.call(
                        "POST", f"/v1/sessions/{session['id']}/actions", {"action": "release", "cause": cause}
                    )
                assert "the ePDG has asked the UE to set the tunnel up" in dial.communicate(timeout=30)[0]
            finally:
                dial.kill()


def test_a_run_that_is_ended_sets_the_core_back_and_does_not_pass_for_a_whole_one(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import corenet, os, signal, time\n"
        "@corenet.scenario('TS 23.402 7.2.5')\n"
        "def cancelled(lab):\n"
        "    lab.core.use_profile('case-a')\n"
        "    lab.core.add_fault({'interface': 'S2b'}, {'type': 'drop'})\n"
        "    os.kill(os.getpid(), signal.SIGTERM)\n"
        "    time.sleep(30)\n"
    )
    report = tmp_path / "verify.xml"
    with serving(tmp_path) as core:
        flags = ["--core", core.url, "--junit", report, "--scenarios", tmp_path / "mine.py", "--only", "case-a,mine"]
        assert run("verify", "--reference", *flags).returncode == 130
        assert (core.api.call("GET", "/v1/status")["profile"], list(core.api.items("/v1/faults"))) == ("default", [])
        assert "1 of 4 scenarios were not run: the run was interrupted" in report.read_text()
        assert run("verify", "--epdg", "127.0.0.1:9", "--wait", "0.1", *flags).returncode == 1
        assert 'error message="4 of 4 scenarios were not run: no peer has connected' in report.read_text()


def test_its_own_core_waits_for_the_epdg():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*probe.getsockname())
    command = [*CORENET, "verify", "--epdg", address, "--only", "case-c", "--listen", "aaa=:0,pgw=:0,pgw-u=:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            told = "".join(takewhile(lambda line: not line.startswith("Waiting up to"), process.stdout))
            aaa, pgw = re.findall(r"(?:TCP|UDP) (127.0.0.1:\d+)", told)
            with epdg_process("--listen", address, "--aaa", aaa, "--pgw", pgw):
                assert verdicts_in(process.communicate(timeout=60)[0]) == {"case-c": "PASS"}
        finally:
            process.kill()


def test_a_silent_epdg_fails_even_unconfirmed_scenarios_and_ends_the_run():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        options = [
            "--epdg",
            "{}:{}".format(*silent.getsockname()),
            "--listen",
            "aaa=:0,pgw=:0,pgw-u=:0",
            "--timeout",
            0.1,
        ]
        assert "no peer has connected on SWm" in verify(*options, "--wait", 0.1)[1]
        code, verdicts = verify(*options, "--wait", 0, "--only", "aes-gcm-and-ecdh,unknown-user,case-a")
    assert (code, [verdict[:4] for verdict in verdicts.values()]) == (1, ["FAIL", "FAIL"])


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ([], "either --epdg"),
        (["--epdg", "127.0.0.1:99999"], "is not like"),
        (["--reference", "--without", "emergensy"], "did you mean 'emergency'"),
        (["--reference", "--only", "cased"], "did you mean 'case-d'"),
        (["--reference", "--defect", "none"], "there is no defect"),
        (["--reference", "--junit", "/no/such/folder/x.xml"], "there is no folder"),
        (["--reference", "--core", "http://127.0.0.1:1", "--profile", "case-a"], "does not go with --core"),
        (["--reference", "--scenarios", ROOT / "README.md"], "cannot be loaded: SyntaxError"),
        (["--reference", "--scenarios", ROOT / "corenet/version.py"], "has no function under"),
        (["--epdg", "127.0.0.1:1", "--ca", ROOT / "README.md"], "holds no certificate"),
    ],
)
def test_a_mistake_gets_a_clear_error(options, text):
    code, output = verify(*options)
    assert (code != 0, text in output) == (True, True), output


def test_muting_the_marker_lets_the_ue_read_what_is_misframed(tmp_path):
    (file := tmp_path / "own.yaml").write_text("extends: default\nfindings: {mute: [ike-non-esp-marker]}\n")
    flags = ["--defect", "wrong-marker", "--only", "liveness-check,findings"]
    assert verify("--reference", "--profile", file, *flags) == (0, {"liveness-check": "PASS", "findings": "PASS"})

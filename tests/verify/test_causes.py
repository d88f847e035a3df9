"""One cause, one line: the probes, scenarios that cannot be carried out, `--strict` and the baseline."""

import json
import socket
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from corenet.access.epdg.features import Feature
from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swu import SwuEpdg
from corenet.access.ue.initiator import Initiator
from corenet.cli import main
from corenet.protocols.gtp.values import Paa
from corenet.verify.catalogue import BASICS, BUILT_IN, congestion
from corenet.verify.causes import signature
from corenet.verify.selection import all_scenarios, select


@pytest.fixture
def verify(tmp_path):
    """Runs the command on the reference ePDG. Returns the JSON report, with `code`, `output` and `by_name` added."""

    def verify(*options, file="report.json"):
        flags = ["verify", "--reference", "--json", tmp_path / file, *options]
        done = CliRunner().invoke(main, list(map(str, flags)), catch_exceptions=False)
        report = json.loads((tmp_path / file).read_text())
        assert report["failed"] == bool(done.exit_code)
        by_name = {one["name"]: one for one in report["scenarios"]}
        return report | {"code": done.exit_code, "output": " ".join(done.output.split()), "by_name": by_name}

    return verify


def undeclared(monkeypatch, feature):
    """The reference ePDG is without the feature, and `verify` is not told."""
    settings = EpdgSettings.of
    monkeypatch.setattr(EpdgSettings, "of", lambda operator, without: settings(operator, {Feature(feature)}))


def change_sessions(monkeypatch, change):
    """`change` gets the PAA and whether it is a handover, and returns what the reference ePDG takes for them."""
    connect = SwuEpdg.connect

    async def changed(self, attachment, paa, ies=None, handover=False):
        paa, handover = change(paa, handover)
        await connect(self, attachment, paa, ies, handover)

    monkeypatch.setattr(SwuEpdg, "connect", changed)


def test_a_missing_ability_is_one_cause_and_what_needs_it_is_not_judged(verify, monkeypatch, tmp_path):
    undeclared(monkeypatch, "emergency")
    report = verify("--only", "emergency,unauthenticated,findings", "--junit", tmp_path / "junit.xml")
    [cause] = report["causes"]
    needing = {one.name for one in (*BASICS, *BUILT_IN) if "emergency" in one.needs and not one.lacks}
    assert (report["code"], cause["failed"]) == (1, ["has-emergency"])
    assert set(cause["not_judged"]) == needing & report["by_name"].keys() - {"has-emergency"}
    assert len(cause["not_judged"]) == report["totals"]["not-judged"] > 15
    assert "Not judged: has-unauthenticated, emergency-support" in report["output"]
    assert "--without emergency." in cause["mend"]
    assert report["by_name"]["imei-outside-emergency"]["verdict"] == "pass"
    failures = ElementTree.parse(tmp_path / "junit.xml").findall(".//*[failure]")
    assert [case.get("name") for case in failures] == ["has-emergency"]


def _without_ipv6(monkeypatch):
    change_sessions(monkeypatch, lambda paa, handover: (Paa(paa.ipv4 or "0.0.0.0"), handover))


def _without_handover(monkeypatch):
    change_sessions(monkeypatch, lambda paa, handover: (Paa("0.0.0.0", "::", 64) if handover else paa, False))


@pytest.mark.parametrize(
    ("feature", "remove"),
    [
        *((name, None) for name in ("unauthenticated", "imei-signalling", "certificate")),
        ("ipv6", _without_ipv6),
        ("handover", _without_handover),
        ("dedicated-bearers", "no-dedicated-bearers"),
        ("user-plane", "no-ipv4-uplink,no-ipv6-downlink"),
    ],
)
def test_each_probe_names_its_own_flag(verify, monkeypatch, feature, remove):
    if not isinstance(remove, str):
        remove(monkeypatch) if remove else undeclared(monkeypatch, feature)
    report = verify("--only", "basics", "--timeout", 1.5, *(["--defect", remove] if isinstance(remove, str) else []))
    assert [cause["mend"].split()[-2:] for cause in report["causes"]] == [["--without", f"{feature}."]], report[
        "output"
    ]


def test_overload_control_has_one_scenario_which_names_the_flag(verify, monkeypatch):
    undeclared(monkeypatch, "overload-control")
    monkeypatch.setattr(congestion, "_VALIDITY", 60)  # so that the report outlasts the attach on any machine
    monkeypatch.setattr(congestion, "time", SimpleNamespace(sleep=lambda seconds: None))
    [cause] = verify("--only", "overload-report")["causes"]
    assert cause["mend"].endswith("--without overload-control.")


@pytest.mark.parametrize("defect", ["no-emergency-support", "no-emergency-indication", "no-handover-indication"])
def test_a_defect_is_not_taken_for_a_missing_ability(verify, defect):
    assert verify("--only", "has-emergency,has-handover", "--defect", defect)["totals"]["pass"] == 2


def test_a_group_brings_its_probes_and_a_name_does_not():
    def probes(*only):
        return [one.name for one in select(all_scenarios([]), only) if one in BASICS]

    assert probes("case-a") == []
    assert {"tunnel-comes-up", "has-handover", "has-emergency"} <= set(probes("handover"))
    assert "has-ipv6" not in probes("handover")


def test_without_a_tunnel_the_run_ends_and_says_how_far_the_attach_got(verify, monkeypatch):
    create = SwuEpdg.create_session

    def to_another_apn(self, attachment, settings, paa, ies, handover):
        return create(self, attachment, settings, paa, ies | {"APN": "nowhere"}, handover)

    monkeypatch.setattr(SwuEpdg, "create_session", to_another_apn)
    report = verify()
    assert len(report["causes"]) == 1, report["output"]
    [cause], [reason] = report["causes"], report["by_name"]["tunnel-comes-up"]["reasons"]
    assert (report["code"], cause["failed"], report["totals"]["pass"]) == (1, ["tunnel-comes-up"], 0)
    assert len(cause["not_judged"]) == len(report["scenarios"]) - report["totals"]["skip"] - 1
    assert "the AAA server's success, a Create Session Request.\nNot done: the PGW's acceptance." in reason
    assert "\nOn S2b: refuse" in reason
    assert "nowhere" in reason


OWN = """
import corenet

@corenet.scenario("Rule 1")
def looks_at_nothing(lab):
    lab.attach(lab.subscriber())

@corenet.scenario("Rule 2", confirmed=False)
def is_unconfirmed(lab):
    lab.connect(lab.subscriber())

@corenet.scenario("Rule 3")
def only_advises(lab):
    with lab.advised("Rule 3"):
        lab.connect(lab.subscriber())
"""


@pytest.mark.parametrize("name", ["looks-at-nothing", "is-unconfirmed", "only-advises"])
@pytest.mark.parametrize("is_silent", [True, False])
def test_what_could_not_be_carried_out_neither_passes_nor_warns(verify, monkeypatch, tmp_path, name, is_silent):
    """No IKE_AUTH is answered, or the ePDG refuses everyone."""
    agree = Initiator._agree_on_keys

    async def then_lose_the_way(self):
        keys = await agree(self)
        self._exchanges.path = self._exchanges.path._replace(remote=silent.getsockname())
        return keys

    if is_silent:
        monkeypatch.setattr(Initiator, "_agree_on_keys", then_lose_the_way)
    else:
        change_sessions(monkeypatch, lambda paa, handover: (paa, True))
    (file := tmp_path / "own.py").write_text(OWN)
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        report = verify("--scenarios", file, "--only", name, "--timeout", 0.2 if is_silent else 5)
    assert (report["code"], report["by_name"][name]["verdict"]) == (1, "fail")
    assert ("did not answer" if is_silent else "an ordinary UE gets no tunnel either") in report["causes"][0]["text"]


def test_strict_fails_on_a_warning(verify):
    flags = ["--defect", "never-asks-imei", "--only", "imei-signalling,normal-attach"]
    assert (lenient := verify(*flags))["code"] == 0
    strict = verify(*flags, "--strict")
    assert (strict["code"], strict["totals"]["pass"], strict["totals"]["fail"]) == (1, 1, 1)
    assert [cause["text"] for cause in strict["causes"]] == lenient["by_name"]["imei-signalling"]["reasons"]


def test_with_a_baseline_only_a_regression_fails(verify, tmp_path):
    only = ["--only", "addresses,unauthenticated-imsi,findings"]
    assert verify(*only, "--defect", "own-address,no-uimsi", file="known.json")["code"] == 1
    only += ["--baseline", tmp_path / "known.json"]

    same = verify(*only, "--defect", "own-address,no-uimsi", "--junit", tmp_path / "junit.xml")
    assert (same["code"], {cause["known"] for cause in same["causes"]}) == (0, {True})
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("failures") == "0"

    worse = verify(*only, "--defect", "own-address,no-mei")
    assert (worse["code"], worse["by_name"]["addresses"]["known"]) == (1, True)
    assert [worse["by_name"][name]["known"] for name in ("unauthenticated-imsi", "findings")] == [False, False]
    assert not worse["causes"][0]["known"]

    better = verify(*only)
    assert (better["code"], "addresses" in better["mended"], "are gone: addresses" in better["output"]) == (
        0,
        True,
        True,
    )


def test_a_known_missing_ability_keeps_what_needs_it_known(verify, tmp_path):
    flags = ["--only", "has-dedicated-bearers,dedicated-bearer", "--defect", "no-dedicated-bearers"]
    assert verify(*flags, file="known.json")["totals"]["not-judged"] == 1
    assert verify(*flags, "--baseline", tmp_path / "known.json")["code"] == 0
    known = json.loads((tmp_path / "known.json").read_text())
    known["scenarios"][1]["verdict"] = "pass"
    (tmp_path / "known.json").write_text(json.dumps(known))
    assert verify(*flags, "--baseline", tmp_path / "known.json")["code"] == 1


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (None, "cannot be read: No such file"),
        ("detach\n", "is no baseline (Invalid JSON"),
        ('{"format": 2, "scenarios": []}', "is no baseline (format: "),
        ('{"format": 1, "scenarios": [{"name": "detach"}]}', "is no baseline (scenarios.0.verdict: "),
    ],
)
def test_a_wrong_baseline_gets_a_clear_error(tmp_path, content, text):
    if content:
        (tmp_path / "known").write_text(content)
    done = CliRunner().invoke(main, ["verify", "--reference", "--baseline", str(tmp_path / "known")])
    assert (done.exit_code, text in done.output) == (1, True), done.output


def test_a_run_does_not_write_over_its_baseline(tmp_path):
    file = str(tmp_path / "known.json")
    assert (
        "would replace the baseline"
        in CliRunner().invoke(main, ["verify", "--reference", "--json", file, "--baseline", file]).output
    )


def test_a_signature_forgets_values_and_keeps_words():
    text = "IPv4 {} and {} of {} on S2b (seq {}) at {}, TEID {}"
    one = text.format("10.16.0.2", "fd00:0:10:a::2", "001019800000001", 7, "[::1]:500", "0xab12cdef") + ", 3 times"
    other = text.format("10.31.9.77", "fd00:0:1f:ffe::2", "001019800765432", 812, "[::1]:4500", "0xdeadbeef")
    assert signature(one) == signature(other)
    assert len({signature(one.replace(*pair)) for pair in (("IPv4", "IPv6"), ("S2b", "S6b"), ("", ""))}) == 3

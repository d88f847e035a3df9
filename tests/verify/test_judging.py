"""The scenarios credit an ePDG only with what it did, blame it only for that, and say what is wrong."""

import re
from dataclasses import replace

import pytest

from corenet.access.epdg.ike_auth import Responder
from corenet.access.epdg.swu import SwuEpdg
from corenet.protocols.ikev2.suites import Algorithms
from corenet.verify.definition import scenario
from tests.mutation.bench import OF_THE_WHOLE_RUN, SCENARIOS, bench
from tests.mutation.mutants import Mutant, Mutation

LONG = 600  # seconds of --timeout; a test that had to wait for them would never end


@pytest.fixture(scope="module")
def lab():
    with bench() as lab:
        yield lab


def mutated(lab, *mutants):
    mutations = [Mutation(Mutant.parse(text), lab.elsewhere) for text in mutants]

    def change(message):
        for mutation in mutations:
            message = message._replace(tree=mutation(message) if message.tree else None)
        return message.tree

    return change


def with_impatient_core(name):
    """The scenario, with a core that cleans up long before --timeout has passed."""

    def steps(lab):
        lab.core.patch_profile({"aaa": {"grace_seconds": 0.1}, "pgw": {"abort_grace_seconds": 0.1}})
        SCENARIOS[name].steps(lab)

    return replace(SCENARIOS[name], steps=steps)


class IgnoresThePgw(SwuEpdg):
    def on_deleted_by_pgw(self, connection, cause):
        pass

    def _check_recovery(self, request):
        pass


class IgnoresTheAaaServer(SwuEpdg):
    async def __aenter__(self):
        async def do_nothing(*arguments, **options):
            pass

        self.aaa_initiated._detach = do_nothing
        return await super().__aenter__()


class IgnoresARefusedAar(SwuEpdg):
    async def __aenter__(self):
        async def do_nothing(*arguments):
            pass

        self.aaa_initiated._withdraw = do_nothing
        return await super().__aenter__()


@pytest.mark.parametrize(
    ("epdg", "name", "prompt"),
    [
        (IgnoresThePgw, "pgw-restart", "ASR"),
        (IgnoresThePgw, "network-release", "ASR"),
        (IgnoresThePgw, "reactivation-requested", "ASR"),
        (IgnoresThePgw, "handover-to-lte", "ASR"),
        (IgnoresTheAaaServer, "abort", "Delete Bearer Request"),
    ],
)
def test_a_tunnel_that_the_cores_clean_up_removes_is_no_merit_however_long_the_timeout(lab, epdg, name, prompt):
    verdict = lab.verdicts([with_impatient_core(name)], epdg=epdg, timeout=LONG)[name]
    assert verdict.startswith(f"FAIL the ePDG has deleted the tunnel only after the core gave up and sent {prompt}")


@pytest.mark.parametrize(
    ("epdg", "name"), [(IgnoresTheAaaServer, "deregistration"), (IgnoresARefusedAar, "reauthorization-refused")]
)
def test_nor_does_the_clean_up_stand_for_a_delete_session_request(lab, epdg, name):
    assert lab.verdicts([with_impatient_core(name)], epdg=epdg, timeout=1)[name].startswith("FAIL")


def test_a_tunnel_that_the_ue_gives_up_is_not_deleted(lab):
    @scenario("TS 24.302 7.4.3.1")
    def forgotten(lab):
        tunnel = lab.connect(lab.subscriber())
        lab.run(_abandon(tunnel))
        tunnel.expect_deletion()

    async def _abandon(tunnel):
        tunnel.ike.abandon("the ePDG did not answer a liveness check")

    assert lab.verdicts([forgotten])["forgotten"].startswith("FAIL the ePDG has not deleted the tunnel with a Delete")


def as_ordinary(**avps):
    """An ePDG that knows no emergency, and sends these AVPs for one."""

    def change(message):
        own = {"Emergency-Services": None, **avps} if message.tree.get("Emergency-Services") else {}
        return (
            message.tree | own | {"N(EMERGENCY_SUPPORT)": None} if own or message.interface == "SWu" else message.tree
        )

    return change


def test_a_refusal_by_the_aaa_server_is_not_the_epdgs(lab):
    name, declared = "emergency-not-configured", {"emergency"}
    verdict = lab.verdicts([name], as_ordinary(**{"Service-Selection": "EMERGENCY"}), declared=declared)[name]
    assert verdict.startswith("FAIL")
    assert "Service-Selection: expected none, got 'EMERGENCY' (TS 29.273 7.1.2.1.1)" in verdict

    def refused(lab):
        lab.core.add_fault(
            {"interface": "SWm", "message": "DER", "fields": {"RAT-Type": 1}}, {"type": "reject", "code": 5003}
        )
        SCENARIOS[name].steps(lab)

    change = as_ordinary(**{"RAT-Type": 1})
    verdict = lab.verdicts([replace(SCENARIOS[name], steps=refused)], change, declared=declared)[name]
    assert verdict.startswith("WARN the ePDG has not refused the UE itself; the AAA server did, with 5003")


@pytest.mark.parametrize(
    ("name", "mutant", "reason"),
    [
        ("emergency-location", "S2b Create Session Request: alter UE Local IP Address", "Address: expected '127."),
        ("emergency-voice-bearer", "S2b Create Bearer Response: alter UE Local IP Address", "Address: expected '127."),
        ("nat-traversal", "S2b Create Session Request: alter UE UDP Port", "UE UDP Port: expected "),
        ("subscribed-qos", "S2b Create Session Request: alter AMBR.uplink", "uplink: expected 3000000, got 6000000"),
        ("abort", "SWm STR: alter Termination-Cause", "Termination-Cause: expected 4, got 7"),
        ("qos-change", "S2b Modify Bearer Command: alter Bearer Context.Bearer QoS.qci", "qci: expected 7, got 4"),
        ("dedicated-bearer", "S2b Create Bearer Response: alter Bearer Context.Cause", "Cause: expected 16, got 73"),
    ],
)
def test_a_wrong_field_fails_as_that_and_without_a_wait(lab, name, mutant, reason):
    verdict = lab.verdicts([name], mutated(lab, mutant), timeout=LONG)[name]
    assert (verdict[:4], reason in verdict, "within" in verdict) == ("FAIL", True, False), verdict


class HasOneEbi(SwuEpdg):
    async def __aenter__(self):
        self.ebis.take = lambda user: 5
        return await super().__aenter__()


def test_one_ebi_for_two_connections_fails(lab):
    verdicts = lab.verdicts(["second-connection", "emergency-while-attached", "values-on-s2b"], epdg=HasOneEbi)
    for name in ("second-connection", "emergency-while-attached"):
        assert verdicts[name].startswith("FAIL both Create Session Requests have EBI 5")
    assert "EBI: expected one from 1 to 15 that no other bearer of the UE has, got 5" in verdicts["values-on-s2b"]


@pytest.mark.parametrize(
    "name", ["wrong-auth", "wrong-key", "case-b", "second-emergency", "imei-outside-emergency", "hss-failure"]
)
def test_silence_is_no_refusal(lab, name):
    change = mutated(lab, "SWu IKE_AUTH response (refusal): drop the message")
    verdict = lab.verdicts([name], change, timeout=1)[name]
    assert (verdict[:4], "did not answer" in verdict) == ("FAIL", True), verdict


def test_a_response_that_the_ue_cannot_use_is_no_refusal_and_no_mere_warning(lab):
    change = mutated(lab, "SWu IKE_AUTH response (last): alter AUTH.data")
    assert lab.verdicts(["aes-gcm-and-ecdh"], change)["aes-gcm-and-ecdh"].startswith("FAIL the UE got no tunnel")
    change = mutated(lab, "SWu IKE_AUTH response (refusal): drop N(IMEI_NOT_ACCEPTED)")
    verdicts = lab.verdicts(["imei-outside-emergency"], change)
    assert verdicts["imei-outside-emergency"].startswith("FAIL the ePDG has not refused the UE")


def test_what_our_own_ue_provokes_is_no_finding(lab, monkeypatch):
    @scenario("TS 23.402 7.2.4")
    def names_the_emergency_apn(lab):
        assert lab.attach(lab.subscriber(), "sos").messages("SWm", "DER")

    @scenario("TS 23.402 4.5.7.2.1")
    def is_relayed(lab):
        SCENARIOS["imei-outside-emergency"].steps(lab)
        assert lab.tunnels[0].messages("SWm", "DER")

    monkeypatch.setattr(Responder, "_check_configuration", lambda self, identity: None)
    verdicts = lab.verdicts([is_relayed, names_the_emergency_apn, *OF_THE_WHOLE_RUN])
    assert set(verdicts.values()) == {"PASS"}, verdicts
    assert lab.core.findings() == []


def test_findings_has_a_line_for_each_text_of_a_rule_and_one_for_each_cause(lab):
    change = mutated(
        lab,
        "S2b Create Session Request: drop MSISDN",
        "S2b Create Session Request: drop Serving Network",
        "SWm STR: alter User-Name",
    )
    *_, result = lab.run(["normal-attach", "addresses", "findings"], change)
    lines = result.reasons[0].split("\n")
    texts = ["Add MSISDN", "Add Serving Network", "User-Name is '00101"]
    assert [[line.endswith("2 times") for line in lines if text in line] for text in texts] == [[True]] * 3, lines


def test_a_mistake_in_every_tunnel_is_one_line_with_its_source(lab):
    change = mutated(lab, "S2b Create Session Request: alter MSISDN")
    verdicts = lab.verdicts(["normal-attach", "addresses", *OF_THE_WHOLE_RUN], change)
    assert [name for name, verdict in verdicts.items() if verdict != "PASS"] == ["values-on-s2b"]
    expected = r"MSISDN: expected '(999\d+)' as in the DEA, got '(?!\1)999\d+' \(TS 29.274 7.2.1\), 2 times"
    assert re.fullmatch(rf"FAIL in the S2b Create Session Request \(seq \d+\), {expected}", verdicts["values-on-s2b"])


@pytest.mark.parametrize(
    ("name", "mutant", "judge", "reason"),
    [
        ("normal-attach", "SWm CER: alter header.flags", "findings", "The P bit is set"),
        ("normal-attach", "SWm CER: drop Vendor-Specific-Application-Id.1.Vendor-Id", "findings", "RFC 6733 6.11"),
        ("normal-attach", "SWm CER: alter Origin-Host", "values-on-swm", "as in the CER"),
        ("abort", "SWm ASA: alter header.application_id", "findings", "The answer has the Application-ID"),
        ("detach", "SWm STR: alter OC-Supported-Features.OC-Feature-Vector", "findings", "the loss algorithm"),
        ("rekeying-by-epdg", "SWu CREATE_CHILD_SA request: alter SA.proposals.1.number", "findings", "Count from 1"),
        ("rekeying-by-epdg", "SWu CREATE_CHILD_SA request: drop TSi.selectors.IPv6", "values-on-swu", "RFC 7296 2.9.2"),
        ("child-rekeying", "SWu INFORMATIONAL response (deletion): drop D", "values-on-swu", "Delete: expected the"),
        ("tunnel-comes-up", "SWm DER (later): alter EAP-Payload", "tunnel-comes-up", "EAP-Payload: expected '02"),
    ],
)
def test_what_no_scenario_looks_at_is_found_all_the_same(lab, name, mutant, judge, reason):
    verdict = lab.verdicts(dict.fromkeys([name, judge]), mutated(lab, mutant))[judge]
    assert (verdict[:4], reason in verdict) == ("FAIL", True), verdict


@pytest.mark.parametrize(("own", "other"), [("ims", "internet"), ("internet", "ims")])
def test_a_default_apn_of_the_epdgs_own_is_not_the_subscriptions(lab, own, other):
    def change(message):
        return message.tree | {"Service-Selection": own} if "Auth-Request-Type" in message.tree else message.tree

    verdicts = lab.verdicts(["default-apn", "default-apn-in-idr"], change)
    assert verdicts["default-apn"].startswith(f"FAIL the Create Session Request has APN '{own}")
    assert verdicts["default-apn-in-idr"].startswith(f"FAIL no IDr of type ID_FQDN is '{other}'")


def test_the_probe_that_finds_no_emergency_service_demands_no_indication(lab):
    def change(message):
        return message.tree | {"APN": "ims"} if "APN" in message.tree else as_ordinary()(message)

    verdicts = lab.verdicts(["has-emergency", "values-on-swm", "findings"], change)
    assert verdicts["has-emergency"].startswith("FAIL the ePDG has no emergency service")
    assert "Emergency-Services" not in verdicts["values-on-swm"] + verdicts["findings"]


@pytest.mark.parametrize(
    ("name", "mutant", "reason"),
    [
        ("abort", "SWm ASA: drop the message", "at the ASR, no answer came"),
        ("reauthorization-refused", "SWm AAR: drop the message", "no AAR came"),
    ],
)
def test_silence_on_swm_is_told_by_what_the_epdg_owes(lab, name, mutant, reason):
    assert lab.verdicts([name], mutated(lab, mutant), timeout=1)[name].startswith(f"FAIL {reason}")


def test_a_change_of_the_group_does_not_excuse_a_missing_delete(lab):
    class HasOneGroup(SwuEpdg):
        def __init__(self, endpoints, settings, addresses):
            super().__init__(endpoints, replace(settings, algorithms=Algorithms(groups=(19,))), addresses)

    change = mutated(lab, "SWu INFORMATIONAL response (deletion): drop D")
    verdict = lab.verdicts(["child-rekeying", "values-on-swu"], change, epdg=HasOneGroup)["values-on-swu"]
    assert verdict.startswith("FAIL in the SWu INFORMATIONAL response, Delete: expected the ePDG's SPI")

"""The clause and the severity of the findings on session messages, and whom they must not blame."""

import pytest

from corenet.protocols.gtp.message import RawIe
from corenet.protocols.gtp.values import Fteid, NodeIdentifier, Paa
from corenet.protocols.qos import Ambr, Qos
from tests.support.clock import settle
from tests.support.lab import KEYS, ORDINARY, UNKNOWN, profile, ue
from tests.support.trusted import phone


def found(lab):
    return [(finding["rule"], finding["severity"], finding["clause"]) for finding in lab.core.findings()]


async def attach(lab, access, ies=None, emergency=False, imsi=ORDINARY):
    """With `ies` in place of the gateway's own in Create Session Request."""
    gateway = lab.epdg if access == "S2b" else await lab.twan()
    ask_pgw = gateway.ask_pgw

    def ask(name, proper, *rest):
        changes = (ies(proper) if callable(ies) else ies) if name == "Create Session Request" else None
        return ask_pgw(name, proper | (changes or {}), *rest)

    gateway.ask_pgw = ask
    device = ue(imsi) if access == "S2b" else phone("scm", imsi)
    return gateway, await gateway.attach(device, None if emergency else "ims", emergency)


def with_qos(qos):
    return lambda proper: {"Bearer Context": proper["Bearer Context"] | {"Bearer QoS": qos}}


@pytest.mark.parametrize(
    ("ies", "rule", "clause"),
    [
        ({"MEI": RawIe(75, 0, bytes.fromhex("a4c3f0851b2e"))}, "gtp-grammar", "7.7.8"),
        ({"MEI": "001122334455"}, "gtp-grammar", "8.10"),
        ({"MSISDN": RawIe(76, 0, b"\xaa")}, "gtp-grammar", "7.7.8"),
        ({"AAA Server Identifier": b"\3a b\1c"}, "gtp-grammar", "8.107"),
        ({"AAA Server Identifier": b"\0\0"}, "gtp-grammar", "8.107"),
        ({"ePDG FQ-CSID": bytes.fromhex("02c000020100010002")}, "gtp-grammar", "8.62"),
        ({"second": RawIe(93, 0, bytes([73, 0, 1, 0, 6]))}, "gtp-grammar", "7.2.1"),
        ({"Maximum Wait Time": 5000, "Origination Time Stamp": None}, "gtp-ie-missing", "13.3.2"),
    ],
)
async def test_a_flaw_that_is_tolerated_gives_one_finding(lab, ies, rule, clause):
    _, attachment = await attach(lab, "S2b", ies)
    assert (attachment.is_connected, found(lab)) == (True, [(rule, "error", f"TS 29.274 {clause}")])


@pytest.mark.parametrize(
    ("ies", "emergency", "rule", "on_s2b", "on_s2a"),
    [
        ({"AMBR": Ambr(1000, 1000)}, False, "ambr-not-authorized", "TS 23.402 7.2.4", "TS 23.402 16.2.1"),
        (with_qos(Qos(8, 10)), False, "qos-not-authorized", "TS 23.402 7.2.4", "TS 23.402 16.2.1"),
        ({"IMSI": UNKNOWN}, False, "session-not-authorized", "TS 23.402 7.2.4", "TS 23.402 16.2.1"),
        (with_qos(Qos(5, 9)), True, "emergency-uses-subscription", "TS 23.402 7.2.5", "TS 23.402 16.2.1a"),
    ],
)
@pytest.mark.parametrize("access", ["S2b", "S2a"])
async def test_a_finding_cites_the_clause_of_its_access(lab, access, ies, emergency, rule, on_s2b, on_s2a):
    await attach(lab, access, ies, emergency)
    assert (rule, "warning", on_s2b if access == "S2b" else on_s2a) in found(lab)


@pytest.mark.parametrize(("access", "clause"), [("S2b", "7.1.2.1.4"), ("S2a", "5.1.2.1.4")])
async def test_an_ordinary_apn_for_an_emergency_is_an_error(lab, access, clause):
    await attach(lab, access, {"APN": "ims.mnc001.mcc001.gprs"}, emergency=True)
    assert ("emergency-uses-subscription", "error", f"TS 29.273 {clause}") in found(lab)


@pytest.mark.parametrize(("access", "severity"), [("S2b", "warning"), ("S2a", "error")])
async def test_only_a_twan_must_set_the_dual_address_flag(lab, access, severity):
    await attach(lab, access, {"Indication": None})
    assert found(lab) == [("gtp-dual-address-flag-clear", severity, "TS 29.274 7.2.1")]


@pytest.mark.parametrize(("mode", "rules"), [(0, ["gtp-selection-mode"]), (1, [])])
async def test_an_apn_under_the_wildcard_is_not_verified(start, mode, rules):
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **KEYS, "apns": ["internet", "*"]}]))
    _, attachment = await attach(lab, "S2b", {"Selection Mode": mode})
    assert (attachment.is_connected, [rule for rule, *_ in found(lab)]) == (True, rules)


@pytest.mark.parametrize(("address", "rules"), [("0.0.0.0", ["gtp-paa-address"]), ("10.16.0.9", [])])
async def test_a_static_address_belongs_in_the_paa(start, address, rules):
    static = {"static_addresses": {"ims": {"ipv4": "10.16.0.9"}}}
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **KEYS, **static}]))
    _, attachment = await attach(lab, "S2b", {"PAA": Paa(address, "::", 0)})
    assert (attachment.paa.ipv4, [rule for rule, *_ in found(lab)]) == ("10.16.0.9", rules)


async def test_the_servers_name_may_have_any_case(lab):
    aaa = lab.network.diameter["aaa"]
    await attach(lab, "S2b", {"AAA Server Identifier": NodeIdentifier(aaa.identity.upper(), aaa.realm).encode()})
    assert found(lab) == []


async def test_an_imsi_that_is_not_authenticated_is_passed_on(lab):
    await attach(lab, "S2b", {"IMSI": None, "Indication": frozenset({"DAF"})}, True, UNKNOWN)
    assert found(lab) == [("gtp-ie-missing", "error", "TS 29.274 7.2.1")]


@pytest.mark.parametrize(
    ("access", "text"), [("S2b", "UE Local IP Address"), ("S2a", "TWAN Identifier, TWAN Identifier Timestamp, UE Time")]
)
async def test_delete_session_says_where_the_ue_was(lab, access, text):
    gateway, attachment = await attach(lab, access)
    response = await gateway.ask_pgw("Delete Session Request", {"Linked EBI": 5}, attachment.pgw_teid)
    assert (response.ies["Cause"].code, found(lab)) == (16, [("gtp-ie-missing", "error", "TS 29.274 7.2.9.1")])
    assert text in lab.core.findings()[0]["text"]


@pytest.mark.parametrize("ies", [{"Linked EBI": 6}, {"Linked EBI": 5, "Sender F-TEID": Fteid(30, 1, "127.0.0.9")}])
async def test_a_deletion_that_is_refused_calls_for_no_str(start, clock, ies):
    lab = await start(clock=clock)
    _, attachment = await attach(lab, "S2b")
    await lab.epdg.ask_pgw("Delete Session Request", ies | attachment.location, attachment.pgw_teid)
    await clock.advance(10)
    assert "access-session-left" not in [rule for rule, *_ in found(lab)]


@pytest.mark.parametrize(("access", "clause"), [("S2b", "7.1.2.3.1"), ("S2a", "5.1.2.4.1")])
async def test_an_access_session_that_is_left_cites_the_termination_procedure(start, clock, access, clause):
    lab = await start(clock=clock)
    gateway, attachment = await attach(lab, access)
    await gateway.disconnect(attachment)
    await clock.advance(3)
    assert found(lab) == [("access-session-left", "warning", f"TS 29.273 {clause}")]


@pytest.mark.parametrize(("emergency", "cause", "is_blamed"), [(True, 4, False), (True, 1, True), (False, 4, True)])
async def test_a_twan_may_keep_an_emergency_connection_that_the_ue_has_not_left(
    start, clock, emergency, cause, is_blamed
):
    lab = await start(clock=clock)
    twan, attachment = await attach(lab, "S2a", emergency=emergency)
    avps = {"Session-Id": attachment.session_id, "User-Name": attachment.user_name, "Termination-Cause": cause}
    await twan.ask_aaa("STR", avps)
    await clock.advance(3)
    assert found(lab) == [("pdn-connection-left", "warning", "TS 23.402 16.3.1.1")] * is_blamed


async def test_a_command_without_its_bit_and_a_request_in_the_wrong_direction(lab):
    gtp = lab.gtp()
    await gtp.ask("Modify Bearer Command", {"AMBR": Ambr(1000, 1000), "Bearer Context": {"EBI": 5}}, 7)
    gtp.send(gtp.request("Delete Bearer Request", {"Linked EBI": 5}, 7))
    await settle()
    assert found(lab) == [
        ("gtp-sequence-number", "error", "TS 29.274 7.6"),
        ("gtp-grammar", "error", "TS 29.274 7.2.9.2"),
    ]

"""The AAA server's answers on STa, row by row (TS 29.273 5.1.2), and the notifications of TS 24.302 6.4.3."""

import pytest

from corenet.access.ue.connection_mode import TrustedAccess
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.eap.aka import At
from corenet.protocols.qos import Ambr, Qos
from tests.support.lab import ABROAD, BARRED, INTERNET_ONLY, KEYS, ORDINARY, REALM, profile
from tests.support.trusted import Insistent, phone

PGW = {"MIP6-Agent-Info": {"MIP-Home-Agent-Address": "127.0.0.1"}}


def subscriber(**entry):
    return profile(subscribers=[{"imsi": ORDINARY, **KEYS, **entry}])


def notifications(lab):
    shown = (fields.get("EAP", {}) for fields in lab.sent("STa", "DEA"))
    return [eap for eap in shown if "AT_NOTIFICATION" in eap]


def altering_the_s2a_report(twan, change):
    ask_aaa = twan.ask_aaa

    def ask(name, avps, *options):
        if parameters := avps.get("TWAN-Connectivity-Parameters"):
            avps = avps | {"TWAN-Connectivity-Parameters": parameters | change}
        return ask_aaa(name, avps, *options)

    twan.ask_aaa = ask


@pytest.mark.parametrize(("imsi", "mode"), [(ORDINARY, "scm"), (ORDINARY, "tscm"), (BARRED, "mcm")])
async def test_each_dea_names_the_user_and_only_the_first_the_trust(lab, imsi, mode):
    answers = (await (await lab.twan()).attach(phone(mode, imsi))).answers
    assert [answer.get("AN-Trusted") for answer in answers] == [0] + [None] * (len(answers) - 1)
    assert {answer.get("User-Name") for answer in answers} == {f"6{imsi}@nai.{REALM}"}


async def test_nswo_alone_has_no_mobility_and_no_apn(lab):
    answer = (await (await lab.twan()).attach(phone("scm"), nswo=True)).answers[-1]
    assert (answer.result.code, answer.get("DEA-Flags")) == (2001, 1)
    assert [
        name for name in ("MIP6-Feature-Vector", "APN-Configuration", "Context-Identifier") if answer.get(name)
    ] == []


@pytest.mark.parametrize(("mode", "nswo", "code"), [("scm", True, 2001), ("tscm", False, 2001), ("scm", False, 5003)])
async def test_disabled_apns_leave_nswo(start, mode, nswo, code):
    lab = await start(subscriber(non_3gpp_access="apns-disabled"))
    attachment = await (await lab.twan()).attach(phone(mode), nswo=nswo)
    assert (attachment.result.code, attachment.is_connected) == (code, False)
    assert attachment.answers[-1].get("DEA-Flags") == (1 if code == 2001 else None)


@pytest.mark.parametrize(("mode", "avps", "nswo"), [("tscm", {}, 1), ("tscm", ABROAD, None), ("mcm", ABROAD, 1)])
async def test_a_roamer_in_tscm_does_not_get_both_services(lab, mode, avps, nswo):
    attachment = await (await lab.twan()).attach(phone(mode), avps=avps)
    assert (attachment.is_connected, attachment.answers[-1].get("DEA-Flags")) == (True, nswo)


async def test_a_twan_without_emergency_support_gets_5012(lab):
    twan = await lab.twan(supports_emergency=False)
    attachment = await twan.authenticate(Insistent(twan.environment.twan, phone("scm"), emergency=True))
    assert attachment.result == results.UNABLE_TO_COMPLY


@pytest.mark.parametrize("case", "abc")
async def test_a_caller_without_an_imsi_is_an_unknown_user(start, case):
    lab = await start(f"case-{case}")
    assert (await (await lab.twan()).attach(phone("scm", None), emergency=True)).result == results.USER_UNKNOWN


async def test_an_s2a_report_without_an_address_is_a_failure(lab):
    twan = await lab.twan()
    altering_the_s2a_report(twan, {"Served-Party-IP-Address": None})
    attachment = await twan.attach(phone("scm"))
    assert (attachment.result, attachment.ue.outcome, await lab.held()) == (results.UNABLE_TO_COMPLY, {"CAUSE": 31}, {})


async def test_the_apn_has_its_operator_identifier_in_both_directions(lab):
    twan = await lab.twan()
    altering_the_s2a_report(twan, {"Service-Selection": "internet"})
    attachment = await twan.attach(phone("scm"), "internet")
    asked = attachment.answers[1].group("TWAN-Connectivity-Parameters").get("Service-Selection")
    assert asked == attachment.ue.outcome["APN"] == "internet.mnc001.mcc001.gprs"


@pytest.mark.parametrize(
    ("options", "avps", "is_told"), [({}, {}, True), ({"supports_emergency": False}, {}, False), ({}, ABROAD, False)]
)
async def test_an_ordinary_attach_is_told_of_the_emergency_pgw(lab, options, avps, is_told):
    await lab.epdg.attach(phone(None), emergency=True)
    twan = await lab.twan(**options)
    attachment = await twan.attach(phone("scm"), avps=avps)
    again = await twan.ask_aaa("AAR", {"Session-Id": attachment.session_id, "Auth-Request-Type": 2})
    told = [answer.get("Emergency-Info") for answer in (attachment.answers[1], attachment.answers[-1], again)]
    assert told == [PGW if is_told else None] * 3


async def test_the_default_apn_is_the_subscribers_whatever_the_ue_asks_for(lab):
    attachment = await (await lab.twan()).attach(phone("scm"), "internet")
    assert attachment.answers[-1].get("Context-Identifier") == 1


@pytest.mark.parametrize(("anid", "code"), [("WLAN", 2001), ("WLAN:lab", 2001), ("wifi", 5012)])
async def test_the_anid_is_one_that_3gpp_defines(lab, anid, code):
    assert (await (await lab.twan()).attach(phone("tscm"), avps={"ANID": anid})).result.code == code


@pytest.mark.parametrize("mode", ["tscm", "scm", "mcm"])
async def test_the_twans_own_apn_is_checked_in_every_mode(lab, mode):
    attachment = await (await lab.twan()).attach(phone(mode, INTERNET_ONLY), avps={"Service-Selection": "ims"})
    assert attachment.result == results.USER_NO_APN_SUBSCRIPTION


@pytest.mark.parametrize(
    ("entry", "mode", "apn", "code", "item"),
    [
        ({"apns": ["internet"]}, "scm", "ims", 0, {"CAUSE": 27}),
        ({"trusted_wlans": [{"ssid": "corenet", "epc": False}]}, "scm", None, 0, {"CAUSE": 33}),
        ({"trusted_wlans": [{"ssid": "other"}]}, "mcm", None, 1031, {"CAUSE": 33}),
        ({"non_3gpp_access": "barred"}, "mcm", None, 1031, {"ACCESS_CAUSE": "epc_not_allowed"}),
        ({"non_3gpp_access": "barred"}, "tscm", None, 1031, {}),
    ],
)
async def test_1031_is_for_a_user_who_may_have_neither_the_epc_nor_nswo(start, entry, mode, apn, code, item):
    lab = await start(subscriber(**entry))
    attachment = await (await lab.twan()).attach(phone(mode), apn)
    assert ([eap["AT_NOTIFICATION"] for eap in notifications(lab)], attachment.ue.outcome) == ([code], item)


async def test_success_is_not_notified_to_a_ue_that_sent_no_at_result_ind(lab, monkeypatch):
    further = EapPeer._other_attributes

    def without_result_ind(*arguments):
        return {number: value for number, value in further(*arguments).items() if number != At.RESULT_IND}

    monkeypatch.setattr(EapPeer, "_other_attributes", without_result_ind)
    attachment = await (await lab.twan()).attach(phone("mcm"))
    assert (attachment.mode, attachment.keys_match, notifications(lab)) == ("mcm", True, [])


@pytest.mark.parametrize("mode", ["scm", "mcm"])
async def test_a_reauthentication_needs_only_the_reduced_der(start, mode):
    lab = await start(subscriber(trusted_wlans=[{"ssid": "corenet"}]))
    twan = await lab.twan()
    first = await twan.attach(phone(mode), avps={"ANID": "WLAN:lab"})
    left_out = ["ANID", "RAT-Type", "Calling-Station-Id", "MIP6-Feature-Vector", "WLAN-Identifier", "DER-Flags"]
    avps = dict.fromkeys([*left_out, "TWAN-Connection-Mode", "TWAG-CP-Address"])
    second = await twan.authenticate(TrustedAccess(twan.environment.twan, phone(mode)), avps, first.session_id)
    assert (second.result.code, second.mode, second.keys_match) == (2001, mode, True)
    assert (second.ue.outcome, lab.sent("SWx", "MAR")[-1]["ANID"]) == (first.ue.outcome, "WLAN:lab")
    assert lab.core.findings() == []


async def test_the_str_fails_if_the_hss_does_not_deregister(start, clock):
    lab = await start(clock=clock)
    twan = await lab.twan()
    attachment = await twan.attach(phone("scm"), nswo=True)
    lab.network.set_down("hss", True)
    assert not await twan.detach(attachment)
    assert (lab.sent("STa", "STA")[0]["Result-Code"], lab.core.sessions()) == (5012, [])
    lab.network.set_down("hss", False)
    await clock.advance(7)
    assert await lab.held() == {}


def with_user_data(change):
    """An extension that stands for an outside HSS, whose profile has what ours cannot."""
    apns = [
        ApnConfiguration(number, name, True, True, Qos(5, 9), Ambr(10**6, 10**6)).avps()
        for number, name in enumerate(("ims", "internet"), 1)
    ]
    data = {"Non-3GPP-User-Data": {"Context-Identifier": 1, "APN-Configuration": apns} | change}
    return lambda extension: extension.intercept("hss", "SWx", "SAR", lambda *_: data)


@pytest.mark.parametrize(("mode", "default"), [("tscm", 2), ("mcm", 1)])
async def test_an_outside_hss_may_give_a_default_apn_for_tscm(start, mode, default):
    lab = await start(extension=[with_user_data({"TWAN-Default-APN-Context-Id": 2})])
    attachment = await (await lab.twan()).attach(phone(mode))
    assert (attachment.answers[-1].get("Context-Identifier"), attachment.is_connected) == (default, True)


@pytest.mark.parametrize(("hessid", "code"), [("00-10-a4-23-19-c0", 2001), ("00-10-A4-23-19-C1", 5003), (None, 5003)])
async def test_an_outside_hss_may_name_a_wlan_by_its_hessid(start, hessid, code):
    entries = [
        {"Access-Authorization-Flags": 0, "WLAN-Identifier": {"SSID": "corenet"}},
        {"Access-Authorization-Flags": 1, "WLAN-Identifier": {"HESSID": "00-10-A4-23-19-C0"}},
    ]
    lab = await start(extension=[with_user_data({"TWAN-Access-Info": entries})])
    avps = {"WLAN-Identifier": {"SSID": "corenet", "HESSID": hessid}}
    assert (await (await lab.twan()).attach(phone("tscm"), avps=avps)).result.code == code


async def test_the_journals_summary_tells_one_notification_from_another(lab):
    await (await lab.twan()).attach(phone("scm", INTERNET_ONLY), "ims")
    summaries = [item["summary"] for item in lab.journal(kind="message", interface="STa", message="DEA")]
    assert summaries[1].endswith("AKA'-Notification, code 0, cause 27")


@pytest.mark.parametrize(("apns", "apn"), [(["internet"], "ims"), (["*"], None)])
async def test_in_mcm_the_twan_itself_refuses_an_apn_that_it_was_not_given(start, apns, apn):
    lab = await start(subscriber(apns=apns))
    outcome = await lab.http("POST", "/v1/calls", {"scenario": "trusted-mcm", "imsi": ORDINARY, "apn": apn})
    assert outcome["problem"].startswith("the TWAN refused the connection with cause 33")
    assert not lab.sent("S2a", "Create Session Request")

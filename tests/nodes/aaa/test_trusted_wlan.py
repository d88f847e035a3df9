"""STa and S2a. Where a test stands for a sentence of TS 23.402 16.2.1a, its docstring names the step."""

import asyncio

import pytest

from corenet import Core, ProfileError
from corenet.access.gateway.attachment import PdnSettings
from corenet.access.twan.emergency_call import place_emergency_call
from corenet.access.ue import Usim
from corenet.access.ue.connection_mode import TrustedAccess
from corenet.crypto.milenage import Milenage
from corenet.faults import FaultRequest
from corenet.protocols.diameter.trusted_wlan import Connectivity
from corenet.protocols.gtp.values import Subnet
from corenet.protocols.identity import AkaMethod
from corenet.protocols.qos import Ambr, Qos
from tests.support.clock import until
from tests.support.lab import (
    ABROAD,
    BARRED,
    IMEI,
    INTERNET_ONLY,
    KEYS,
    NO_NON_3GPP,
    NO_ROAMING,
    NO_WLAN,
    ORDINARY,
    PROHIBITED_IMEI,
    UNKNOWN,
    profile,
    ue,
)
from tests.support.trusted import Insistent, attach_like_the_real_twag, phone

MODES, CREATE = ("tscm", "scm", "mcm"), "Create Session Request"
CALLERS = {  # IMSI, further AVPs, the cases that admit it, its ordinary refusal, whether it is authenticated
    "valid": (ORDINARY, {}, "abcd", None, True),
    "barred": (BARRED, {}, "bcd", 5003, True),
    "roaming": (NO_ROAMING, ABROAD, "bcd", 5004, True),
    "unknown": (UNKNOWN, {}, "cd", 5001, False),
    "wrong key": (ORDINARY, {}, "cd", 4001, False),
    "no UICC": (None, {}, "d", 5001, False),
}


def arm(lab, message, action, **match):
    lab.network.injector.add(FaultRequest(match={"message": message, **match}, action=action, times=1))


@pytest.mark.parametrize("case", ["none", "a", "b", "c", "d"])
@pytest.mark.parametrize("mode", MODES)
async def test_mode_by_case_by_caller(start, links, mode, case):
    """Step 2: the behaviour of 4.5.7.2.1 applies; TSCM has no emergency service."""
    lab = await start(profile(emergency={"case": case}), links=links)
    twan = await lab.twan(modes={"tscm", mode})
    for name, (imsi, avps, admitted_in, ordinary, authenticated) in CALLERS.items():
        device = phone(mode, imsi)
        if name == "wrong key":
            device.usim = Usim(imsi, Milenage(bytes(16), opc=bytes(16)))
        attachment = await twan.attach(device, emergency=True, avps=avps)
        if case == "none" or mode == "tscm":
            expected = 5003
        elif case not in admitted_in:
            expected = ordinary
        else:
            expected = 2001
        assert (attachment.result.code, attachment.is_connected) == (expected, expected == 2001), name
        if expected == 2001:
            assert (attachment.keys_match, attachment.mode, attachment.emergency) == (True, mode, True)
            described = [(s["interface"], s["apn"], s["imei"], s["authenticated"]) for s in lab.core.sessions()]
            assert described == [(interface, "sos", IMEI, authenticated) for interface in ("STa", "S2a")]
        assert await twan.detach(attachment)
        assert await until(lambda: not lab.network.hss.registrations)
        assert await lab.held() == {}
    assert lab.core.findings() == []


@pytest.mark.parametrize("mode", MODES)
async def test_an_ordinary_attach(start, clock, mode):
    lab = await start(clock=clock)
    twan = await lab.twan()
    attachment = await twan.attach(phone(mode), avps={"ANID": "WLAN:lab"})
    answer, ies = attachment.answers[-1], attachment.response.ies
    assert (attachment.keys_match, attachment.mode, attachment.answers[0].get("AN-Trusted")) == (True, mode, 0)
    assert (answer.get("TWAN-Connection-Mode"), bool(answer.get("WLCP-Key"))) == (
        {"scm": 2, "mcm": 4}.get(mode),
        mode == "mcm",
    )
    assert [apn.get("Service-Selection") for apn in answer.groups("APN-Configuration")] == ["ims", "internet"]
    challenge = lab.sent("STa", "DEA")[0]["EAP"]
    assert (challenge["AT_KDF_INPUT"], challenge["AT_TRUST_IND"]) == ("WLAN:lab", 1)
    assert lab.sent("SWx", "MAR")[0].items() >= {"ANID": "WLAN:lab", "AN-Trusted": 0}.items()

    assert (ies["PGW F-TEID"].interface_type, ies["Bearer Context"]["S2a-U PGW F-TEID"].interface_type) == (36, 37)
    assert ("APCO" in ies, "PCO" in ies) == (mode == "tscm", mode != "tscm")
    assert ies.get("IPv4 Configuration") == (Subnet(12, "10.16.0.1") if mode == "tscm" else None)
    ccr = lab.sent("Gx", "CCR")[0]
    assert [ccr[name] for name in ("IP-CAN-Type", "RAT-Type", "AN-Trusted", "AN-GW-Address")] == [
        6,
        0,
        0,
        twan.gtp.address[0],
    ]
    assert b"corenet".hex() in ccr["3GPP-TWAN-Identifier"]
    again = await twan.ask_aaa("AAR", twan.aar_avps(attachment))
    assert [apn.get("Service-Selection") for apn in again.groups("APN-Configuration")] == ["ims", "internet"]
    assert await twan.detach(attachment)
    await clock.advance(5)
    assert (await lab.held(), lab.core.findings()) == ({}, [])


@pytest.mark.parametrize(
    ("operator", "twan_modes", "ue_modes", "chosen"),
    [
        (MODES, MODES, ("scm", "mcm"), "mcm"),
        (MODES, ("tscm", "scm"), ("scm", "mcm"), "scm"),
        (("tscm", "scm"), MODES, ("mcm",), "tscm"),
        (MODES, ("tscm",), ("scm", "mcm"), "tscm"),
        (MODES, ("scm",), (), None),
    ],
)
async def test_mode_negotiation(start, operator, twan_modes, ue_modes, chosen):
    lab = await start(profile(twan={"modes": operator}))
    attachment = await (await lab.twan(modes=twan_modes)).attach(phone(None, modes=ue_modes))
    assert (attachment.mode if attachment.is_connected else None) == chosen


async def test_in_scm_s2a_is_set_up_in_the_middle_of_eap(lab):
    attachment = await (await lab.twan()).attach(phone("scm"), "internet")
    order = [item["message"] for item in lab.journal(kind="message") if item["interface"] in ("STa", "S6b")]
    assert order == ["DER", "DEA", "DER", "DEA", "AAR", "AAA", "DER", "DEA", "DER", "DEA"]
    assert attachment.answers[1].get("EAP-Payload") is attachment.answers[1].get("EAP-Master-Session-Key") is None
    told = attachment.ue.outcome
    assert (told["APN"], told["IPV4_ADDRESS"]) == ("internet.mnc001.mcc001.gprs", attachment.paa.ipv4)
    assert told["IPV6_INTERFACE_IDENTIFIER"] == (2).to_bytes(8)
    assert bytes([192, 0, 2, 53]) in told["PROTOCOL_CONFIGURATION_OPTIONS"]


@pytest.mark.parametrize(("imsi", "emergency"), [(ORDINARY, False), (ORDINARY, True), (None, True)])
async def test_an_s2a_failure_reaches_the_ue_with_its_cause(lab, imsi, emergency):
    """Step 8: the AAA server rejects with a relevant cause."""
    arm(lab, CREATE, {"type": "reject", "code": 84})
    arm(
        lab,
        "DER",
        {"type": "set", "field": "TWAN-Connectivity-Parameters.SM-Back-Off-Timer", "value": "100"},
        fields={"DER-Flags": 19},
    )
    attachment = await (await lab.twan()).attach(phone("scm", imsi), emergency=emergency)
    back_off = {} if emergency else {"TW1": 4 << 5 | 4}
    assert (attachment.result.code, attachment.ue.outcome) == (5012, {"CAUSE": 26, **back_off})
    assert "cause 26 NO_RESOURCES" in lab.refusal("STa")["reason"]
    assert await lab.held() == {}


async def test_a_twan_that_never_reports_on_s2a_leaves_no_session(start, clock):
    lab = await start(clock=clock)
    arm(lab, "DEA", {"type": "drop"}, fields={"DEA-Flags": 2})
    attaching = asyncio.create_task((await lab.twan()).attach(phone("scm")))
    await until(lab.core.sessions)
    await clock.advance(31)
    assert await lab.held() == {}
    attaching.cancel()


@pytest.mark.parametrize(
    ("imsi", "imei", "apn", "result", "told"),
    [
        (INTERNET_ONLY, IMEI, "ims", 5451, {"CAUSE": 27}),
        (NO_NON_3GPP, IMEI, None, 5450, {"ACCESS_CAUSE": "epc_not_allowed"}),
        (NO_WLAN, IMEI, None, 5452, {"ACCESS_CAUSE": "rat_not_allowed"}),
        (NO_ROAMING, IMEI, None, 5004, {"ACCESS_CAUSE": "plmn_not_allowed"}),
        (ORDINARY, PROHIBITED_IMEI, None, 5554, {"ACCESS_CAUSE": "illegal_me"}),
    ],
)
async def test_an_ordinary_refusal_reaches_the_ue(lab, imsi, imei, apn, result, told):
    attachment = await (await lab.twan()).attach(phone("scm", imsi, imei), apn, avps=ABROAD)
    assert (attachment.result.code, attachment.ue.outcome, await lab.held()) == (result, told, {})


@pytest.mark.parametrize(
    ("ssid", "mode", "nswo", "result", "flags", "connected"),
    [
        ("home", "scm", False, 2001, None, True),
        ("home", "scm", True, 5003, None, False),
        ("cafe", "scm", False, 5003, None, False),
        ("cafe", "scm", True, 2001, 1, False),
        ("cafe", "tscm", False, 2001, 1, False),
        ("cafe", "mcm", False, 2001, 1, False),
        ("home", "mcm", False, 2001, None, True),
        ("other", "tscm", False, 5003, None, False),
    ],
)
async def test_nswo_and_authorization_for_each_wlan(start, ssid, mode, nswo, result, flags, connected):
    wlans = [{"ssid": "home", "nswo": False}, {"ssid": "cafe", "epc": False}]
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **KEYS, "trusted_wlans": wlans}]))
    twan = await lab.twan(ssid=ssid)
    attachment = await twan.attach(phone(mode), nswo=nswo)
    assert (attachment.result.code, attachment.answers[-1].get("DEA-Flags"), attachment.is_connected) == (
        result,
        flags,
        connected,
    )
    if result == 2001 and not connected:
        await twan.create_session(attachment, PdnSettings("ims"), attachment.paa._replace(ipv4="0.0.0.0"), {})
        assert attachment.cause.code == 93


async def test_trusted_access_needs_eap_aka_prime_unless_the_profile_relents(lab):
    twan, device = await lab.twan(), phone("tscm", method=AkaMethod.AKA)
    assert (await twan.attach(device)).result.code == 4001
    lab.core.use_profile(profile(twan={"accept_eap_aka": True}))
    assert (await twan.attach(device)).keys_match


async def test_a_new_session_gets_a_challenge_since_only_that_can_ask_for_the_mode(lab):
    twan, device = await lab.twan(), phone("scm", uses_temporary_identities=True, uses_emergency_nai=False)
    await lab.epdg.authenticate(ue())  # keeps the user registered
    for _ in range(2):
        attachment = await twan.attach(device)
        assert (attachment.keys_match, attachment.mode) == (True, "scm")
        assert await twan.detach(attachment)
    assert len(lab.sent("SWx", "MAR")) == 3


@pytest.mark.parametrize(
    ("source", "imsi"),
    [("default", NO_ROAMING), ("congested", ORDINARY), (profile(congestion={"hss": {"shed": 100}}), ORDINARY)],
)
async def test_the_indication_in_eap_alone_spares_the_roaming_check_and_congestion(start, source, imsi):
    """Step 2: the UE indicates it in EAP-AKA', and the AAA server gives it precedence and tells the TWAN."""
    lab = await start(source)
    twan, device = await lab.twan(), phone("scm", imsi, uses_emergency_nai=False)
    assert (await twan.attach(device, avps=ABROAD)).result.code in (5004, 3004)
    attachment = await twan.attach(device, emergency=True, avps=ABROAD)
    assert (attachment.is_connected, attachment.answers[-1].get("Emergency-Services")) == (True, 1)
    assert lab.sent("SWx", "SAR")[-1]["DRMP"] == 0


@pytest.mark.parametrize(
    ("twan_options", "mode", "nswo", "code", "reason"),
    [
        ({}, "tscm", False, 5003, "has no emergency service"),
        ({}, "scm", True, 5003, "may not use NSWO"),
        ({"supports_emergency": False}, "scm", False, 5012, "did not announce emergency support"),
    ],
)
async def test_the_network_refuses_what_a_ue_should_not_have_asked(lab, twan_options, mode, nswo, code, reason):
    """Step 2: no emergency in TSCM, with NSWO, or through a TWAN that does not indicate its support."""
    twan = await lab.twan(**twan_options)
    device = phone(mode, uses_emergency_nai=mode == "tscm")
    attachment = await twan.authenticate(Insistent(twan.environment.twan, device, emergency=True, nswo=nswo))
    assert (attachment.result.code, reason in lab.refusal("STa")["reason"], await lab.held()) == (code, True, {})


async def test_the_ue_aborts_in_tscm(lab):
    """Step 2 and its note: the server may not have seen the indication."""
    attachment = await (await lab.twan(modes=["tscm"])).attach(phone("scm", uses_emergency_nai=False), emergency=True)
    assert (attachment.ue.has_aborted, attachment.result.code) == (True, 4001)


@pytest.mark.parametrize(("case", "is_asked"), [("b", False), ("c", True), ("d", True)])
async def test_in_cases_c_and_d_the_imei_is_asked_for_and_forwarded(start, case, is_asked):
    """Step 2."""
    lab = await start(profile(emergency={"case": case}, imei_check={"normal": {"refuse": []}}))
    attachment = await (await lab.twan()).attach(phone("scm", imei=IMEI[:14] + "07"), emergency=True)
    assert attachment.answers[-1].get("Terminal-Information") == (
        {"IMEI": IMEI[:14], "Software-Version": "07"} if is_asked else None
    )
    assert ("MEI" in lab.sent("S2a", CREATE)[0]) == is_asked


@pytest.mark.parametrize(("allows_mcm", "mode"), [(True, "mcm"), (False, "scm")])
async def test_limited_service(start, allows_mcm, mode):
    """Steps 2 and 3: the IMEI identifies the caller, who is marked as not authenticated."""
    lab = await start(profile(twan={"unauthenticated_mcm": allows_mcm}))
    twan = await lab.twan()
    attachment = await twan.attach(phone(None, UNKNOWN, modes=("scm", "mcm")), emergency=True)
    names = [fields["EAP"]["name"] for fields in lab.sent("STa", "DEA") if "EAP" in fields]
    assert names == ["Request/3GPP-LimitedService-Init-Info", "Request/3GPP-LimitedService-Notif", "Success"]
    assert attachment.answers[0].get("EAP-Payload")[4:12].hex() == "fe0028af00000002"  # TS 33.402 annex C
    assert (attachment.mode, attachment.answers[-1].get("Mobile-Node-Identifier")) == (mode, f"imei{IMEI}@sos.invalid")
    request = lab.sent("S2a", CREATE)[0]
    assert (request["MEI"], "UIMSI" in request["Indication"]) == (IMEI, True)
    assert [fields["Server-Assignment-Type"] for fields in lab.sent("SWx", "SAR")] == []


@pytest.mark.parametrize("fault", ["no IMEI", "MCM"])
async def test_limited_service_is_refused(start, fault):
    lab = await start(profile(twan={"unauthenticated_mcm": False}))

    class Wayward(TrustedAccess):
        def answer_offer(self, offer):
            request, imei = super().answer_offer(offer)
            return (self.codec.mode_message("MCM_REQUEST", {}), imei) if fault == "MCM" else (request, {})

    twan = await lab.twan()
    attachment = await twan.authenticate(Wayward(twan.environment.twan, phone("scm", UNKNOWN), emergency=True))
    assert (attachment.result.code, await lab.held()) == (5003, {})
    assert ("mode is MCM, and on offer is SCM" if fault == "MCM" else "gave none") in lab.refusal("STa")["reason"]


@pytest.mark.parametrize("imsi", [ORDINARY, None])
@pytest.mark.parametrize(("source", "result"), [("default", 2001), ("strict-imei", 5554)])
async def test_the_imei_check_follows_the_operators_policy(start, imsi, source, result):
    """Steps 2a and 2b."""
    lab = await start(source)
    assert (await (await lab.twan()).attach(phone("scm", imsi, PROHIBITED_IMEI), emergency=True)).result.code == result


@pytest.mark.parametrize(("verdict", "result"), [(0, 2001), (1, 5554)])
async def test_the_visited_network_checks_the_imei(lab, verdict, result):
    """Step 2b. The fault does what the AAA proxy would."""
    arm(
        lab,
        "DER",
        {"type": "set", "field": "IMEI-Check-In-VPLMN-Result", "value": str(verdict)},
        fields={"DER-Flags": 0x1D},
    )
    attachment = await (await lab.twan()).attach(phone("mcm", imei=PROHIBITED_IMEI), avps={"DER-Flags": 0x15, **ABROAD})
    prompt = attachment.answers[1]
    assert (prompt.get("DEA-Flags"), prompt.get("Terminal-Information")) == (4, {"IMEI": PROHIBITED_IMEI})
    assert (attachment.result.code, lab.sent("S13", "ECR")) == (result, [])


@pytest.mark.parametrize("mode", ["scm", "mcm"])
async def test_the_twan_uses_its_emergency_configuration_data(start, mode):
    """Steps 3 to 5, 8 and 16: no APN of the UE or the subscription counts; the PGW and PCRF go by the APN."""
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **KEYS, "apns": ["internet"]}]))
    twan = await lab.twan(PdnSettings("sos", Qos(6, 2), Ambr(64_000, 64_000)))
    attachment = await twan.attach(phone(mode), "ims", emergency=True)
    request = lab.sent("S2a", CREATE)[0]
    assert (request["APN"], request["Bearer Context"]["Bearer QoS"]["qci"]) == ("sos.mnc001.mcc001.gprs", 6)
    assert request["AMBR"] == {"uplink": 64_000, "downlink": 64_000}
    assert attachment.response.ies["Bearer Context"]["Bearer QoS"].arp == 1
    assert lab.sent("S6b", "AAR")[0]["Emergency-Services"] == 1
    assert lab.sent("SWx", "SAR")[-1].items() >= {"Server-Assignment-Type": 13, "Emergency-Services": 1}.items()
    assert attachment.ue.outcome.get("APN") == ("sos.mnc001.mcc001.gprs" if mode == "scm" else None)


async def test_the_twan_falls_back_to_the_second_pgw(start):
    """Step 3, with 4.5.7.2.3."""
    lab, second = await start(), await start(profile(pgw={"authorize": False}))
    arm(lab, CREATE, {"type": "reject", "code": 73})
    twan = await lab.twan(fallback_pgw=second.epdg.pgw)
    attachment = await twan.attach(phone("scm"), emergency=True)
    assert (attachment.is_authorized, [session["interface"] for session in second.core.sessions()]) == (True, ["S2a"])
    assert await twan.detach(attachment)
    assert second.core.sessions() == []


async def test_the_twan_refuses_a_second_emergency_connection_and_one_that_it_is_not_configured_for(lab):
    """Step 3, and 4.5.7.2.7."""
    twan = await lab.twan()
    attachment = await twan.attach(phone("mcm"), emergency=True)
    assert (await twan.request_connection(attachment, emergency=True)).failure == 30
    assert (await twan.request_connection(attachment, "ims")).failure == 32
    unconfigured = await lab.twan(supports_emergency=False)
    ordinary = await unconfigured.attach(phone("mcm", "001010000000002"))
    assert (await unconfigured.request_connection(ordinary, emergency=True)).failure == 32
    assert len(lab.sent("S2a", CREATE)) == 2


@pytest.mark.parametrize(
    ("mode", "here_supports", "moves", "left"),
    [("scm", True, False, ["sos"]), ("mcm", True, False, ["ims", "sos"]), ("mcm", False, True, ["sos"])],
)
async def test_what_an_attached_ue_does_to_call_for_help(lab, mode, here_supports, moves, left):
    """The opening of 16.2.1a: in SCM it detaches first; in MCM it stays, or moves to a WLAN that supports emergency."""
    here, there, device = await lab.twan(supports_emergency=here_supports), await lab.twan(ssid="there"), phone(mode)
    twan, connection = await place_emergency_call(device, [here, there], (here, await here.attach(device)))
    assert (twan is there, connection.is_connected) == (moves, True)
    assert [session["apn"] for session in lab.core.sessions() if session["interface"] == "S2a"] == left
    assert lab.core.findings() == []
    assert await place_emergency_call(phone("tscm", "001010000000002"), [here, there]) is None


async def test_a_handover_from_untrusted_access_in_scm(lab):
    before, twan = await lab.epdg.attach(phone(None)), await lab.twan()
    addresses = before.paa
    after = await twan.authenticate(TrustedAccess(twan.environment.twan, phone("scm"), apn="ims", handover=True))
    assert Connectivity.read(after.answers[1].group("TWAN-Connectivity-Parameters")).handover
    assert after.paa == addresses


async def test_a_twag_like_the_real_one_attaches_and_gets_its_findings(start, clock):
    lab = await start(clock=clock)
    answer, peer, response = await attach_like_the_real_twag(lab, phone("tscm"))
    assert (answer.result.code, answer.get("EAP-Master-Session-Key"), len(peer.msk)) == (2001, peer.msk, 64)
    assert (response.ies["Cause"].code, response.ies["PAA"].ipv4) == (16, "10.32.0.2")
    await lab.gtp().ask("Delete Session Request", {"Linked EBI": 5}, response.ies["PGW F-TEID"].teid)
    await clock.advance(3)
    assert {finding["rule"] for finding in lab.core.findings()} == {
        "der-user-name-not-nai", "der-avp-missing", "gtp-ie-missing", "gtp-ie-not-for-interface", "gtp-ambr-zero",
        "gtp-arp-out-of-range", "gtp-serving-network-mnc", "gtp-apn-without-operator-identifier", "qos-not-authorized",
        "ambr-not-authorized", "access-session-left",
    }  # fmt: skip


async def test_a_user_can_override_the_numbers(start, tmp_path):
    file = tmp_path / "twan.yaml"
    file.write_text("twan:\n  messages: {CONNECTION_CAPABILITY: 0x77}\n  layout: {spare_octets_after_message_id: 3}\n")
    lab = await start(dictionary=file)
    assert (await lab.http("POST", "/v1/calls", {"scenario": "trusted-case-d"}))["problem"] is None
    payload = lab.sent("STa", "DEA")[0]["EAP-Payload"]
    assert (payload[24:28], payload[32:].partition("90")[2][4:6]) == ("0100", "77")
    for text, message in (("items: {APM: 2}", "did you mean 'APN'"), ("items: {APN: 3}", "two names one number")):
        file.write_text(f"twan:\n  {text}\n")
        with pytest.raises(ProfileError, match=f"twan.yaml:2: .*{message}"):
            Core(dictionary=file)

"""Each way through the AAA server's admission: what the gateway, the UE, the HSS and the journal are told."""

import pytest

from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import results
from corenet.protocols.identity import AkaMethod
from tests.nodes.aaa.test_emergency import impostor
from tests.nodes.aaa.test_swx import alter, assignments
from tests.support.clock import settle, until
from tests.support.lab import ABROAD, IMEI, KEYS, ORDINARY, OTHER, PROHIBITED_IMEI, REALM, UNKNOWN, profile, ue
from tests.support.trusted import phone

SWM, STA, CASES = "TS 29.273 7.1.2.1.2", "TS 29.273 5.1.2.1.2", "TS 23.401 4.3.12.1"
DSMIP, NO_IMEI = {"MIP6-Feature-Vector": 1}, {"Terminal-Information": None}
BARRED, DISABLED = {"non_3gpp_access": "barred"}, {"non_3gpp_access": "apns-disabled"}
NSWO_ONLY, ELSEWHERE = {"trusted_wlans": [{"epc": False}]}, {"trusted_wlans": [{"ssid": "other"}]}


def operator(entry=None, **sections):
    return profile(subscribers=[{"imsi": ORDINARY, **KEYS, **(entry or {})}], **sections)


async def authenticate(lab, mode=None, device=None, **options):
    """Through an ePDG, unless there is a mode."""
    if mode is None:
        return await lab.epdg.authenticate(device or ue(), **options)
    return await (await lab.twan()).attach(device or phone(mode), **options)


def verdict(lab):
    last = [item for item in lab.journal(kind="decision") if item["interface"] in ("SWm", "STa", "RADIUS")][-1]
    return last["reason"], last["clause"]


def eap_requests(lab):
    return [fields["EAP"] for name in ("SWm", "STa") for fields in lab.sent(name, "DEA") if "EAP" in fields]


def notifications(lab):
    return [eap["AT_NOTIFICATION"] for eap in eap_requests(lab) if "AT_NOTIFICATION" in eap]


@pytest.mark.parametrize(
    ("mode", "options", "reason"),
    [
        (None, {}, "EAP-AKA and authorized for APN ims; the equipment is permitted"),
        (None, {"apn": "internet", "avps": NO_IMEI}, "EAP-AKA and authorized for APN internet"),
        ("tscm", {}, "EAP-AKA' and authorized for APN ims; the equipment is permitted; TSCM"),
        ("mcm", {}, "EAP-AKA' and authorized; the equipment is permitted; MCM"),
        ("scm", {"nswo": True, "avps": DSMIP}, "EAP-AKA' and authorized; the equipment is permitted; SCM with NSWO"),
    ],
)
async def test_an_ordinary_admission(lab, mode, options, reason):
    assert (await authenticate(lab, mode, **options)).is_authorized
    assert verdict(lab) == (f"authenticated by {reason}", STA if mode else SWM)
    (mar,), sar = lab.sent("SWx", "MAR"), lab.sent("SWx", "SAR")[0]
    assert [mar.get(name) for name in ("RAT-Type", "AN-Trusted", "ANID", "DRMP", "AAA-Failure-Indication")] == [
        *((0, 0, "WLAN") if mode else (0, 1, None)),
        None,
        None,
    ]
    has_imei = "equipment" in reason
    assert sar.get("Terminal-Information") == ({"IMEI": IMEI} if has_imei else None)
    assert [ecr["User-Name"] for ecr in lab.sent("S13", "ECR")] == [ORDINARY] * has_imei


@pytest.mark.parametrize(
    ("entry", "mode", "options", "code", "told"),
    [
        (BARRED, None, {}, 5003, 1031),
        (DISABLED, None, {}, 5003, 1031),
        ({}, None, {"apn": "other"}, 5451, 0),
        ({"apns": ["*"]}, None, {}, 5451, 0),
        ({}, None, {"avps": DSMIP}, 5012, 0),
        (BARRED, "scm", {}, 5003, 1031),
        (NSWO_ONLY, "scm", {}, 5003, 0),
        (ELSEWHERE, "tscm", {}, 5003, 1031),
        ({}, "scm", {"apn": "other"}, 5451, 0),
        ({}, "mcm", {"avps": {"Service-Selection": "other"}}, 5451, 0),
        ({"apns": ["*"]}, "mcm", {"avps": {"Service-Selection": "sos"}}, 5451, 0),
        ({"apns": ["*"]}, "scm", {"apn": "sos"}, 5451, 0),
    ],
)
async def test_an_ordinary_refusal(start, entry, mode, options, code, told):
    lab = await start(operator(entry, emergency={"recognise_by_apn": False}))
    assert (await authenticate(lab, mode, **options)).result.code == code
    assert (verdict(lab)[1], notifications(lab), assignments(lab)) == (STA if mode else SWM, [told], [1, 5])


@pytest.mark.parametrize(
    ("entry", "mode", "avps", "code", "told"),
    [
        (BARRED, None, {}, 5003, 1031),
        (DISABLED, None, {}, 5003, 1031),
        (DISABLED, "scm", {}, 5003, 0),
        (NSWO_ONLY, "mcm", {}, 5003, 0),
        ({}, None, DSMIP, 5012, 0),
        ({"forbidden_rats": ["wlan"]}, None, {}, 5452, 0),
    ],
)
async def test_case_a_gives_an_emergency_the_ordinary_refusal_and_case_b_none(start, entry, mode, avps, code, told):
    lab = await start(operator(entry, emergency={"case": "a"}))
    await alter(lab, "MAR", {"type": "set", "field": "RAT-Type", "value": "1"})  # so that the AAA server has to check
    assert (await authenticate(lab, mode, emergency=True, avps=avps)).result.code == code
    assert (verdict(lab)[1], notifications(lab)) == (CASES, [told])
    assert {sar["DRMP"] for sar in lab.sent("SWx", "SAR")} == {0}
    lab.core.use_profile(operator(entry, emergency={"case": "b"}))
    assert (await authenticate(lab, mode, emergency=True, avps=avps)).is_authorized
    assert verdict(lab)[0].startswith("emergency case b admits an authenticated subscriber who is restricted here (")


@pytest.mark.parametrize(("case", "visited"), [("a", True), ("b", False), ("c", False), ("d", False)])
async def test_an_authenticated_emergency(start, case, visited):
    lab = await start(profile(emergency={"case": case}))
    await authenticate(lab, device=ue(imei=PROHIBITED_IMEI), emergency=True, avps=ABROAD)
    reason = f"emergency case {case} admits an authenticated subscriber; the equipment is prohibited"
    (mar,) = lab.sent("SWx", "MAR")
    assert (verdict(lab), mar["DRMP"], "Visited-Network-Identifier" in mar) == ((reason, CASES), 0, visited)


@pytest.mark.parametrize(("device", "imsi", "freed"), [(impostor, ORDINARY, [9]), (lambda: ue(None), None, [])])
async def test_an_unauthenticated_emergency(lab, device, imsi, freed):
    call = await authenticate(lab, device=device(), emergency=True)
    reason, clause = verdict(lab)
    assert (call.is_authorized, reason.endswith("; the equipment is permitted"), clause) == (True, True, CASES)
    assert ("the UE rejects AUTN" in reason, lab.sent("S13", "ECR")[0].get("User-Name")) == (bool(imsi), imsi)
    assert (assignments(lab), await lab.held()) == (freed, {"sessions": 1})


async def test_an_unknown_caller_is_asked_for_its_imei(lab):
    call = await authenticate(lab, device=ue(UNKNOWN), emergency=True, imei_first=False)
    assert [answer.result for answer in call.answers] == [results.USER_UNKNOWN, results.SUCCESS]


@pytest.mark.parametrize(
    ("is_garbled", "clause", "told"), [(False, "RFC 4187 9.5", []), (True, "RFC 4187 10.15", [16384])]
)
async def test_a_failed_authentication(lab, monkeypatch, is_garbled, clause, told):
    if is_garbled:
        on_challenge = EapPeer._on_challenge
        monkeypatch.setattr(EapPeer, "_on_challenge", lambda *arguments: on_challenge(*arguments)[:-16] + bytes(16))
    assert (await authenticate(lab, device=ue() if is_garbled else impostor())).result.code == 4001
    assert (verdict(lab)[1], notifications(lab), assignments(lab)) == (clause, told, [9])


@pytest.mark.parametrize(
    ("message", "action", "code", "told"),
    [("MAR", 5450, 5450, []), ("SAR", 5450, 5450, [1031]), ("SAR", 5012, 5012, [0]), ("SAR", None, 3006, [])],
)
async def test_a_refusal_of_the_hss(start, message, action, code, told):
    elsewhere = results.IDENTITY_ALREADY_REGISTERED.avps() | {"Result-Code": None, "3GPP-AAA-Server-Name": "a.example"}
    redirects = [lambda extension: extension.intercept("hss", "SWx", "SAR", lambda *_: elsewhere)]
    lab = await start(extension=[] if action else redirects)
    if action:
        await alter(lab, message, {"type": "reject", "code": action})
    assert (await authenticate(lab)).result.code == code
    assert (verdict(lab)[1], notifications(lab)) == (SWM, told)


async def test_an_emergency_is_admitted_though_the_hss_does_not_register_it(lab):
    await alter(lab, "SAR", {"type": "reject", "code": 5012})
    assert (await authenticate(lab, emergency=True)).authenticated
    assert (assignments(lab), await lab.held()) == ([1, 5], {"sessions": 1})


async def test_a_deregistration_during_the_last_round_refuses_the_attach(lab):
    first, peer = await authenticate(lab), EapPeer(ue(result_indications=True))
    avps, payload = {"Session-Id": "second", "Auth-Request-Type": 3}, peer.identity_response()
    for _ in range(2):
        payload = peer.respond((await lab.epdg.ask_aaa("DER", avps | {"EAP-Payload": payload})).get("EAP-Payload"))
    await lab.act("deregister")
    await until(lambda: first.session_id not in lab.epdg.attachments)
    assert (await lab.epdg.ask_aaa("DER", avps | {"EAP-Payload": payload})).result.code == 5003
    assert "deregistered the user during" in lab.refusal("SWm")["reason"]
    assert lab.refusal("SWm")["clause"] == "TS 29.273 8.1.2.2.3.2"


@pytest.mark.parametrize(
    ("case", "entry", "sections", "code", "challenges"),
    [
        ("b", {"roaming": "barred"}, {}, 5004, 1),
        ("a", {"roaming": "barred"}, {}, 5004, 0),
        ("none", {}, {"congestion": {"hss": {"shed": 100}}}, 3004, 0),
        ("a", {}, {"congestion": {"hss": {"shed": 100}}}, 3004, 1),
        ("b", {"non_3gpp_subscription": False}, {}, 5450, 0),
    ],
)
async def test_on_sta_a_refusal_waits_only_if_an_emergency_would_be_spared_it(
    start, case, entry, sections, code, challenges
):
    lab = await start(operator(entry, emergency={"case": case}, **sections))
    assert (await authenticate(lab, "scm", avps=ABROAD)).result.code == code
    assert sum(eap["name"].endswith("Challenge") for eap in eap_requests(lab)) == challenges


@pytest.mark.parametrize(("drmp", "passed_on"), [(0, 1), (1, 1), (7, 7)])
async def test_what_a_der_passes_on_to_the_hss(lab, drmp, passed_on):
    device = ue(method=AkaMethod.AKA_PRIME)
    device.usim.sqn = 1 << 40
    assert (
        await authenticate(lab, device=device, avps={"DRMP": drmp, "AAA-Failure-Indication": 1} | ABROAD)
    ).keys_match
    wanted = {"DRMP": passed_on, "AAA-Failure-Indication": 1, "ANID": "WLAN"} | ABROAD
    assert [mar.items() >= wanted.items() for mar in lab.sent("SWx", "MAR")] == [True, True]


@pytest.mark.parametrize(
    ("second", "is_fast"), [({}, True), ({"avps": ABROAD}, False), ({"avps": {"RAT-Type": 1}}, False)]
)
async def test_a_fast_reauthentication_needs_the_same_circumstances(lab, second, is_fast):
    device = ue(uses_temporary_identities=True)
    await authenticate(lab, device=device)
    assert device.reauthentication.identity.endswith(f"@nai.{REALM}".encode())
    call = await authenticate(lab, device=device, **second)
    assert ("fast re-authentication" in verdict(lab)[0], call.keys_match) == (is_fast, True)
    assert len(lab.journal(imsi=ORDINARY, kind="message", message="DER")) == len(lab.sent("SWm", "DER"))
    for attachment in list(lab.epdg.attachments.values()):
        await lab.epdg.detach(attachment)
    assert await lab.held() == {}


@pytest.mark.parametrize("emergency", [False, True])
async def test_an_emergency_gets_no_identity_for_a_fast_reauthentication(lab, emergency):
    device = ue(uses_temporary_identities=True)
    await authenticate(lab, device=device, emergency=emergency)
    assert (device.reauthentication is None, bool(device.pseudonym)) == (emergency, True)


async def test_nor_do_its_keys_serve_where_it_showed_only_in_the_response(lab):
    twan, device = await lab.twan(), phone("mcm", uses_temporary_identities=True, uses_emergency_nai=False)
    first = await twan.attach(device)
    await twan.authenticate(type(first.ue)(twan.environment.twan, device, emergency=True))
    assert (await first.renew()).keys_match
    assert len(lab.sent("SWx", "MAR")) == 3


async def test_the_profiles_eap_settings_count(start):
    lab = await start(profile(eap={"always_ask_identity": True, "result_indications": False, "resynchronisations": 0}))
    device = ue(OTHER, result_indications=True)
    await authenticate(lab, device=device)
    assert [eap["name"].rpartition("-")[2] for eap in eap_requests(lab)] == ["Identity", "Challenge", "Success"]
    device.usim.sqn = 1 << 40
    assert (await authenticate(lab, device=device)).result.code == 4001


async def test_the_visited_networks_word_on_the_imei_stands_for_our_own(lab):
    action = {"type": "set", "field": "IMEI-Check-In-VPLMN-Result", "value": "0"}
    await alter(lab, "DER", action, fields={"DER-Flags": 0x1D})
    await authenticate(lab, "tscm", avps={"DER-Flags": 0x15, **ABROAD})
    await settle()
    assert verdict(lab)[0].endswith("; the visited network passed the equipment; TSCM")


@pytest.mark.parametrize(
    ("imsi", "avps", "flags"), [(ORDINARY, {}, 1), (ORDINARY, ABROAD, None), ("234150000000001", {}, None)]
)
async def test_who_is_a_roamer(start, imsi, avps, flags):
    lab = await start(profile(subscribers=[{"imsi": imsi, **KEYS}]))
    assert (await authenticate(lab, "tscm", phone("tscm", imsi), avps=avps)).answers[-1].get("DEA-Flags") == flags


@pytest.mark.parametrize(
    ("pools", "pgw", "pdn_type"), [({}, None, 2), ({"ipv6_pool": None}, "192.0.2.1", 0), ({"ipv4_pool": None}, None, 1)]
)
async def test_the_apn_configuration_of_an_emergency_that_only_its_apn_marks(start, pools, pgw, pdn_type):
    lab = await start(profile(apns={"sos": pools}, emergency={"pgw": pgw}))
    await authenticate(lab, apn="sos")
    given = lab.sent("SWm", "DEA")[-1]["APN-Configuration"]
    names = ("Context-Identifier", "Service-Selection", "PDN-Type", "MIP6-Agent-Info", "PDN-GW-Allocation-Type")
    assert [given.get(name) for name in names] == [
        1,
        "sos",
        pdn_type,
        pgw and {"MIP-Home-Agent-Address": pgw},
        pgw and 0,
    ]
    assert (given["EPS-Subscribed-QoS-Profile"]["QoS-Class-Identifier"], "AMBR" in given) == (5, True)


async def test_the_aaa_server_refuses_a_forbidden_rat_that_the_hss_let_pass(start):
    lab = await start(operator({"forbidden_rats": ["wlan"]}))
    await alter(lab, "MAR", {"type": "set", "field": "RAT-Type", "value": "1"})
    assert ((await authenticate(lab)).result.code, assignments(lab)) == (5452, [1, 5])


async def test_on_swm_no_refusal_waits(start):
    lab = await start(operator({"roaming": "barred"}, emergency={"case": "b"}))
    assert [answer.result.code for answer in (await authenticate(lab, avps=ABROAD)).answers] == [5004]


async def test_a_barred_roamer_resynchronises_for_an_emergency_that_shows_late(start):
    lab = await start(operator({"roaming": "barred"}, emergency={"case": "b"}))
    device = phone("scm", uses_emergency_nai=False)
    device.usim.sqn = 1 << 40
    assert (await authenticate(lab, "scm", device, emergency=True, avps=ABROAD)).authenticated


async def test_a_profile_that_is_pushed_during_the_last_round_counts(lab):
    await authenticate(lab, apn="internet")
    peer, avps = EapPeer(ue(result_indications=True)), {"Session-Id": "second", "Auth-Request-Type": 3}
    payload = peer.identity_response()
    for _ in range(2):
        answer = await lab.epdg.ask_aaa("DER", avps | {"EAP-Payload": payload, "Service-Selection": "ims"})
        payload = peer.respond(answer.get("EAP-Payload"))
    await lab.http("PATCH", f"/v1/subscribers/{ORDINARY}", {"apns": ["internet"]})
    await until(lambda: lab.sent("SWx", "PPA"))
    assert (await lab.epdg.ask_aaa("DER", avps | {"EAP-Payload": payload})).result.code == 5451


async def test_a_caller_without_an_imsi_is_not_taken_for_one_with(start):
    lab = await start(profile(emergency={"case": "c"}))
    assert (await authenticate(lab, device=ue(None), emergency=True)).result.code == 5001


async def test_a_fast_reauthentication_holds_its_own_user_and_needs_the_registration(lab):
    device, users = ue(uses_temporary_identities=True), lab.network.aaa.state.hss.users
    first, peer = await authenticate(lab, device=device), EapPeer(device)
    avps = {"Session-Id": "second", "Auth-Request-Type": 3, "RAT-Type": 0, "EAP-Payload": peer.identity_response()}
    await lab.epdg.ask_aaa("DER", avps)
    assert {imsi: user.holders for imsi, user in users.items()} == {ORDINARY: 2}
    other = ue(OTHER, uses_temporary_identities=True)
    await lab.epdg.detach(await authenticate(lab, device=other))
    assert (first.is_authorized, (await authenticate(lab, device=other)).keys_match) == (True, True)
    assert "fast re-authentication" not in verdict(lab)[0]


async def test_a_new_session_on_sta_needs_a_challenge_to_ask_for_the_mode(lab):
    device = phone("mcm", uses_temporary_identities=True)
    for _ in range(2):
        assert (await authenticate(lab, "mcm", device)).mode == "mcm"
    assert len(lab.sent("SWx", "MAR")) == 2

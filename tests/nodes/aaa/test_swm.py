"""The AAA server on SWm: EAP-AKA and its identities, authorization, refusals and the end of a session."""

import asyncio

import pytest

from corenet.access.ue import Ue, Usim
from corenet.access.ue.eap_peer import EapPeer
from corenet.crypto.milenage import Milenage
from corenet.crypto.tuak import Tuak
from corenet.protocols.diameter import results
from corenet.protocols.identity import AkaMethod
from tests.support.lab import (
    ABROAD,
    BARRED,
    INTERNET_ONLY,
    KEYS,
    NO_NON_3GPP,
    NO_ROAMING,
    NO_WLAN,
    ORDINARY,
    OTHER,
    REALM,
    UNKNOWN,
    profile,
    ue,
)

methods = pytest.mark.parametrize("method", AkaMethod)


def subscribers(**entry):
    return profile(subscribers=[{"imsi": ORDINARY, **KEYS, **entry}])


def steps(lab):
    return [name.split("-", 1)[-1] for name in lab.eap_names()]


async def der(lab, payload, session="by hand"):
    return await lab.epdg.ask_aaa("DER", {"Session-Id": session, "Auth-Request-Type": 3, "EAP-Payload": payload})


@methods
async def test_a_normal_attach_and_detach(start, links, method):
    lab = await start(links=links)
    call = await lab.epdg.attach(ue(method=method))
    success = call.answers[-1]
    assert [answer.result.code for answer in call.answers] == [1001, 2001]
    assert call.answers[0].get("EAP-Payload")[4] == method
    assert (call.keys_match, len(success.get("EAP-Master-Session-Key"))) == (True, 64)
    assert success.get("Mobile-Node-Identifier") == f"{ORDINARY}@nai.{REALM}"
    assert success.get("User-Name") == f"{0 if method is AkaMethod.AKA else 6}{ORDINARY}@nai.{REALM}"
    assert success.group("APN-Configuration").get("Service-Selection") == "ims"
    assert success.group("Subscription-Id").get("Subscription-Id-Data") == "999010000001"
    assert call.paa[:2] == ("10.16.0.2", "fd00:0:10:1::2")
    assert await lab.epdg.detach(call)
    assert await lab.held() == {}
    assert [sar["Server-Assignment-Type"] for sar in lab.sent("SWx", "SAR")] == [1, 13, 5]


@pytest.mark.parametrize(
    ("imsi", "avps", "result"),
    [
        (UNKNOWN, {}, results.USER_UNKNOWN),
        (NO_NON_3GPP, {}, results.USER_NO_NON_3GPP_SUBSCRIPTION),
        (NO_ROAMING, ABROAD, results.ROAMING_NOT_ALLOWED),
        (NO_WLAN, {}, results.RAT_TYPE_NOT_ALLOWED),
        (INTERNET_ONLY, {"Service-Selection": "ims"}, results.USER_NO_APN_SUBSCRIPTION),
        (BARRED, {}, results.AUTHORIZATION_REJECTED),
        (ORDINARY, {"MIP6-Feature-Vector": 1}, results.UNABLE_TO_COMPLY),
    ],
)
async def test_each_refusal_has_its_code(lab, imsi, avps, result):
    call = await lab.epdg.authenticate(ue(imsi), avps=avps)
    refusal = call.answers[-1]
    assert (call.result, refusal.get("EAP-Payload")[0], refusal.get("EAP-Master-Session-Key")) == (result, 4, None)
    assert ("Result-Code" in refusal.values) != ("Experimental-Result" in refusal.values)
    assert lab.refusal("SWm")["reason"] in refusal.get("Error-Message")
    assert await lab.held() == {}


@pytest.mark.parametrize(
    ("apns", "asked", "given"),
    [
        (["*"], "Internet", "*"),
        (["ims"], "IMS.mnc001.mcc001.gprs", "ims"),
        (["internet", "ims"], None, "internet"),
    ],
)
async def test_apn_authorization(start, apns, asked, given):
    lab = await start(subscribers(apns=apns))
    call = await lab.epdg.attach(ue(), asked)
    assert call.answers[-1].group("APN-Configuration").get("Service-Selection") == given
    assert call.is_connected


async def test_a_subscriber_without_msisdn_gets_no_empty_avp_or_ie(start):
    lab = await start(subscribers())
    assert (await lab.epdg.attach(ue())).is_connected
    assert "Subscription-Id" not in lab.sent("SWm", "DEA")[-1] | lab.sent("SWx", "SAA")[0]["Non-3GPP-User-Data"]
    assert lab.sent("Gx", "CCR")[0]["Subscription-Id"]["Subscription-Id-Type"] == 1


@pytest.mark.parametrize(
    ("keys", "algorithm"),
    [
        ({"k": "11" * 16, "op": "22" * 16}, Milenage(b"\x11" * 16, op=b"\x22" * 16)),
        ({"k": "11" * 32, "top": "22" * 32}, Tuak(b"\x11" * 32, top=b"\x22" * 32)),
        (
            {"k": "11" * 16, "topc": "22" * 32, "tuak": {"res_bits": 128}},
            Tuak(b"\x11" * 16, topc=b"\x22" * 32, res_bits=128),
        ),
    ],
)
async def test_other_algorithms(start, keys, algorithm):
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **keys}]))
    assert (await lab.epdg.authenticate(Ue(Usim(ORDINARY, algorithm)))).keys_match


@methods
async def test_a_usim_that_is_far_ahead_needs_one_resynchronisation(lab, method):
    device, seq = ue(method=method), 1 << 40
    device.usim.sqn = seq << 5 | 17
    assert (await lab.epdg.authenticate(device)).keys_match
    assert (steps(lab), device.usim.sqn) == (["Challenge", "Challenge", "Success"], seq + 1 << 5)


async def test_resynchronisation_has_a_bound(lab):
    class Stubborn(Usim):
        def authenticate(self, rand, autn):
            self.sqn += 1 << 20
            return super().authenticate(rand, autn)

    assert (await lab.epdg.authenticate(Ue(Stubborn(ORDINARY)))).result == results.AUTHENTICATION_REJECTED
    assert steps(lab).count("Challenge") == 3


@pytest.mark.parametrize(("position", "check"), [(13, "AT_RES"), (-1, "AT_MAC")])
async def test_a_wrong_response_names_the_check_and_the_identity(lab, position, check):
    peer = EapPeer(ue())
    response = bytearray(peer.respond((await der(lab, peer.identity_response())).get("EAP-Payload")))
    response[position] ^= 1
    notification = await der(lab, bytes(response))
    assert (await der(lab, peer.respond(notification.get("EAP-Payload")))).result == results.AUTHENTICATION_REJECTED
    reason = lab.refusal("SWm")["reason"]
    assert (reason.startswith(check), peer.identity.decode() in reason) == (True, True)
    assert await lab.held() == {}
    assert lab.sent("SWx", "SAR")[-1]["Server-Assignment-Type"] == 9


@methods
async def test_a_pseudonym_stands_for_the_imsi(start, method):
    lab = await start(profile(eap={"fast_reauthentications": 0}))
    device = ue(method=method, uses_temporary_identities=True)
    await lab.epdg.authenticate(device)
    call = await lab.epdg.attach(device)
    identity = lab.sent("SWm", "DER")[2]["EAP"]["identity"]
    assert (identity[0], ORDINARY in identity) == ("2" if method is AkaMethod.AKA else "7", False)
    assert (call.keys_match, call.is_connected, steps(lab)) == (True, True, ["Challenge", "Success"] * 2)
    assert len(lab.journal(imsi=ORDINARY, kind="message", message="DER")) == 4


@methods
async def test_fast_reauthentication_needs_no_vector_and_has_a_bound(start, method):
    lab = await start(profile(eap={"fast_reauthentications": 2}))
    device = ue(method=method, uses_temporary_identities=True)
    calls = [await lab.epdg.authenticate(device) for _ in range(4)]
    assert all(call.keys_match for call in calls)
    assert len({call.answers[-1].get("EAP-Master-Session-Key") for call in calls}) == 4
    assert steps(lab)[::2] == ["Challenge", "Reauthentication", "Reauthentication", "Challenge"]
    assert len(lab.sent("SWx", "MAR")) == 2


async def test_a_counter_that_is_too_small_leads_to_a_full_authentication(lab):
    device = ue(uses_temporary_identities=True)
    await lab.epdg.authenticate(device)
    device.reauthentication = device.reauthentication._replace(counter=9)
    assert (await lab.epdg.authenticate(device)).keys_match
    assert steps(lab)[2:] == ["Reauthentication", "Challenge", "Success"]


@methods
async def test_identities_from_another_server_lead_to_stricter_rounds(start, method):
    device, other, lab = ue(method=method, uses_temporary_identities=True), await start(), await start()
    await other.epdg.authenticate(device)
    device.usim.sqn = 0
    assert (await lab.epdg.authenticate(device)).keys_match
    asked = [name for dea in lab.sent("SWm", "DEA") for name in dea["EAP"] if name.endswith("_REQ")]
    assert asked == ["AT_FULLAUTH_ID_REQ", "AT_PERMANENT_ID_REQ"]


async def test_the_identity_can_always_be_asked_for(start):
    lab = await start(profile(eap={"always_ask_identity": True}))
    assert (await lab.epdg.authenticate(ue())).keys_match
    assert steps(lab) == ["Identity", "Challenge", "Success"]


@methods
@pytest.mark.parametrize(("apn", "code", "end"), [("ims", 32768, "Success"), ("other", 0, "Failure")])
async def test_result_indications(lab, method, apn, code, end):
    await lab.epdg.authenticate(ue(method=method, result_indications=True), apn)
    assert steps(lab) == ["Challenge", "Notification", end]
    assert lab.sent("SWm", "DEA")[1]["EAP"]["AT_NOTIFICATION"] == code


@pytest.mark.parametrize(
    "identity",
    [f"0{ORDINARY}", f"0{ORDINARY}#hpa@nai.{REALM}", f"nai.{REALM}!0{ORDINARY}@visited.example", "anonymous@example"],
)
async def test_the_keys_come_from_the_identity_as_it_was_sent(lab, identity):
    device = ue()
    device.first_identity = lambda emergency: identity.encode()
    if identity.startswith("anonymous"):
        device.full_authentication_identity = device.permanent_identity
    call = await lab.epdg.authenticate(device)
    assert (call.keys_match, call.imsi) == (True, ORDINARY)


async def test_eap_start_is_answered_with_an_identity_request(lab):
    peer, payload = EapPeer(ue()), b""
    while (answer := await der(lab, payload)).result == results.MULTI_ROUND_AUTH:
        payload = peer.respond(answer.get("EAP-Payload"))
    assert (lab.eap_names()[0], answer.get("EAP-Master-Session-Key")) == ("Request/Identity", peer.msk)


@pytest.mark.parametrize("payload", [b"\2", b"\2\0\0\x40\1x", b"\1\0\0\5\1", b"\2\0\0\x08\x17\1\0\0"])
async def test_eap_that_opens_no_exchange_is_refused(lab, payload):
    assert (await der(lab, payload)).result == results.AUTHENTICATION_REJECTED
    assert await lab.held() == {}


async def test_an_abandoned_authentication_is_forgotten(start, clock):
    lab = await start(clock=clock)
    await der(lab, EapPeer(ue()).identity_response())
    assert await lab.held() == {"conversations": 1, "holds": 1}
    await clock.advance(31)
    assert await lab.held() == {}
    assert lab.sent("SWx", "SAR")[-1]["Server-Assignment-Type"] == 10


async def test_unfinished_authentications_have_a_bound_that_spares_emergencies(start):
    lab = await start(limits={"unfinished_authentications": 3})
    answers = [await der(lab, EapPeer(ue()).identity_response(), f"s{n}") for n in range(4)]
    assert [answer.result.code for answer in answers] == [1001, 1001, 1001, 3004]
    assert (await lab.epdg.attach(ue(), emergency=True)).is_connected


async def test_aar_authorizes_again_from_the_present_subscription(lab):
    call = await lab.epdg.attach(ue())
    aar = {"Session-Id": call.session_id, "Auth-Request-Type": 2}
    assert (await lab.epdg.ask_aaa("AAR", aar)).group("APN-Configuration").get("Service-Selection") == "ims"
    lab.core.use_profile(subscribers(apns=["internet"]))
    assert (await lab.epdg.ask_aaa("AAR", aar)).result == results.AUTHORIZATION_REJECTED


@pytest.mark.parametrize(
    ("name", "avps", "result"),
    [
        ("AAR", {"Auth-Request-Type": 2}, results.USER_UNKNOWN),
        ("STR", {"Termination-Cause": 1}, results.UNKNOWN_SESSION_ID),
    ],
)
async def test_an_unknown_session_or_that_of_another_user(lab, name, avps, result):
    call = await lab.epdg.authenticate(ue())
    assert (await lab.epdg.ask_aaa(name, avps)).result == result
    avps = avps | {"Session-Id": call.session_id}
    assert (await lab.epdg.ask_aaa(name, avps | {"User-Name": f"{OTHER}@nai.{REALM}"})).result == result
    assert len(lab.core.sessions()) == 1
    assert (await lab.epdg.ask_aaa(name, avps | {"User-Name": f"0{ORDINARY}@nai.{REALM}"})).succeeded


async def test_the_user_stays_registered_until_its_last_session_ends(lab):
    device = ue()
    first, second = await lab.epdg.attach(device, "ims"), await lab.epdg.attach(device, "internet")
    await lab.epdg.detach(first)
    assert (await lab.held())["registrations"] == 1
    await lab.epdg.detach(second)
    assert await lab.held() == {}


async def test_a_user_of_another_aaa_server_is_redirected_unless_that_one_failed(lab):
    other = await lab.diameter("SWx", "aaa2.example.net")
    await other.ask("SWx", "SAR", {"User-Name": ORDINARY, "Server-Assignment-Type": 1})
    answer = (await lab.epdg.authenticate(ue())).answers[-1]
    assert (answer.result, answer.get("Redirect-Host")) == (results.REDIRECT_INDICATION, "aaa://aaa2.example.net")
    assert (await lab.epdg.authenticate(ue(), avps={"AAA-Failure-Indication": 1})).is_authorized


async def test_a_request_sees_one_profile_from_start_to_end(lab):
    peer = EapPeer(ue())
    challenge = await der(lab, peer.identity_response())
    lab.core.use_profile(profile(eap={"msk_also_in_avp_343": True}))
    assert "MIP-Session-Key" not in (await der(lab, peer.respond(challenge.get("EAP-Payload")))).values
    success = (await lab.epdg.authenticate(ue())).answers[-1]
    assert success.get("MIP-Session-Key") == success.get("EAP-Master-Session-Key")


async def test_many_attaches_at_once(start, links):
    lab = await start(links=links)
    calls = await asyncio.gather(*(lab.epdg.attach(ue(f"00101{n:010}")) for n in range(1, 101)))
    assert len({call.paa for call in calls if call.is_connected and call.keys_match}) == 100
    assert all(await asyncio.gather(*map(lab.epdg.detach, calls)))
    assert await lab.held() == {}


@pytest.mark.parametrize("result_indications", [False, True])
@pytest.mark.parametrize(
    ("entry", "code"),
    [({"non_3gpp_access": "barred"}, 1031), ({"non_3gpp_access": "apns-disabled"}, 1031), ({"apns": ["internet"]}, 0)],
)
async def test_1031_is_for_a_user_who_may_not_use_the_epc(start, entry, code, result_indications):
    lab = await start(subscribers(**entry))
    await lab.epdg.authenticate(ue(result_indications=result_indications), "ims")
    assert (steps(lab), lab.sent("SWm", "DEA")[1]["EAP"]["AT_NOTIFICATION"]) == (
        ["Challenge", "Notification", "Failure"],
        code,
    )


@methods
async def test_only_the_eap_aka_challenge_has_at_bidding(lab, method):
    challenge = (await der(lab, EapPeer(ue(method=method)).identity_response())).get("EAP-Payload")
    words = [challenge[at : at + 4] for at in range(8, len(challenge), 4)]
    assert (bytes.fromhex("88010000") in words) == (method is AkaMethod.AKA)


@pytest.mark.parametrize(
    ("functions", "is_taken"), [("18010001", True), ("18010002", False), ("1801000118010002", False)]
)
async def test_a_synchronization_failure_has_the_at_kdf_of_the_challenge(lab, functions, is_taken):
    device = ue(method=AkaMethod.AKA_PRIME)
    device.usim.sqn, peer = 1 << 40, EapPeer(device)
    ours = peer.respond((await der(lab, peer.identity_response())).get("EAP-Payload"))
    body = ours[4:24] + bytes.fromhex(functions)  # the header and AT_AUTS
    await der(lab, ours[:2] + (4 + len(body)).to_bytes(2) + body)
    assert steps(lab)[1] == ("Challenge" if is_taken else "Notification")


@pytest.mark.parametrize(("refused", "result"), [([], results.SUCCESS), (["missing"], results.ILLEGAL_EQUIPMENT)])
async def test_the_operator_decides_about_a_ue_that_gives_no_imei(start, refused, result):
    lab = await start(profile(imei_check={"normal": {"refuse": refused}}))
    assert (await lab.epdg.authenticate(ue(), avps={"Terminal-Information": None})).result == result


async def test_the_user_name_can_be_had_without_its_digit(start):
    lab = await start(profile(aaa={"user_name_without_digit": True}))
    assert (await lab.epdg.authenticate(ue())).answers[-1].get("User-Name") == f"{ORDINARY}@nai.{REALM}"


async def test_a_ue_that_names_its_mobility_protocols_is_told_the_choice(lab, monkeypatch):
    further = EapPeer._other_attributes
    monkeypatch.setattr(
        EapPeer, "_other_attributes", lambda *arguments: further(*arguments) | {137: b""}
    )  # AT_IPMS_IND
    call = await lab.epdg.authenticate(ue(result_indications=True))
    assert (call.keys_match, bytes.fromhex("8a010002") in call.answers[1].get("EAP-Payload")) == (True, True)

"""Who serves a user, and what the AAA server and the HSS agree on (TS 29.273 8.1.2 and 8.2.3.16)."""

import asyncio

import pytest

from corenet import ApiError
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import results
from tests.nodes.hss.test_swx import mar, sar
from tests.support.clock import until
from tests.support.lab import KEYS, NO_WLAN, ORDINARY, REALM, profile, ue
from tests.support.trusted import phone

PGW = {"MIP6-Agent-Info": {"MIP-Home-Agent-Address": "192.0.2.1"}}
RESTORATION, CONTINUITY = 1 << 3, 1 << 4


def features(bits):
    return {"Supported-Features": {"Vendor-Id": 10415, "Feature-List-ID": 1, "Feature-List": bits}}


def assignments(lab):
    return [fields["Server-Assignment-Type"] for fields in lab.sent("SWx", "SAR")]


async def alter(lab, message, action, **match):
    await lab.http("POST", "/v1/faults", {"match": {"message": message, **match}, "action": action})


async def test_the_hss_stores_the_server_at_mar(lab):
    first, second = await lab.diameter("SWx"), await lab.diameter("SWx", "second.example.net")
    await mar(first)
    refusal = await mar(second)
    assert (refusal.result.code, refusal.get("3GPP-AAA-Server-Name")) == (5005, "raw.example.net")
    assert (await sar(first, 12)).group("Non-3GPP-User-Data")
    assert (await sar(first, 13, PGW | {"Service-Selection": "ims"})).result == results.IDENTITY_NOT_REGISTERED
    assert (await sar(first, 9)).succeeded
    assert (await mar(second)).succeeded


async def test_a_server_that_never_registers_the_user_loses_it(start, clock):
    lab = await start(clock=clock)
    await mar(await lab.diameter("SWx"))
    assert (await lab.epdg.authenticate(ue())).result == results.REDIRECT_INDICATION
    clock.skip(301)
    assert (await lab.epdg.authenticate(ue())).is_authorized


async def test_after_a_takeover_the_former_server_gets_rtr(lab):
    former, new = await lab.diameter("SWx"), await lab.diameter("SWx", "new.example.net")
    await mar(former)
    await sar(former, 1)
    assert (await mar(new, avps={"AAA-Failure-Indication": 1})).succeeded
    rtr = await former.receive()
    assert (rtr.command_code, rtr.get("User-Name"), rtr.get("Deregistration-Reason")) == (
        304,
        ORDINARY,
        {"Reason-Code": 1},
    )
    assert (await sar(former, 12)).get("3GPP-AAA-Server-Name") == "new.example.net"


@pytest.mark.parametrize("kind", [5, 12, 13])
async def test_without_a_server_the_hss_cannot_comply(lab, kind):
    assert (await sar(await lab.diameter("SWx"), kind)).result == results.UNABLE_TO_COMPLY


@pytest.mark.parametrize("kind", [2, 14])
async def test_an_assignment_type_of_another_interface_gets_5012(lab, kind):
    peer = await lab.diameter("SWx")
    await mar(peer)
    assert (await sar(peer, kind)).result == results.UNABLE_TO_COMPLY


async def test_the_pgw_outlasts_the_registration_and_stands_under_the_wildcard(start):
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **KEYS, "apns": ["ims", "*"]}]))
    peer, plmn = await lab.diameter("SWx"), {"Visited-Network-Identifier": "mnc001.mcc001.3gppnetwork.org"}
    await sar(peer, 1)
    for apn in ("ims", "internet"):
        assert (await sar(peer, 13, PGW | plmn | {"Service-Selection": apn})).succeeded
    await sar(peer, 5)
    named, wildcard = (await sar(peer, 1)).group("Non-3GPP-User-Data").all("APN-Configuration")
    assert named.items() >= (PGW | plmn).items()
    assert wildcard["Specific-APN-Info"] == {"Service-Selection": "internet"} | PGW | plmn


async def test_both_sides_announce_their_features(lab):
    await lab.epdg.attach(ue())
    lists = [lab.sent("SWx", name)[0]["Supported-Features"]["Feature-List"] for name in ("MAR", "MAA", "SAR", "SAA")]
    assert lists == [RESTORATION] + [RESTORATION | CONTINUITY] * 3
    assert lab.sent("S6b", "AAA")[0]["Supported-Features"] == features(1)["Supported-Features"]


@pytest.mark.parametrize(("bits", "is_told"), [(CONTINUITY, True), (RESTORATION, False)])
async def test_the_hss_tells_the_emergency_pgw_only_to_a_server_that_has_continuity(lab, bits, is_told):
    peer = await lab.diameter("SWx")
    await sar(peer, 1, features(bits))
    await sar(peer, 13, PGW | {"Emergency-Services": 1})
    assert (await sar(peer, 12)).group("Non-3GPP-User-Data").get("Emergency-Info") == (PGW if is_told else None)


async def test_the_emergency_pgw_goes_only_to_an_hss_that_has_continuity(lab):
    await alter(lab, "SAA", {"type": "remove", "field": "Supported-Features"})
    assert (await lab.epdg.attach(ue(), emergency=True)).is_connected
    assert assignments(lab) == [1]


async def test_pcscf_restoration_is_asked_only_of_a_server_that_has_announced_it(lab):
    for name in ("MAR", "SAR"):
        await alter(lab, name, {"type": "remove", "field": "Supported-Features"})
    await lab.epdg.attach(ue())
    with pytest.raises(ApiError, match="has not announced P-CSCF restoration"):
        await lab.act("restore-pcscf")
    assert not lab.sent("SWx", "PPR")


async def test_later_requests_name_the_hss_and_the_pgws_plmn(lab):
    await lab.epdg.detach(await lab.epdg.attach(ue()))
    assert {fields["Destination-Host"] for fields in lab.sent("SWx", "SAR")} == {f"hss.{REALM}"}
    assert lab.sent("SWx", "SAR")[1]["Visited-Network-Identifier"] == "mnc001.mcc001.3gppnetwork.org"


async def test_mar_has_no_imei_and_an_unknown_access_is_virtual(lab):
    await lab.epdg.authenticate(ue(), avps={"RAT-Type": None})
    (request,) = lab.sent("SWx", "MAR")
    assert (request["RAT-Type"], "Terminal-Information" in request) == (1, False)


@pytest.mark.parametrize(("imei", "emergency", "kind"), [("004400660000010", False, 5), (None, True, 9)])
async def test_whatever_ends_an_attempt_after_mar_frees_the_user(lab, imei, emergency, kind):
    """A prohibited device, which is refused before the registration, and a caller who is admitted with a wrong key."""
    device = ue(imei=imei or "004400010000010")
    if emergency:
        device.usim.algorithm = type(device.usim.algorithm)(bytes(16), opc=bytes(16))
    await lab.epdg.authenticate(device, emergency=emergency)
    assert await until(lambda: assignments(lab)) == [kind]
    assert (await mar(await lab.diameter("SWx"))).succeeded


async def test_the_user_is_deregistered_only_after_its_s6b_session_too(lab):
    call = await lab.epdg.attach(ue())
    await lab.epdg.ask_aaa("STR", {"Session-Id": call.session_id, "Termination-Cause": 1})
    assert assignments(lab) == [1, 13]
    await lab.epdg.disconnect(call)
    assert (await lab.held(), assignments(lab)) == ({}, [1, 13, 5])


async def test_a_fast_reauthentication_is_only_for_a_user_who_is_still_registered(lab):
    device = ue(uses_temporary_identities=True)
    await lab.epdg.detach(await lab.epdg.attach(device))
    assert (await lab.epdg.attach(device)).keys_match
    assert len(lab.sent("SWx", "MAR")) == 2


async def test_a_lost_maa_frees_the_user_too(start, clock):
    lab = await start(clock=clock)
    await alter(lab, "MAA", {"type": "drop"})
    attempt = asyncio.create_task(lab.epdg.authenticate(ue()))
    await until(lambda: lab.sent("SWx", "MAR"))
    await clock.advance(2.5)
    assert ((await attempt).result, assignments(lab)) == (results.UNABLE_TO_COMPLY, [9])


async def test_a_strangers_attempt_does_not_change_how_the_owner_is_deregistered(start, clock):
    lab = await start(clock=clock)
    call, identity = await lab.epdg.attach(ue()), EapPeer(ue()).identity_response()
    await lab.epdg.ask_aaa("DER", {"Auth-Request-Type": 3, "EAP-Payload": identity})
    await lab.epdg.detach(call)
    await clock.advance(31)
    assert (assignments(lab), await lab.held()) == ([1, 13, 5], {})


@pytest.mark.parametrize("trusted", [False, True])
async def test_the_aaa_server_obeys_a_forbidden_rat_that_the_hss_has_let_pass(lab, trusted):
    await alter(lab, "MAR", {"type": "set", "field": "RAT-Type", "value": "1"})
    gateway = await lab.twan() if trusted else lab.epdg
    assert (await gateway.attach(phone("tscm", NO_WLAN))).result == results.RAT_TYPE_NOT_ALLOWED
    assert assignments(lab) == [1, 5]

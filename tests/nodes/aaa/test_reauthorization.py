"""Pushed profiles, failed re-authentications and the AAA server's side of S6b (TS 29.273 5.1.2.3, 8.1.2.3, 9.1.2)."""

import asyncio
from types import SimpleNamespace

import pytest

from corenet.access.ue.connection_mode import TrustedAccess
from corenet.access.ue.eap_peer import EapPeer
from corenet.crypto.milenage import Milenage
from corenet.protocols.diameter import results
from tests.nodes.aaa.test_swx import assignments, features
from tests.nodes.hss.test_swx import mar
from tests.support.clock import settle, until
from tests.support.lab import KEYS, ORDINARY, OTHER, REALM, UNKNOWN, profile, ue
from tests.support.trusted import phone

PGW = {"MIP6-Agent-Info": {"MIP-Home-Agent-Address": "192.0.2.1"}}


async def aar(pgw, imsi=ORDINARY, **avps):
    usual = {"Session-Id": f"{pgw.origin['Origin-Host']};s6b", "User-Name": f"{imsi}@nai.{REALM}"}
    return await pgw.ask("S6b", "AAR", usual | {"Auth-Request-Type": 2, "Service-Selection": "ims"} | avps)


async def terminate(pgw, imsi=ORDINARY):
    avps = {"Session-Id": f"{pgw.origin['Origin-Host']};s6b", "User-Name": f"{imsi}@nai.{REALM}"}
    return await pgw.ask("S6b", "STR", avps | {"Termination-Cause": 4})


async def answer_next(peer, code=2001):
    request = await peer.receive()
    peer.send(request.answer({"Session-Id": request.get("Session-Id"), "Result-Code": code, **peer.origin}))
    return request


async def drop_ims(lab):
    await lab.http("PATCH", f"/v1/subscribers/{ORDINARY}", {"apns": ["internet"]})


@pytest.mark.parametrize(("is_silent", "kind"), [(False, 9), (True, 10)])
async def test_a_failed_reauthentication_ends_s6b_and_deregisters(start, clock, is_silent, kind):
    """The TWAN does nothing about it, so all that happens is the AAA server's doing."""
    lab = await start(clock=clock)
    twan, device = await lab.twan(), phone("tscm")
    attachment = await twan.attach(device)
    device.usim.algorithm = Milenage(bytes(16), opc=bytes(16))
    peer, avps = EapPeer(device), {"Session-Id": attachment.session_id, "Auth-Request-Type": 3}
    challenge = await twan.ask_aaa("DER", avps | {"EAP-Payload": peer.identity_response()})
    if is_silent:
        await clock.advance(30.1)
    else:
        await twan.ask_aaa("DER", avps | {"EAP-Payload": peer.respond(challenge.get("EAP-Payload"))})
    await until(lambda: len(assignments(lab)) == 4)
    *_, removal, deregistration = lab.sent("SWx", "SAR")
    assert (removal["Service-Selection"], "MIP6-Agent-Info" in removal) == ("ims", False)
    assert (len(lab.sent("S6b", "ASR")), deregistration["Server-Assignment-Type"]) == (1, kind)
    await clock.advance(6)
    await until(lambda: not lab.core.sessions())
    assert await lab.held() == {}


async def test_a_failed_reauthentication_spares_an_emergency_connection(start, clock):
    lab = await start(clock=clock)
    twan, device = await lab.twan(), phone("mcm")
    await twan.request_connection(await twan.attach(device), emergency=True)
    device.usim.algorithm = Milenage(bytes(16), opc=bytes(16))
    await lab.act("reauthenticate")
    await until(lambda: 9 in assignments(lab))
    await clock.advance(20)
    assert ([session["apn"] for session in lab.core.sessions()], lab.core.findings()) == (["sos"], [])


async def test_a_pushed_profile_that_drops_the_apn_leads_to_reauthorization(start, clock):
    lab = await start(clock=clock)
    await lab.epdg.attach(ue())
    await drop_ims(lab)
    await lab.assert_nothing_left()
    exchange = [(item["message"], item["code"]) for item in lab.journal(kind="message", interface="SWm")][4:]
    assert exchange == [("RAR", None), ("RAA", 2001), ("AAR", None), ("AAA", 5003)]


async def test_on_sta_the_twan_gets_the_new_list_of_apns(start, clock):
    lab = await start(clock=clock)
    await (await lab.twan()).attach(phone("scm"))
    await drop_ims(lab)
    await lab.assert_nothing_left()
    (answer,) = lab.sent("STa", "AAA")
    assert (answer["Result-Code"], answer["APN-Configuration"]["Service-Selection"]) == (2001, "internet")
    assert not lab.sent("STa", "ASR")


async def test_a_gateway_that_sends_no_aar_loses_the_session_all_the_same(start, clock):
    lab = await start(clock=clock)
    await lab.epdg.attach(ue())
    lab.epdg.aaa_initiated._reauthorize = lambda attachment: asyncio.sleep(0)
    await drop_ims(lab)
    await until(lambda: lab.sent("SWm", "RAA"))
    await clock.advance(4)
    assert (len(lab.core.sessions()), lab.sent("SWm", "ASR"), lab.sent("S6b", "RAR")) == (2, [], [])
    await clock.advance(2)
    await lab.assert_nothing_left()


async def test_a_push_reaches_the_pgw_and_a_partial_one_changes_only_what_it_names(start, clock):
    lab = await start(clock=clock)
    await lab.epdg.authenticate(ue())
    pgw, hss = await lab.diameter("S6b"), await lab.diameter("SWm", "hss.example.net")
    await aar(pgw, **PGW)
    lab.epdg.aaa_initiated._reauthorize = lambda attachment: asyncio.sleep(0)
    for data, code in (({"Session-Timeout": 77}, 2001), ({"Non-3GPP-IP-Access-APN": 1}, 5003)):
        assert (
            await hss.ask(
                "SWx", "PPR", {"User-Name": ORDINARY, "Destination-Host": f"aaa.{REALM}", "Non-3GPP-User-Data": data}
            )
        ).succeeded
        if code == 2001:
            assert (await answer_next(pgw)).get("Re-Auth-Request-Type") == 0
        answer = await aar(pgw)
        assert (answer.result.code, answer.get("Session-Timeout")) == (code, 77 if code == 2001 else None)
    assert assignments(lab) == [1, 13]


async def test_an_hss_that_is_down_does_not_cost_the_tunnel(lab):
    call = await lab.epdg.attach(ue())
    lab.network.set_down("hss", True)
    assert (await lab.epdg.ask_aaa("AAR", {"Session-Id": call.session_id, "Auth-Request-Type": 2})).succeeded


async def test_s6b_asks_the_hss_about_a_user_without_a_session(lab):
    pgw = await lab.diameter("S6b")
    await mar(await lab.diameter("SWx", "aaa2.example.net"))
    elsewhere = await aar(pgw)
    assert (elsewhere.result.code, elsewhere.get("Redirect-Host")) == (3006, "aaa://aaa2.example.net")
    assert (await aar(pgw, OTHER)).result == results.AUTHORIZATION_REJECTED
    assert (await aar(pgw, UNKNOWN)).result == results.USER_UNKNOWN
    assert (assignments(lab), await lab.held()) == ([12] * 3, {})


async def test_s6b_is_refused_if_the_hss_does_not_store_the_pgw(lab):
    await lab.epdg.authenticate(ue())
    lab.network.set_down("hss", True)
    assert (await aar(await lab.diameter("S6b"), **PGW)).result == results.AUTHORIZATION_REJECTED


@pytest.mark.parametrize(("switch", "name"), [({}, "*"), ({"name_wildcard_apn": True}, "ims")])
async def test_an_apn_under_the_wildcard(start, switch, name):
    lab = await start(profile(aaa=switch, subscribers=[{"imsi": ORDINARY, **KEYS, "apns": ["*"]}]))
    assert (await lab.epdg.attach(ue(), "ims")).is_connected
    answers = lab.sent("SWm", "DEA")[-1], lab.sent("S6b", "AAA")[0]
    assert [answer["APN-Configuration"]["Service-Selection"] for answer in answers] == [name] * 2
    assert ([session["apn"] for session in lab.core.sessions()], lab.core.findings()) == (["ims"] * 2, [])


@pytest.mark.parametrize(("setting", "seconds"), [({}, 86_400), ({"session_timeout": 0}, None)])
async def test_there_is_a_session_timeout_by_default(start, setting, seconds):
    lab = await start(profile(aaa=setting))
    await lab.epdg.attach(ue())
    assert [lab.sent(*answer)[-1].get("Session-Timeout") for answer in (("SWm", "DEA"), ("S6b", "AAA"))] == [
        seconds
    ] * 2


@pytest.mark.parametrize("announces", [True, False])
async def test_pcscf_restoration_goes_only_to_a_pgw_that_has_announced_it(lab, announces):
    await lab.epdg.authenticate(ue())
    pgw = await lab.diameter("S6b")
    await aar(pgw, **features(1) if announces else {})
    hss = await lab.diameter("SWm", "hss.example.net")
    await hss.ask("SWx", "PPR", {"User-Name": ORDINARY, "Destination-Host": f"aaa.{REALM}", "PPR-Flags": 8})
    await settle()
    assert [fields["RAR-Flags"] for fields in lab.sent("S6b", "RAR")] == [2] * announces


@pytest.mark.parametrize(("code", "stays"), [(2001, False), (5012, True)])
async def test_an_asa_ends_the_s6b_session_unless_the_pgw_cannot_comply(start, clock, code, stays):
    lab = await start(clock=clock)
    await lab.epdg.authenticate(ue())
    await aar(pgw := await lab.diameter("S6b"))
    await lab.act("abort")
    await clock.advance(5.1)
    await answer_next(pgw, code)
    await until(lambda: lab.sent("S6b", "ASA"))
    assert ("s6b" in await lab.held()) == stays
    assert ((await terminate(pgw)).result, await lab.held()) == (results.SUCCESS, {})


async def test_an_str_on_s6b_ends_no_other_users_session(lab):
    await lab.epdg.authenticate(ue())
    await aar(pgw := await lab.diameter("S6b"))
    assert [(await terminate(pgw, imsi)).result.code for imsi in (OTHER, ORDINARY)] == [5002, 2001]


@pytest.mark.parametrize(("host", "result"), [("first", results.SUCCESS), ("second", results.LATE_OVERLAPPING_REQUEST)])
async def test_only_another_pgws_request_can_be_late(lab, host, result):
    await lab.epdg.authenticate(ue())
    await aar(await lab.diameter("S6b", "first.example.net"), **{"Origination-Time-Stamp": 2000})
    late = {"Session-Id": f"{host}.example.net;2", "Origination-Time-Stamp": 1000}
    assert (await aar(await lab.diameter("S6b", f"{host}.example.net"), **late)).result == result


async def der(gateway, call, payload, avps=None):
    usual = {"Session-Id": call.session_id, "Auth-Request-Type": 3, "EAP-Payload": payload}
    return await gateway.ask_aaa("DER", usual | (avps or {}))


async def test_a_bar_that_is_lifted_in_time_ends_nothing(start, clock):
    lab = await start(clock=clock)
    await lab.epdg.attach(ue())
    lab.epdg.aaa_initiated._reauthorize = lambda attachment: asyncio.sleep(0)
    await drop_ims(lab)
    await until(lambda: lab.sent("SWm", "RAA"))
    await lab.http("PATCH", f"/v1/subscribers/{ORDINARY}", {"apns": ["ims"]})
    await until(lambda: len(lab.sent("SWm", "RAA")) == 2)
    await clock.advance(6)
    assert (len(lab.core.sessions()), lab.sent("SWm", "ASR")) == (2, [])


async def test_a_bar_during_the_success_notification_counts(lab):
    call, peer = SimpleNamespace(session_id="by hand"), EapPeer(ue(result_indications=True))
    challenge = await der(lab.epdg, call, peer.identity_response())
    notification = await der(lab.epdg, call, peer.respond(challenge.get("EAP-Payload")))
    await lab.http("PATCH", f"/v1/subscribers/{ORDINARY}", {"non_3gpp_access": "barred"})
    await until(lambda: lab.sent("SWx", "PPA"))
    answer = await der(lab.epdg, call, peer.respond(notification.get("EAP-Payload")))
    assert (answer.result, await lab.held()) == (results.AUTHORIZATION_REJECTED, {})


async def test_a_reauthentication_as_another_user_takes_over_no_connection(lab):
    call = await lab.epdg.authenticate(ue())
    await aar(pgw := await lab.diameter("S6b"), **PGW)
    assert (await lab.epdg.authenticate(ue(OTHER), session_id=call.session_id)).is_authorized
    await lab.epdg.ask_aaa("STR", {"Session-Id": call.session_id, "Termination-Cause": 1})
    assert ((await terminate(pgw)).result, await lab.held()) == (results.SUCCESS, {})


async def test_a_reauthentication_that_meets_a_busy_hss_ends_nothing(start, clock):
    lab = await start(clock=clock)
    call = await lab.epdg.attach(ue())
    await lab.http("POST", "/v1/faults", {"match": {"message": "MAR"}, "action": {"type": "reject", "code": 3004}})
    assert (await der(lab.epdg, call, EapPeer(ue()).identity_response())).result == results.TOO_BUSY
    await clock.advance(10)
    assert (len(lab.core.sessions()), assignments(lab)) == (2, [1, 13])


@pytest.mark.parametrize("trusted", [False, True])
async def test_an_unanswered_reauthentication_leaves_an_emergency_alone(start, clock, trusted):
    lab = await start(clock=clock)
    gateway, device = await lab.twan() if trusted else lab.epdg, phone("scm")
    call = await gateway.attach(device, emergency=True)
    await der(gateway, call, EapPeer(device, True).identity_response(), {"Emergency-Services": 1})
    await clock.advance(40)
    assert len(lab.core.sessions()) == 2


@pytest.mark.parametrize("mode", ["scm", "mcm"])
async def test_a_fast_reauthentication_keeps_the_mode_without_asking(lab, mode):
    twan = await lab.twan()
    call = await twan.attach(phone(mode, uses_temporary_identities=True))
    before, again = lab.core.sessions(), await call.renew()
    request = lab.sent("STa", "DEA")[-2]["EAP"]
    assert (request["name"], "AT_TWAN_CONN_MODE" in request) == ("Request/AKA'-Reauthentication", False)
    assert (again.mode, again.keys_match, lab.core.sessions()) == (mode, True, before)


async def test_a_reauthentication_that_is_begun_anew_keeps_the_connection(lab):
    twan, device = await lab.twan(), phone("scm")
    call = await twan.attach(device)
    peer = EapPeer(device, False, TrustedAccess(twan.environment.twan, device))
    challenge = await der(twan, call, peer.identity_response())
    await der(twan, call, peer.respond(challenge.get("EAP-Payload")))
    assert (await call.renew()).is_authorized
    assert len(lab.sent("S2a", "Create Session Request")) == 1

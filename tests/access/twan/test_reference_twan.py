"""How the reference TWAN uses the subscription, and obeys the AAA server (TS 29.273 5.1.2.2 and 5.1.2.3)."""

import pytest

from corenet.access.ue.connection_mode import TrustedAccess
from corenet.protocols.diameter.trusted_wlan import Connectivity
from tests.support.clock import until
from tests.support.lab import KEYS, ORDINARY, OTHER, REALM, profile
from tests.support.trusted import phone

CREATE = "Create Session Request"
each_mode = pytest.mark.parametrize("mode", ["tscm", "scm", "mcm"])


def subscriber(**keys):
    return profile(subscribers=[{"imsi": ORDINARY, **KEYS, **keys}])


async def set_field(lab, match, field, value):
    action = {"type": "set", "field": field, "value": value}
    await lab.http("POST", "/v1/faults", {"match": {"interface": "STa", **match}, "action": action})


async def act_on_sta(lab, twan, action, last):
    """Returns when the message `last` has come, and the TWAN has done all that follows from it."""
    [session] = [session for session in lab.core.sessions() if session["interface"] == "STa"]
    before = len(lab.sent("STa", last))
    result = await lab.http("POST", f"/v1/sessions/{session['id']}/actions", {"action": action})
    await until(lambda: len(lab.sent("STa", last)) > before and not twan.environment.tasks)
    return result


@each_mode
async def test_the_twan_asks_the_pgw_for_the_static_address(start, mode):
    lab = await start(subscriber(static_addresses={"ims": {"ipv4": "10.99.0.7"}}))
    await (await lab.twan()).attach(phone(mode))
    assert (lab.sent("S2a", CREATE)[0]["PAA"]["ipv4"], lab.core.findings()) == ("10.99.0.7", [])


async def test_the_twan_asks_only_for_the_subscribed_ip_version(start):
    lab = await start(subscriber(apns=["ims"]))
    await set_field(lab, {"message": "DEA", "fields": {"Result-Code": 2001}}, "APN-Configuration.PDN-Type", 0)
    await (await lab.twan()).attach(phone("tscm"))
    [request] = lab.sent("S2a", CREATE)
    assert (request["PAA"].get("ipv6"), "Indication" in request) == (None, False)


async def test_a_ue_that_wants_only_the_other_ip_version_gets_the_cause_for_it(start):
    lab = await start(subscriber(apns=["ims"]))
    await set_field(lab, {"message": "DEA", "fields": {"Result-Code": 2001}}, "APN-Configuration.PDN-Type", 0)
    twan = await lab.twan()
    attachment = await twan.authenticate(TrustedAccess(twan.environment.twan, phone("mcm"), False, None, False, False))
    granted = await twan._connect(attachment, Connectivity(pdn_type="ipv6"))
    assert (granted.failure, lab.sent("S2a", CREATE)) == (50, [])


@pytest.mark.parametrize(("action", "last"), [("reauthorize", "AAA"), ("reauthenticate", "DEA")])
async def test_a_new_authorization_replaces_the_twans_apns(start, action, last):
    lab = await start(subscriber(apns=["ims"]))
    twan = await lab.twan()
    attachment = await twan.attach(phone("mcm"))
    assert (await twan.request_connection(attachment, "internet")).failure == 33
    lab.core.use_profile(subscriber(apns=["internet"]))
    await act_on_sta(lab, twan, action, last)
    assert not attachment.is_connected
    assert (await twan.request_connection(attachment, "ims")).failure == 33
    assert (await twan.request_connection(attachment, "internet")).is_connected


@each_mode
@pytest.mark.parametrize(("action", "last"), [("reauthorize", "AAA"), ("reauthenticate", "DEA")])
async def test_an_unchanged_authorization_keeps_the_twans_connection(lab, mode, action, last):
    twan = await lab.twan()
    attachment = await twan.attach(phone(mode))
    await act_on_sta(lab, twan, action, last)
    assert (attachment.is_connected, len(lab.sent("S2a", CREATE)), lab.core.findings()) == (True, 1, [])


async def test_the_twans_aar_names_the_server_and_the_ues_location(lab):
    twan = await lab.twan()
    await twan.attach(phone("scm"))
    await act_on_sta(lab, twan, "reauthorize", "AAA")
    [request] = lab.sent("STa", "AAR")
    assert (request["Destination-Host"], request["Access-Network-Info"]["SSID"]) == (f"aaa.{REALM}", "corenet")


async def test_after_an_asr_the_twan_sends_str_and_keeps_an_emergency_connection(start, clock):
    lab = await start(clock=clock)
    twan = await lab.twan()
    ordinary = await twan.attach(phone("mcm"))
    emergency = await twan.request_connection(ordinary, emergency=True)
    assert (await act_on_sta(lab, twan, "abort", "STA"))["code"] == 2001
    await clock.advance(60)
    assert (ordinary.is_connected, emergency.is_connected, lab.core.findings()) == (False, True, [])
    assert await twan.detach(ordinary)
    assert [request["Termination-Cause"] for request in lab.sent("STa", "STR")] == [4]
    await lab.assert_nothing_left()


async def test_the_twan_answers_an_asr_for_an_unknown_user_with_3gpp_5001(lab):
    twan = await lab.twan()
    await twan.attach(phone("scm"))
    await set_field(lab, {"message": "ASR"}, "User-Name", f"{OTHER}@nai.{REALM}")
    await act_on_sta(lab, twan, "abort", "ASA")
    assert lab.sent("STa", "ASA")[0]["Experimental-Result"] == {"Vendor-Id": 10415, "Experimental-Result-Code": 5001}
    assert lab.core.findings() == []

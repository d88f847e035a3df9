"""The reference gateways' side of SWm (TS 29.273 7.1) and of S2a and S2b (TS 29.274 7.2)."""

import time

import pytest

from corenet.access.epdg.swm_s2b import Epdg
from tests.support.clock import settle, until
from tests.support.lab import KEYS, ORDINARY, OTHER, REALM, profile, ue
from tests.support.trusted import phone

CREATE, DELETE = "Create Session Request", "Delete Session Request"
SUCCESS = {"message": "DEA", "fields": {"Result-Code": 2001}}


async def add_fault(lab, match, **action):
    await lab.http("POST", "/v1/faults", {"match": match, "action": action})


def subscriber(**keys):
    return profile(subscribers=[{"imsi": ORDINARY, **KEYS, **keys}])


async def test_an_apn_under_the_wildcard_goes_to_the_pgw_by_name_and_as_not_verified(start):
    lab = await start(subscriber(apns=["ims", "*"]))
    for apn in ("ims", "internet"):
        assert (await lab.epdg.attach(ue(), apn)).is_connected
    assert lab.sent("SWm", "DEA")[-1]["APN-Configuration"]["Service-Selection"] == "*"
    sent = [(request["APN"], request["Selection Mode"]) for request in lab.sent("S2b", CREATE)]
    assert sent == [("ims.mnc001.mcc001.gprs", 0), ("internet.mnc001.mcc001.gprs", 1)]


async def test_a_static_address_and_the_charging_characteristics_go_to_the_pgw(start):
    lab = await start(subscriber(static_addresses={"ims": {"ipv4": "10.99.0.7"}}))
    await add_fault(lab, SUCCESS, type="set", field="3GPP-Charging-Characteristics", value="0A00")
    await lab.epdg.attach(ue())
    [request] = lab.sent("S2b", CREATE)
    assert (request["PAA"]["ipv4"], request["PAA"]["ipv6"]) == ("10.99.0.7", "::")
    assert request["Charging Characteristics"] == "0a00"


async def test_raa_aar_and_str_have_the_permanent_identity_without_a_leading_digit(lab):
    attachment = await lab.epdg.attach(ue())
    await lab.act("reauthorize")
    await until(lambda: lab.sent("SWm", "AAA"))
    await lab.epdg.detach(attachment)
    names = [lab.sent("SWm", message)[0].get("User-Name") for message in ("RAA", "AAR", "STR")]
    assert names == [f"{ORDINARY}@nai.{REALM}"] * 3


async def test_a_refused_aar_ends_the_connection_and_the_session_without_an_str(lab):
    await lab.epdg.attach(ue())
    await add_fault(lab, {"interface": "SWm", "message": "AAR"}, type="reject", code=5003)
    await lab.act("reauthorize")
    await until(lambda: lab.sent("S2b", "Delete Session Response") and not lab.epdg.environment.tasks)
    assert (lab.epdg.attachments, lab.epdg.connections, lab.sent("SWm", "STR")) == ({}, {}, [])


@pytest.mark.parametrize(("state", "causes"), [(0, [4]), (1, [])])
async def test_an_asr_is_followed_by_an_str_unless_it_says_that_no_state_is_kept(lab, state, causes):
    await lab.epdg.attach(ue())
    await add_fault(lab, {"interface": "SWm", "message": "ASR"}, type="set", field="Auth-Session-State", value=state)
    assert (await lab.act("abort"))["code"] == 2001
    await until(lambda: lab.sent("S2b", "Delete Session Response") and not lab.epdg.environment.tasks)
    assert [request["Termination-Cause"] for request in lab.sent("SWm", "STR")] == causes


@pytest.mark.parametrize(("action", "message"), [("abort", "ASR"), ("reauthorize", "RAR")])
async def test_a_request_for_another_users_session_gets_5002(lab, action, message):
    attachment, name = await lab.epdg.attach(ue()), f"{OTHER}@nai.{REALM}"
    await add_fault(lab, {"interface": "SWm", "message": message}, type="set", field="User-Name", value=name)
    assert (await lab.act(action))["code"] == 5002
    await settle()
    assert (lab.sent("SWm", "AAR"), lab.sent("S2b", DELETE), attachment.imsi) == ([], [], ORDINARY)


async def test_the_ue_is_authenticated_again_before_the_session_timeout(start, clock):
    lab = await start(profile(aaa={"session_timeout": 20}))
    async with Epdg(lab.core.endpoints, clock=clock) as epdg:
        attachment = await epdg.attach(ue())
        for successes in (2, 3):
            await clock.advance(18.1)
            await until(lambda: not epdg.environment.tasks)
            assert [answer["Result-Code"] for answer in lab.sent("SWm", "DEA")].count(2001) == successes
        assert (attachment.is_connected, attachment.keys_match) == (True, True)
        await epdg.detach(attachment)
        assert "_on_timeout" not in clock.pending()


@pytest.mark.parametrize("ending", [DELETE, "Delete Bearer Response"])
@pytest.mark.parametrize("interface", ["S2a", "S2b"])
async def test_the_location_is_in_each_bearer_response_and_at_the_deletion(lab, interface, ending):
    gateway, device = (await lab.twan(), phone("scm")) if interface == "S2a" else (lab.epdg, ue())
    attachment = await gateway.attach(device)
    await lab.act("create-bearer")
    await lab.act("update-bearer", gbr="128 kbps", mbr="128 kbps")
    await (gateway.detach(attachment) if ending == DELETE else lab.act("release"))
    names = ("TWAN Identifier", "UE Time Zone") if interface == "S2a" else ("UE Local IP Address",)
    first, *later = (
        lab.sent(interface, name)[0] for name in (CREATE, "Create Bearer Response", "Update Bearer Response", ending)
    )
    assert [[fields.get(name) for name in names] for fields in later] == [[first[name] for name in names]] * 3
    since_1900 = pytest.approx(time.time() + 2_208_988_800, abs=60) if interface == "S2a" else None
    assert later[-1].get("TWAN Identifier Timestamp") == since_1900


@pytest.mark.parametrize(
    ("action", "message", "field"),
    [
        ("update-bearer", "Update Bearer Request", "Bearer Context.EBI"),
        ("delete-bearer", "Delete Bearer Request", "EBI"),
    ],
)
async def test_a_bearer_that_the_gateway_does_not_have_is_not_found(lab, action, message, field):
    attachment = await lab.epdg.attach(ue())
    await lab.act("create-bearer")
    await add_fault(lab, {"message": message}, type="set", field=field, value=12)
    result = await lab.act(action, **({"gbr": "128 kbps", "mbr": "128 kbps"} if action == "update-bearer" else {}))
    assert (result["code"], result["fields"]["Bearer Context"]) == (64, {"EBI": 12, "Cause": 64})
    assert attachment.is_connected


async def test_a_twan_keeps_the_emergency_connection_of_a_user_who_is_refused(lab):
    twan = await lab.twan()
    ordinary = await twan.attach(phone("mcm"))
    emergency = await twan.request_connection(ordinary, emergency=True)
    await add_fault(lab, {"interface": "STa", "message": "AAR"}, type="reject", code=5003)
    [session] = [session for session in lab.core.sessions() if session["interface"] == "STa"]
    await lab.http("POST", f"/v1/sessions/{session['id']}/actions", {"action": "reauthorize"})
    await until(lambda: lab.sent("S2a", "Delete Session Response") and not twan.environment.tasks)
    assert (ordinary.is_connected, emergency.is_connected, lab.sent("STa", "STR")) == (False, True, [])

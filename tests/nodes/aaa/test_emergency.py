"""Emergency attaches through an ePDG: who is admitted in each case, and what an admitted caller may do."""

import pytest

from corenet.access.ue import Ue, Usim
from corenet.access.ue.eap_peer import EapPeer
from corenet.crypto.milenage import Milenage
from corenet.protocols.diameter import results
from corenet.protocols.gtp.values import Paa
from corenet.protocols.qos import Ambr, Qos
from tests.support.lab import (
    ABROAD,
    BARRED,
    IMEI,
    KEYS,
    NO_NON_3GPP,
    NO_ROAMING,
    NO_WLAN,
    ORDINARY,
    PROHIBITED_IMEI,
    TRACKED_IMEI,
    UNKNOWN,
    profile,
    ue,
)
from tests.support.peers import bearer

NO, IN, BY_IMEI = results.AUTHORIZATION_REJECTED, "authenticated", "unauthenticated"
CASES = ("none", "a", "b", "c", "d")


def unauthenticated(ordinary):
    return NO, ordinary, ordinary, BY_IMEI, BY_IMEI


# The caller's IMSI, and what each case answers.
TABLE = {
    "valid": (ORDINARY, (NO, IN, IN, IN, IN)),
    "barred from roaming": (NO_ROAMING, (NO, results.ROAMING_NOT_ALLOWED, IN, IN, IN)),
    "barred from non-3GPP access": (BARRED, (NO, NO, IN, IN, IN)),
    "unknown": (UNKNOWN, unauthenticated(results.USER_UNKNOWN)),
    "no non-3GPP subscription": (NO_NON_3GPP, unauthenticated(results.USER_NO_NON_3GPP_SUBSCRIPTION)),
    "forbidden RAT": (NO_WLAN, unauthenticated(results.RAT_TYPE_NOT_ALLOWED)),
    "AKA fails": (ORDINARY, unauthenticated(results.AUTHENTICATION_REJECTED)),
    "HSS down": (ORDINARY, unauthenticated(results.UNABLE_TO_COMPLY)),
    "IMEI only": (None, (NO, *[results.USER_UNKNOWN] * 3, BY_IMEI)),
}


def impostor(imei=IMEI):
    return Ue(Usim(ORDINARY, Milenage(bytes(16), opc=bytes(16))), imei)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("caller", TABLE)
async def test_each_cell_of_the_table(start, links, caller, case):
    lab = await start(profile(emergency={"case": case}), links=links)
    imsi, expected = TABLE[caller][0], TABLE[caller][1][CASES.index(case)]
    if caller == "HSS down":
        lab.network.set_down("hss", True)
    device, avps = impostor() if caller == "AKA fails" else ue(imsi), ABROAD if imsi == NO_ROAMING else {}

    call = await lab.epdg.authenticate(device, emergency=True, imei_first=False, avps=avps)
    await lab.epdg.connect(call, ies={"MEI": IMEI})

    if expected in (IN, BY_IMEI):
        assert (call.result, call.keys_match, call.cause.code) == (results.SUCCESS, True, 16)
        sessions = [(s["interface"], s["apn"], s["emergency"], s["authenticated"]) for s in lab.core.sessions()]
        assert sessions == [(interface, "sos", True, expected == IN) for interface in ("SWm", "S2b")]
        asked_for_imei = [answer for answer in call.answers if answer.result == results.USER_UNKNOWN]
        assert len(asked_for_imei) == (expected == BY_IMEI and imsi is not None)
        assert not any(answer.get("EAP-Payload") for answer in asked_for_imei)
        assert await lab.epdg.detach(call)
    else:
        assert (call.result, call.is_connected) == (expected, False)
        assert call.answers[-1].get("EAP-Payload")[0] == 4
        assert lab.refusal("SWm")["clause"].startswith("TS 23.40")
    assert await lab.held() == {}
    assert {item["transport"] for item in lab.journal(kind="message", interface="S6b")} == {links}


async def test_an_unauthenticated_caller_is_known_by_its_imei(lab):
    imei = "490154203237518"
    call = await lab.epdg.attach(ue(UNKNOWN, imei), emergency=True, imei_first=False)
    success = call.answers[-1]
    # The MSK that openpacketcore-sdk's self-test has for this IMEI.
    assert success.get("EAP-Master-Session-Key").hex().startswith("e0331e121cc1b8f468f08e24f4e7b8da")
    assert success.get("Mobile-Node-Identifier") == f"imei{imei}@sos.invalid"
    assert success.get("EAP-Payload") == b"\3\0\0\4"
    assert not {"Emergency-Services", "APN-Configuration"} & success.values.keys()
    (aar,), (ccr,) = lab.sent("S6b", "AAR"), lab.sent("Gx", "CCR")
    assert (aar["User-Name"], aar["Emergency-Services"]) == (f"imei{imei}@sos.invalid", 1)
    assert ccr["User-Equipment-Info"]["User-Equipment-Info-Value"] == "94104502237315f8"
    assert "Subscription-Id" not in ccr


async def test_the_msk_can_be_padded_and_derived_from_tbcd(start):
    lab = await start(profile(emergency={"msk": {"imei_encoding": "tbcd", "pad_to_64_octets": True}}))
    call = await lab.epdg.authenticate(ue(None), emergency=True)
    msk = call.answers[-1].get("EAP-Master-Session-Key")
    assert (len(msk), msk[32:]) == (64, bytes(32))
    plain = await (await start()).epdg.authenticate(ue(None), emergency=True)
    assert msk[:32] != plain.answers[-1].get("EAP-Master-Session-Key")


async def test_a_claimed_imsi_disturbs_nothing_of_the_subscriber(start, links):
    lab = await start(links=links)
    await lab.epdg.attach(ue(), emergency=True)
    sessions, assignments = lab.core.sessions(), lab.sent("SWx", "SAR")

    claim = await lab.epdg.authenticate(impostor("004400010000020"), emergency=True)
    await lab.epdg.connect(claim, ies=bearer({"EBI": 5}))
    assert claim.is_connected
    assert lab.core.sessions()[:2] == sessions
    claim.ebi = 5
    assert await lab.epdg.detach(claim)

    assert (lab.core.sessions(), lab.sent("SWx", "SAR")) == (sessions, assignments)
    assert lab.network.hss.registrations.get(ORDINARY).pgws.emergency


@pytest.mark.parametrize(
    ("imsi", "ies", "cause"),
    [
        (None, {"APN": "ims"}, 103),
        (UNKNOWN, {"APN": "ims"}, 92),
        (None, {"MEI": None}, 103),
        (None, {"MEI": "004400010000990"}, 92),
        (UNKNOWN, {"Indication": None}, 92),
    ],
)
async def test_the_pgw_takes_only_admitted_callers_and_only_on_the_emergency_apn(lab, imsi, ies, cause):
    call = await lab.epdg.authenticate(ue(imsi), emergency=True)
    await lab.epdg.connect(call, ies=ies)
    assert call.cause.code == cause
    assert await lab.held() == {"sessions": 1}


async def test_an_emergency_authorization_opens_no_other_apn(lab):
    call = await lab.epdg.authenticate(ue(BARRED), emergency=True)
    await lab.epdg.connect(call, ies={"APN": "ims"})
    assert call.cause.code == 93


@pytest.mark.parametrize(("case", "cause"), [("c", 89), ("d", 16)])
async def test_without_s6b_the_pgw_applies_the_case_itself(start, case, cause):
    lab = await start(profile(emergency={"case": case}, pgw={"authorize": False}))
    assert (await lab.gtp().create({"IMSI": None, "MEI": IMEI, "APN": "sos"})).ies["Cause"].code == cause


@pytest.mark.parametrize(
    ("name", "imsi", "imei", "emergency", "admitted"),
    [
        ("default", ORDINARY, PROHIBITED_IMEI, False, False),
        ("default", ORDINARY, TRACKED_IMEI, False, True),
        ("default", ORDINARY, PROHIBITED_IMEI, True, True),
        ("strict-imei", ORDINARY, PROHIBITED_IMEI, True, False),
        ("strict-imei", UNKNOWN, PROHIBITED_IMEI, True, False),
        ("strict-imei", None, PROHIBITED_IMEI, True, False),
        ("strict-imei", None, IMEI, True, True),
    ],
)
async def test_the_imei_check_has_a_policy_for_each_kind_of_attach(start, name, imsi, imei, emergency, admitted):
    lab = await start(name)
    call = await lab.epdg.attach(ue(imsi, imei), emergency=emergency)
    assert call.result == (results.SUCCESS if admitted else results.ILLEGAL_EQUIPMENT)
    assert bool(await lab.held()) == admitted


async def test_a_silent_eir_does_not_stop_an_emergency(start):
    lab = await start(profile(imei_check={"normal": {"refuse": ["unknown"]}}))
    lab.network.set_down("eir", True)
    assert (await lab.epdg.attach(ue())).result == results.ILLEGAL_EQUIPMENT
    assert (await lab.epdg.attach(ue(), emergency=True)).is_connected


async def test_the_emergency_configuration_data_replaces_what_was_asked_for(start):
    data = {"qos": {"qci": 6, "arp": 2}, "ambr": {"uplink": "256 kbps"}, "destinations": ["203.0.113.0/24"]}
    lab = await start(profile(emergency=data))
    call = await lab.epdg.attach(ue(), emergency=True)
    assert call.response.ies["Bearer Context"]["Bearer QoS"] == Qos(6, 2, may_preempt=True, preemptable=False)
    assert call.response.ies["AMBR"] == Ambr(256_000, 1_000_000)
    rule = lab.sent("Gx", "CCA")[0]["Charging-Rule-Install"]["Charging-Rule-Definition"]
    hosts = {flow["Flow-Description"].split()[4] for flow in rule["Flow-Information"]}
    assert hosts == {"192.0.2.112", "2001:db8::112", "192.0.2.53", "2001:db8::53", "203.0.113.0/24"}


@pytest.mark.parametrize(
    ("imsi", "avps", "learns"),
    [(ORDINARY, {}, True), (ORDINARY, ABROAD, False), (UNKNOWN, {}, False), (None, {}, False)],
)
async def test_the_hss_learns_the_pgw_of_an_authenticated_home_subscriber_only(lab, imsi, avps, learns):
    call = await lab.epdg.authenticate(ue(imsi), emergency=True, avps=avps)
    await lab.epdg.connect(call)
    assert call.is_connected
    updates = [sar for sar in lab.sent("SWx", "SAR") if sar["Server-Assignment-Type"] == 13]
    assert [(sar["Emergency-Services"], "Service-Selection" in sar) for sar in updates] == [(1, False)] * learns
    again = await lab.epdg.authenticate(ue(imsi), emergency=True, avps=avps)
    info = {"MIP6-Agent-Info": {"MIP-Home-Agent-Address": "127.0.0.1"}}
    assert again.answers[-1].get("Emergency-Info") == (info if learns else None)


async def test_the_emergency_apn_alone_signals_an_emergency(start):
    lab = await start(profile(emergency={"pgw": "pgw.example.net"}))
    call = await lab.epdg.authenticate(ue(BARRED), apn="SOS")
    await lab.epdg.connect(call, Paa("0.0.0.0"))
    configuration = lab.sent("SWm", "DEA")[-1]["APN-Configuration"]
    assert configuration["Service-Selection"] == "sos"
    assert configuration["AMBR"] == {"Max-Requested-Bandwidth-UL": 10**6, "Max-Requested-Bandwidth-DL": 10**6}
    assert configuration["MIP6-Agent-Info"]["MIP-Home-Agent-Host"]["Destination-Host"] == "pgw.example.net"
    assert [session["emergency"] for session in lab.core.sessions()] == [True, True]


async def test_recognition_by_apn_can_be_switched_off(start):
    lab = await start(profile(emergency={"recognise_by_apn": False}))
    assert (await lab.epdg.authenticate(ue(), apn="sos")).result == results.USER_NO_APN_SUBSCRIPTION


async def test_a_failed_aka_can_be_final(start):
    lab = await start(profile(emergency={"admit_after_failed_aka": False}))
    assert (await lab.epdg.attach(impostor(), emergency=True)).result == results.AUTHENTICATION_REJECTED


@pytest.mark.parametrize(
    ("identity", "emergency", "result"), [(f"imei{IMEI}", False, results.USER_UNKNOWN), ("mac4445535400AB", True, NO)]
)
async def test_identities_that_give_no_key_are_refused(lab, identity, emergency, result):
    nai = f"{identity}@sos.invalid".encode()
    payload = b"\2\0" + (5 + len(nai)).to_bytes(2) + b"\1" + nai
    call = await lab.epdg.authenticate(ue(), None, emergency, imei_first=False, avps={"EAP-Payload": payload})
    assert call.result == result


@pytest.mark.parametrize("node", ["aaa", "hss", "pcrf", "pgw"])
async def test_a_congested_node_sheds_all_but_emergencies(start, node):
    lab = await start(profile(congestion={node: {"shed": 100}}))
    assert not (await lab.epdg.attach(ue())).is_connected
    call = await lab.epdg.attach(ue(), emergency=True)
    assert (call.is_connected, call.authenticated) == (True, True)


async def test_a_subscriber_is_not_refused_for_its_gateways_mobility_where_a_stranger_is_admitted(lab):
    call = await lab.epdg.authenticate(ue(), emergency=True, avps={"MIP6-Feature-Vector": 1})
    assert (call.is_authorized, call.authenticated) == (True, True)


async def test_a_caller_whom_another_server_has_is_redirected_and_not_taken_for_a_stranger(lab):
    await (await lab.diameter("SWx")).ask("SWx", "SAR", {"User-Name": ORDINARY, "Server-Assignment-Type": 1})
    assert (await lab.epdg.authenticate(ue(), emergency=True)).result == results.REDIRECT_INDICATION


async def test_the_keys_of_an_emergency_open_no_ordinary_session(lab):
    device = ue(uses_temporary_identities=True, uses_emergency_nai=False)
    for emergency in (True, False, False):
        assert (await lab.epdg.authenticate(device, emergency=emergency)).keys_match
    assert len(lab.sent("SWx", "MAR")) == 2


async def test_the_wildcard_does_not_cover_the_emergency_apn(start):
    subscribers = [{"imsi": ORDINARY, **KEYS, "apns": ["*"]}]
    lab = await start(profile(emergency={"recognise_by_apn": False}, subscribers=subscribers))
    assert (await lab.epdg.authenticate(ue(), apn="sos")).result == results.USER_NO_APN_SUBSCRIPTION


async def test_an_emergency_goes_on_if_the_hss_does_not_store_its_pgw(lab):
    match = {"message": "SAR", "fields": {"Server-Assignment-Type": 13}}
    await lab.http("POST", "/v1/faults", {"match": match, "action": {"type": "reject", "code": 5012}})
    assert (await lab.epdg.attach(ue(), emergency=True)).is_connected
    assert lab.sent("SWx", "SAA")[-1]["Result-Code"] == 5012


async def test_the_round_that_brings_the_imei_admits_only_the_identity_that_was_asked(start):
    """In case c, which would admit the first identity and not the second."""
    lab = await start("case-c")
    avps = {"Session-Id": "one", "Auth-Request-Type": 3, "Emergency-Services": 1}
    asked = await lab.epdg.ask_aaa("DER", avps | {"EAP-Payload": EapPeer(ue(UNKNOWN), True).identity_response()})
    assert (asked.result, asked.get("EAP-Payload")) == (results.USER_UNKNOWN, None)
    other = {"EAP-Payload": EapPeer(ue(None), True).identity_response(), "Terminal-Information": {"IMEI": IMEI}}
    assert ((await lab.epdg.ask_aaa("DER", avps | other)).result, lab.core.sessions()) == (results.USER_UNKNOWN, [])

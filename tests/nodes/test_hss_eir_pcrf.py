"""The nodes behind the AAA server and the PGW, asked directly."""

import pytest

from corenet.access.ue import Usim
from corenet.crypto.aka import make_auts
from corenet.crypto.keys import ck_ik_prime
from corenet.protocols.diameter import results
from corenet.protocols.diameter.features import supported_features
from corenet.protocols.diameter.message import RawAvp
from tests.support.lab import ORDINARY, OTHER, REALM, UNKNOWN, profile, ue


async def mar(peer, item=None, avps=None):
    usual = {"User-Name": ORDINARY, "SIP-Number-Auth-Items": 1}
    wanted = {"SIP-Auth-Data-Item": {"SIP-Authentication-Scheme": "EAP-AKA"} | (item or {})}
    return await peer.ask("SWx", "MAR", usual | wanted | (avps or {}))


async def sar(peer, kind, avps=None):
    return await peer.ask("SWx", "SAR", {"User-Name": ORDINARY, "Server-Assignment-Type": kind} | (avps or {}))


@pytest.mark.parametrize(("scheme", "amf"), [("EAP-AKA", b"\0\0"), ("EAP-AKA'", b"\x80\0")])
async def test_vectors(lab, scheme, amf):
    answer = await mar(
        await lab.diameter("SWx"), {"SIP-Authentication-Scheme": scheme}, {"SIP-Number-Auth-Items": 3, "ANID": "HRPD"}
    )
    usim, items = Usim(ORDINARY), answer.all("SIP-Auth-Data-Item")
    assert [item["SIP-Item-Number"] for item in items] == [1, 2, 3]
    for item in items:
        rand, autn = item["SIP-Authenticate"][:16], item["SIP-Authenticate"][16:]
        res, *keys = usim.authenticate(rand, autn)
        keys = keys if scheme == "EAP-AKA" else ck_ik_prime(*keys, b"HRPD", autn)
        assert (item["SIP-Authorization"], item["Confidentiality-Key"], item["Integrity-Key"]) == (res, *keys)
        assert autn[6:8] == amf


async def test_mar_as_osmo_epdg_sends_it(lab):
    peer, usim = await lab.diameter("SWx"), Usim(ORDINARY, sqn=1 << 30)
    resynchronisation = bytes(16) + make_auts(usim.algorithm, bytes(16), usim.sqn)
    item = {"SIP-Authorization": resynchronisation, "Framed-IP-Address": b"\xff\xff\xff\xfe"}
    challenge = (await mar(peer, item, {"Session-Id": "epdg.localdomain;1"})).get("SIP-Auth-Data-Item")[
        "SIP-Authenticate"
    ]
    assert usim.authenticate(challenge[:16], challenge[16:])


@pytest.mark.parametrize(
    ("item", "avps", "result"),
    [
        ({}, {"User-Name": UNKNOWN}, results.USER_UNKNOWN),
        ({"SIP-Authentication-Scheme": "Digest-AKAv1-MD5"}, {}, results.UNABLE_TO_COMPLY),
        ({"SIP-Authorization": bytes(30)}, {}, results.UNABLE_TO_COMPLY),
        ({"SIP-Authorization": bytes(14)}, {}, results.INVALID_AVP_VALUE),
    ],
)
async def test_mar_refusals(lab, item, avps, result):
    assert (await mar(await lab.diameter("SWx"), item, avps)).result == result


async def test_registration_profile_download_and_pgw_identity(lab):
    peer, other = await lab.diameter("SWx"), await lab.diameter("SWx", "other.example.net")
    pgw = {"MIP6-Agent-Info": {"MIP-Home-Agent-Address": "192.0.2.1"}}
    assert (await sar(peer, 12)).result == results.UNABLE_TO_COMPLY
    # No MAR before it, and Service-Selection under the wrong vendor, as one TWAG sends it.
    data = (await sar(peer, 1, {"x": RawAvp(493, 10415, 0xC0, b"ims")})).group("Non-3GPP-User-Data")
    assert [apn.get("Service-Selection") for apn in data.groups("APN-Configuration")] == ["ims", "internet"]
    assert (data.get("Context-Identifier"), data.get("Non-3GPP-IP-Access"), data.get("Non-3GPP-IP-Access-APN")) == (
        1,
        0,
        0,
    )

    await sar(peer, 13, pgw | {"Service-Selection": "ims"})
    await sar(peer, 13, pgw | {"Emergency-Services": 1})
    data = (await sar(peer, 12, {"Supported-Features": supported_features(1 << 4)})).group("Non-3GPP-User-Data")
    assert data.get("Emergency-Info") == pgw
    assert data.get("APN-Configuration").items() >= (pgw | {"PDN-GW-Allocation-Type": 1}).items()

    taken = await sar(other, 5)
    assert (taken.result, taken.get("3GPP-AAA-Server-Name")) == (results.IDENTITY_ALREADY_REGISTERED, "raw.example.net")
    assert ((await sar(peer, 5)).result, await lab.held()) == (results.SUCCESS, {})


RULES = [
    {"tac": "35000000", "status": "tracked"},
    {"range": {"first": "35000000000100", "last": "35000000000199"}, "status": "prohibited"},
    {"imei": "350000000001507", "status": "permitted"},
    {"imei": "86000000000001", "status": "permitted", "imsi": ORDINARY},
]


@pytest.mark.parametrize(
    ("terminal", "imsi", "status"),
    [
        ({"IMEI": "35000000999999"}, None, 2),
        ({"IMEI": "350000000001990"}, None, 1),
        ({"IMEI": "350000000001500"}, None, 0),
        ({"IMEI": "35000000000150", "Software-Version": "42"}, None, 0),
        ({"IMEI": "860000000000010"}, ORDINARY, 0),
        ({"IMEI": "860000000000010"}, OTHER, 1),
        ({"IMEI": "860000000000010"}, None, 0),  # a caller without a SIM is nobody else
        ({"IMEI": "990000000000010"}, None, None),
    ],
)
async def test_the_narrowest_eir_rule_counts(start, terminal, imsi, status):
    lab = await start(profile(equipment={"default": "unknown", "rules": RULES}))
    answer = await (await lab.diameter("S13")).ask("S13", "ECR", {"Terminal-Information": terminal, "User-Name": imsi})
    result = results.EQUIPMENT_UNKNOWN if status is None else results.SUCCESS
    assert (answer.result, answer.get("Equipment-Status")) == (result, status)


async def test_ecr_as_an_mme_sends_it(lab):
    peer = await lab.diameter("S13")
    avps = {
        "Vendor-Specific-Application-Id": None,
        "Terminal-Information": {"x": RawAvp(1402, 10415, 0x80, b"004400660000017")},
    }
    answer = await peer.exchange(peer.request("S13", "ECR", avps, flags=0x80))
    assert (answer.get("Equipment-Status"), answer.flags) == (1, 0)


@pytest.mark.parametrize(("terminal", "code"), [({"IMEI": "12ab"}, 5004), ({"Software-Version": "01"}, 5005)])
async def test_ecr_without_a_usable_imei(lab, terminal, code):
    answer = await (await lab.diameter("S13")).ask("S13", "ECR", {"Terminal-Information": terminal})
    assert (answer.result.code, list(answer.group("Failed-AVP").get("Terminal-Information"))) == (code, ["IMEI"])


async def ccr(peer, kind, avps=None):
    user = {
        "Subscription-Id": {"Subscription-Id-Type": 1, "Subscription-Id-Data": ORDINARY},
        "Called-Station-Id": "ims",
    }
    usual = {"Session-Id": "gx", "CC-Request-Type": kind, "CC-Request-Number": kind - 1}
    return await peer.ask("Gx", "CCR", usual | user | (avps or {}))


async def test_an_ip_can_session(start):
    rule = {"name": "sip", "flows": ["permit out 17 from 192.0.2.10 5060 to assigned"]}
    lab = await start(profile(apns={"ims": {"rules": [rule]}}))
    peer = await lab.diameter("Gx")
    answer = await ccr(peer, 1)
    assert answer.group("Default-EPS-Bearer-QoS").get("QoS-Class-Identifier") == 5
    assert answer.group("QoS-Information").get("APN-Aggregate-Max-Bitrate-DL") == 10**7
    definition = answer.group("Charging-Rule-Install").group("Charging-Rule-Definition")
    assert definition.group("Flow-Information").get("Flow-Description") == rule["flows"][0]
    later = [await ccr(peer, kind) for kind in (2, 3, 2)]
    assert [(a.result.code, a.get("CC-Request-Number")) for a in later] == [(2001, 1), (2001, 2), (5002, 1)]


@pytest.mark.parametrize(
    ("avps", "code"),
    [({"Called-Station-Id": None}, 5140), ({"Called-Station-Id": "x"}, 5003), ({"Subscription-Id": None}, 5030)],
)
async def test_ccr_refusals(lab, avps, code):
    assert ((await ccr(await lab.diameter("Gx"), 1, avps)).result.code, await lab.held()) == (code, {})


async def test_a_ue_may_not_change_the_bearers_of_an_emergency_connection(lab):
    peer = await lab.diameter("Gx")
    await ccr(peer, 1, {"Called-Station-Id": "sos"})
    assert (await ccr(peer, 2, {"Event-Trigger": 23})).result == results.TRAFFIC_MAPPING_INFO_REJECTED


@pytest.mark.parametrize(
    ("imsi", "apn", "result"),
    [
        (ORDINARY, "ims", results.SUCCESS),
        (ORDINARY, "x", results.AUTHORIZATION_REJECTED),
        (OTHER, "ims", results.AUTHORIZATION_REJECTED),
        (UNKNOWN, "ims", results.USER_UNKNOWN),
    ],
)
async def test_s6b_for_an_outside_pgw(lab, imsi, apn, result):
    await lab.epdg.authenticate(ue())
    peer = await lab.diameter("S6b")
    avps = {"Session-Id": "s6b", "User-Name": f"{imsi}@nai.{REALM}"}
    answer = await peer.ask("S6b", "AAR", avps | {"Auth-Request-Type": 2, "Service-Selection": apn, "RAT-Type": 0})
    ended = await peer.ask("S6b", "STR", avps | {"Termination-Cause": 1})
    assert (answer.result, ended.result.code) == (result, 2001 if result.is_success else 5002)

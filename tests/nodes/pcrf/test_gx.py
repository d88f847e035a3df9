"""The PCRF on Gx: an IP-CAN session, and the CCRs that are refused. The test plays the PGW."""

import pytest

from corenet.protocols.diameter import results
from tests.support.lab import ORDINARY, profile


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

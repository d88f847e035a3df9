"""Whom a congested AAA server and HSS spare besides emergencies (TS 29.273 C.2)."""

import pytest

from tests.support.congestion import open_session
from tests.support.lab import NO_ROAMING, ORDINARY, OTHER, profile, ue
from tests.support.trusted import phone


async def congest(lab, node):
    await lab.http("PATCH", "/v1/profile", {"congestion": {node: {"shed": 100}}})


@pytest.mark.parametrize("node", ["aaa", "hss"])
@pytest.mark.parametrize("pseudonyms", [False, True])
async def test_a_registered_user_moves_from_one_access_to_the_other(start, node, pseudonyms):
    lab = await start(profile(eap={"pseudonyms": pseudonyms}))
    twan, device = await lab.twan(obeys_overload=False, supports_emergency=False), phone("mcm")
    before = (await lab.epdg.attach(device, "ims")).paa
    await congest(lab, node)
    assert (await twan.attach(phone("mcm", OTHER), "ims")).result.code == 3004
    assert (await twan.attach(device, "ims", handover=True)).paa == before


async def test_on_swm_a_registered_user_is_spared_but_not_for_an_emergency_call_alone(lab):
    twan = await lab.twan()
    before = (await twan.attach(phone("scm"), "ims")).paa
    assert (await twan.attach(phone("scm", OTHER), emergency=True)).is_connected
    await congest(lab, "aaa")
    assert (await lab.epdg.attach(ue(), "ims", handover=before)).paa == before
    lab.epdg.forget_overload()
    assert (await lab.epdg.attach(ue(OTHER))).result.code == 3004


@pytest.mark.parametrize("supports_emergency", [False, True])
async def test_in_scm_a_handover_from_lte_is_spared(lab, supports_emergency):
    on_lte = await lab.http("POST", "/v1/sessions", {"imsi": ORDINARY, "apn": "ims"})
    twan = await lab.twan(obeys_overload=False, supports_emergency=supports_emergency)
    await congest(lab, "aaa")
    assert (await twan.attach(phone("scm"), "ims")).result.code == 3004
    assert (await twan.attach(phone("scm"), "ims", handover=True)).paa.ipv4 == on_lte["ipv4"]


async def test_a_handover_is_spared_congestion_and_no_other_check(lab):
    twan = await lab.twan(obeys_overload=False)
    await congest(lab, "aaa")
    abroad = {"Visited-Network-Identifier": "mnc015.mcc234.3gppnetwork.org"}
    assert (await twan.attach(phone("scm", NO_ROAMING), "ims", avps=abroad, handover=True)).result.code == 5004


async def test_the_hss_spares_only_the_server_that_has_the_user(lab):
    assert (await lab.epdg.attach(ue())).is_connected
    await congest(lab, "hss")
    assert (await open_session(await lab.diameter("SWx"), "SWx", {"User-Name": ORDINARY})).result.code == 3004

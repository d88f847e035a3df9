"""An unauthenticated caller who claims a subscriber's IMSI, also through a gateway that leaves UIMSI out."""

import pytest

from corenet.access.epdg.swm_s2b import Epdg
from corenet.protocols.gtp.values import Cause
from tests.nodes.aaa.test_emergency import impostor
from tests.store.test_shared import across, linked
from tests.support.lab import IMEI, ORDINARY, profile, ue
from tests.support.peers import bearer
from tests.support.trusted import phone

OTHER_IMEI = "004400010000020"
WITHOUT_UIMSI = {"Indication": frozenset({"DAF"})} | bearer({"EBI": 5})


def connections(lab):
    return [session for session in lab.core.sessions() if session["interface"] in ("S2a", "S2b")]


@pytest.mark.parametrize("is_connected", [False, True])
@pytest.mark.parametrize("attach", ["emergency", "ordinary", "mcm"])
async def test_the_subscriber_can_call_for_help_after_a_claim(lab, attach, is_connected):
    """An ePDG may name an ordinary APN to the AAA server whatever the UE wants, and in MCM the UE asks later."""
    claim = await lab.epdg.authenticate(impostor(OTHER_IMEI), emergency=True)
    if is_connected:
        await lab.epdg.connect(claim)
    if attach == "mcm":
        twan = await lab.twan()
        call = await twan.request_connection(await twan.attach(phone("mcm")), emergency=True)
    else:
        call = await lab.epdg.authenticate(ue(), emergency=attach == "emergency")
        call.emergency = True
        await lab.epdg.connect(call)
    assert (call.cause, connections(lab)[-1]["authenticated"], connections(lab)[-1]["imei"]) == (Cause(16), True, IMEI)
    blamed = {finding["rule"] for finding in lab.core.findings()}
    assert blamed == ({"emergency-without-indication"} if attach == "ordinary" else set())


async def test_it_can_also_where_its_imei_is_not_known(lab):
    await lab.epdg.authenticate(impostor(OTHER_IMEI), emergency=True)
    call = await lab.epdg.authenticate(ue(), avps={"Terminal-Information": None})
    call.emergency = True
    await lab.epdg.connect(call, ies={"MEI": None})
    assert call.is_connected


@pytest.mark.parametrize(
    ("imei", "ies"),
    [
        (OTHER_IMEI, {}),
        (OTHER_IMEI, {"MEI": None}),
        (IMEI, {}),
        (OTHER_IMEI, {"Indication": frozenset({"DAF", "HI"})}),
    ],
    ids=["its own MEI", "no MEI", "the owner's MEI", "as a handover"],
)
async def test_without_uimsi_it_does_not_take_the_subscribers_emergency_call(start, links, imei, ies):
    lab = await start(links=links)
    await lab.epdg.attach(ue(), emergency=True)
    before, claim = connections(lab), await lab.epdg.authenticate(impostor(imei), emergency=True)
    await lab.epdg.connect(claim, ies=WITHOUT_UIMSI | ies)
    assert (claim.is_connected, connections(lab)) == (False, before)
    if imei != IMEI and not ies:
        assert claim.cause == Cause(92)
        assert "unauthenticated-without-uimsi" in {finding["rule"] for finding in lab.core.findings()}


@pytest.mark.parametrize("apn", ["ims", "sos"])
async def test_nor_its_ordinary_connection(lab, apn):
    await lab.epdg.attach(ue())
    before, claim = connections(lab), await lab.epdg.authenticate(impostor(OTHER_IMEI), emergency=True)
    await lab.epdg.connect(claim, ies=WITHOUT_UIMSI | {"APN": apn})
    assert (claim.cause, connections(lab)) == (Cause(92), before)


async def test_with_no_aaa_server_to_ask_the_pgw_keeps_another_devices_emergency_call(start):
    lab = await start(profile(pgw={"authorize": False}))
    gtp = lab.gtp()
    for imei in (IMEI, OTHER_IMEI, OTHER_IMEI):
        assert (await gtp.create({"APN": "sos", "IMSI": ORDINARY, "MEI": imei})).ies["Cause"] == Cause(16)
    assert [session["imei"] for session in connections(lab)] == [IMEI, OTHER_IMEI]


async def test_a_claim_at_another_process_is_told_apart_too(start, redis):
    first, second = await linked(await start(store=redis.url), await start(store=redis.url))
    await first.epdg.attach(ue())
    before = connections(first)
    async with across(second, first, Epdg) as epdg:
        claim = await epdg.authenticate(impostor(OTHER_IMEI), emergency=True)
        await epdg.connect(claim, ies=WITHOUT_UIMSI)
    assert (claim.cause, connections(first)) == (Cause(92), before)


async def test_the_imei_goes_on_s6b_without_the_m_bit(start):
    """An AAA server that does not expect it then passes over it (RFC 6733 4.1)."""
    lab = await start(links="tcp")
    await lab.epdg.attach(ue())
    aar = next(entry for entry in lab.network.journal.after() if (entry.interface, entry.message) == ("S6b", "AAR"))
    assert bytes.fromhex("00000579 80") in aar.content
    assert bytes.fromhex("0000057a 80") in aar.content

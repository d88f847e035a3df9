"""Overload reports and priorities, read by tshark and pycrate."""

import pytest

from tests.support.congestion import outcomes
from tests.support.lab import profile
from tests.support.wireshark import capture_of, faults_in, tshark


async def test_tshark_reads_doic_and_drmp(start):
    lab = await start(profile(congestion={"aaa": {"shed": 30}, "validity_seconds": 45}))
    await outcomes(lab.epdg, 1, emergency=True)
    capture = capture_of(lab)
    names = "OC-Feature-Vector OC-Report-Type OC-Reduction-Percentage OC-Validity-Duration OC-Sequence-Number"
    answers = tshark(capture, "diameter.OC-OLR", *(f"diameter.{name}" for name in names.split()))
    number = lab.sent("SWm", "DEA")[0]["OC-OLR"]["OC-Sequence-Number"]
    assert (answers[0], faults_in(capture)) == (("1", "1", "30", "45", str(number)), [])
    assert set(tshark(capture, "diameter.flags.request == 1 && diameter.applicationId != 0", "diameter.DRMP")) == {
        ("0",)
    }
    [(codes, flags)] = tshark(capture, "diameter.OC-OLR", "diameter.avp.code", "diameter.avp.flags")[:1]
    overload = {flag for code, flag in zip(codes.split("|"), flags.split("|"), strict=True) if 621 <= int(code) <= 627}
    assert overload == {"0x00"}


@pytest.fixture
async def congested_pgw(start):
    apns = {"internet": {"shed": 40}, "ims": {"shed": 100, "back_off_seconds": 180}}
    lab = await start(profile(congestion={"pgw": {"shed": 20, "apns": apns}, "validity_seconds": 30}))
    assert await outcomes(lab.epdg, 1) + await outcomes(lab.epdg, 1, emergency=True) == "rc"
    return lab


async def test_tshark_reads_load_overload_back_off_and_priority(congested_pgw):
    capture = capture_of(congested_pgw)
    names = "cause metric timer_unit timer_value apn relative_capacity aopi"
    refusal = tshark(capture, "gtpv2.message_type == 33", *(f"gtpv2.{name}" for name in names.split()))[0]
    assert refusal == ("113", "100|100|100|20|40", "1|0|0", "3|15|15", "internet|ims|internet", "33|33", "1")
    assert tshark(capture, "gtpv2", "gtpv2.mp")[2:] == [("1|0x00",)] * 2
    assert faults_in(capture) == []


async def test_pycrate_reads_them_too(congested_pgw):
    gtpc = pytest.importorskip("pycrate_mobile.TS29274_GTPC")
    entries = [entry for entry in congested_pgw.network.journal.after() if entry.kind == "message"]
    message, error = gtpc.parse_GTPC([e for e in entries if e.message == "Create Session Response"][-1].wire())
    kinds = [(ie[0]["Type"].get_val(), ie[0]["Inst"].get_val()) for ie in message[1]]
    assert (error, [kind for kind in kinds if kind[0] in (180, 181)]) == (
        0,
        [(181, 0), (181, 1), (181, 1), (180, 0), (180, 0)],
    )

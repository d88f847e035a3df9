"""What the journal's `ies` say of a peer's octets, against what tshark says of them."""

import pytest

from tests.support.ies import dissected, ie, leaves, message
from tests.support.lab import ue
from tests.support.outside import captured
from tests.support.wireshark import capture_of, tshark

PLMN = "62f210"
ULI = f"3f {PLMN}00010002 {PLMN}00030004 {PLMN}000506ff {PLMN}0007 {PLMN}00000008 {PLMN}0009"

# The type, the octets, and for each field of tshark the path to ours.
CASES = [
    (57, f"{PLMN} 0102 0304", {"gtpv2.lac": "LAC", "gtpv2.rnc_id": "RNCID"}),
    (58, f"{PLMN} 0102 0304", {"gtpv2.lac": "LAC", "gtpv2.tgt_g_cell_id": "CI"}),
    (
        84,
        "21 25 64 10 10c0000200ffffff00 3011 5113c413c5",
        {
            "gsm_a.gm.sm.tft.pkt_flt_dir": "PktFilters.0.Dir",
            "gsm_a.gm.sm.tft.packet_evaluation_precedence": "PktFilters.0.Precedence",
            "gsm_a.gm.sm.ip4_address": "PktFilters.0.Cont.0.Value.Address",
            "gsm_a.gm.sm.ip4_mask": "PktFilters.0.Cont.0.Value.Netmask",
            "gsm_a.gm.sm.tft.protocol_header": "PktFilters.0.Cont.1.Value",
            "gsm_a.gm.sm.tft.port_high": "PktFilters.0.Cont.2.Value.PortHi",
        },
    ),
    (
        86,
        ULI,
        {
            "gtpv2.uli_cgi_ci": "CGI.CI",
            "gtpv2.sai_sac": "SAI.SAC",
            "gtpv2.rai_lac": "RAI.LAC",
            "gtpv2.tai_tac": "TAI.TAC",
            "gtpv2.ecgi_eci": "ECGI.ECI",
            "gtpv2.uli_lai_lac": "LAI.LAC",
            "e212.tai.mcc": "TAI.PLMN.mcc",
        },
    ),
    (
        107,
        f"81 00 a1 000102 000304 {'ab' * 32} 00000006 00000007 00 00 00 00 00",
        {"gtpv2.mm_context_nas_dl_cnt": "NASDLCount", "gtpv2.mm_context_nas_ul_cnt": "NASULCount"},
    ),
    (114, "22 01", {"gtpv2.ue_time_zone_dst": "DLSavingTime.Value"}),
    (132, "01 0a000001 0107", {"gtpv2.fq_csid_ipv4": "NodeAddr", "gtpv2.fq_csid_id": "CSIDs.0"}),
    (139, "00 0102", {"gtpv2.mbms_service_area_id": "MBMSServiceAreaCodes.0"}),
    (172, "50 2328", {"gtpv2.ran_nas.ikev2_cause": "CauseVal"}),
    (186, "05 01 2e", {"gtpv2.ppi_value": "PPIVal"}),
]


def at(value, path):
    for step in path.split("."):
        value = value[int(step) if isinstance(value, list) else step]
    return value["number"] if isinstance(value, dict) else value


def number_or_text(value):
    return int(value, 0) if isinstance(value, str) and (value.isdigit() or value.startswith("0x")) else value


async def test_tshark_finds_the_same_values_in_the_ies_that_the_core_only_shows(lab):
    peer = lab.gtp()
    for sequence, (ie_type, octets, _) in enumerate(CASES):
        wire = message(ie(ie_type, octets))
        await peer.exchange(wire[:9] + bytes([sequence]) + wire[10:])
    items = (await lab.http("GET", "/v1/journal", message="Create Session Request", kind="message"))["items"]
    fields = sorted({field for _, _, paths in CASES for field in paths})
    rows = tshark(capture_of(lab), "gtpv2.message_type == 32", *fields)
    for (ie_type, _, paths), item, row in zip(CASES, items, rows, strict=True):
        ours = {field: number_or_text(at(item["ies"][0]["value"], path)) for field, path in paths.items()}
        assert ours == {field: number_or_text(row[fields.index(field)]) for field in paths}, ie_type


def flattened(ies):
    return [each for outer in ies for each in (outer, *flattened(outer.get("ies", ())))]


async def test_every_ie_of_a_call_is_decoded_in_the_order_in_which_tshark_finds_them(lab):
    attachment = await lab.epdg.attach(ue())
    await lab.act("call")
    await lab.epdg.detach(attachment)
    messages = [flattened(item["ies"]) for item in lab.journal(kind="message") if "ies" in item]
    rows = tshark(capture_of(lab), "gtpv2", "gtpv2.ie_type", "gtpv2.f_teid_gre_key")
    assert len(rows) >= 6
    for ies, (types, teids) in zip(messages, rows, strict=True):
        assert "|".join(str(each["type"]) for each in ies) == types
        assert "|".join(f"{each['value']['TEID_GREKey']:#010x}" for each in ies if each["type"] == 87) == teids
        assert [each for each in ies if "problem" in each or "rest" in each] == []


@pytest.mark.parametrize("sender", ["VectorCore", "Open5GS"])
def test_every_ie_that_other_products_sent_is_decoded(sender):
    ies = [each for wire in captured(protocol="gtpv2", sender=sender) for each in flattened(dissected(wire))]
    assert [each for each in ies if "problem" in each or "rest" in each] == []
    assert all(leaves(each["value"]) for each in ies if "ies" not in each and each["type"] != 77)

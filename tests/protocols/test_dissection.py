"""The `ies` of a GTPv2-C message in the journal. The octets are from the figures of TS 29.274 8."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pycrate_mobile.TS29274_GTPC import GTPCIETags_dict

from tests.support.ies import dissected, ie, leaves, message

PLMN, HOME = "62f210", {"mcc": "262", "mnc": "01"}
IPV6 = "20010db8000000000000000000000001"
KEY = "ab" * 32
# For the types of which no run of zeros is a value.
SAMPLES = {79: "0100000000", 109: ie(73, "05").hex(), 142: "00000001" + "04e0000001" + "040a000001" + "00"}


def one(ie_type, octets):
    (shown,) = dissected(message(ie(ie_type, octets)))
    return shown


@pytest.mark.parametrize("ie_type", GTPCIETags_dict)
def test_every_type_that_pycrate_knows_is_shown_decoded(ie_type):
    tries = (one(ie_type, SAMPLES.get(ie_type) or filler * size) for filler in ("00", "10") for size in (1, 4, 64))
    shown = next(shown for shown in tries if "problem" not in shown)
    assert ("value" in shown) != ("ies" in shown)
    assert not shown["name"].startswith("IE ")


def test_pycrate_knows_as_many_types_as_the_manual_says():
    assert len(GTPCIETags_dict) >= 158


def test_a_location_is_shown_by_its_parts():
    shown = one(86, f"18 {PLMN} 0b21 {PLMN} 01234567")
    assert (shown["name"], shown["type"], shown["instance"], shown["hex"][:8]) == ("ULI", 86, 0, "1862f210")
    assert shown["value"]["TAI"] == {"PLMN": HOME, "TAC": 0x0B21}
    assert shown["value"]["ECGI"] == {"PLMN": HOME, "ECI": 0x01234567}
    assert shown["value"].keys() == {"Flags", "TAI", "ECGI"}


@pytest.mark.parametrize(
    ("ie_type", "octets", "expected"),
    [
        (2, "4602 57 0000 01", [70, 0, 1, 0, 87, 0, 1]),
        (77, "20 40 00 00 08 00 00 00 80 01", ["HI", "UIMSI", "PSCI", "NSPUSI", "UPIPSI"]),
        (78, "80 000d04c0000235 001002058c 802101ff", [13, "c0000235", "192.0.2.53", 16, "058c", 1420, 0x8021, "ff"]),
        (79, f"03 40 {IPV6} 0a000001", [3, "10.0.0.1", "2001:db8::1", 64]),
        (84, "21 35 64 0b 10c0000200ffffff00 3011", [1, 0, 1, 3, 5, 100, 11, 16, "192.0.2.0", "255.255.255.0", 48, 17]),
        (84, "a2 03 04", [5, 0, 2, 3, 4]),
        (86, f"04 {PLMN} 0001 07ff", [0, 0, 0, 0, 0, 1, 0, 0, "262", "01", 1, 7]),
        (90, "04 0a000001 00000009 02 05 06", [4, "10.0.0.1", 9, 2, 5, 6]),
        (
            96,
            f"{PLMN} 000001 {'aa' * 9} 0002 03 {'bb' * 12} 0a000001",
            ["262", "01", 1, "aa" * 9, 2, 3, "bb" * 12, "10.0.0.1"],
        ),
        (
            103,
            "0a 00 01 1111111111111111 0000 00 00 00",
            [0, 1, 2, 0, 0, 0, 1, "11" * 8, 0, 0, 0, 0, 0, "", 0, "", 0, ""],
        ),
        (
            107,
            f"91 00 a1 000102 000304 {KEY} {KEY} 05 00000006 00000007 01e0 00 00 01",
            [4, 1, 0, 1, 0, 0, 0, 0, 1, 2, 1, 0x102, 0x304, KEY, KEY, 5, 6, 7, 1, "e0", 0, "", 0, "", *[0] * 7, 1],
        ),
        (114, "22 01", ["+05:30", 1]),
        (114, "29 00", ["-03:00", 0]),
        (120, "13 20 43", ["310", "234"]),
        (120, PLMN, ["262", "01"]),
        (129, f"{PLMN} 0001 02 0003 01 0062f2100004", ["262", "01", 1, 2, 3, 1, "0062f2100004"]),
        (132, "02 0a000001 0007 0008", [0, 2, "10.0.0.1", 7, 8]),
        (132, f"11 {IPV6} 0009", [1, 1, "2001:db8::1", 9]),
        (
            162,
            f"01 00000002 03 04 05 06 07 00 0a 09 01 {PLMN}",
            [1, 2, 3, 4, 5, 6, 7, 0, "", 1, 0, 1, 0, 9, 1, "262", "01"],
        ),
        (
            169,
            f"1d 026162 020000000001 {PLMN} 026f70 00040a000001 0163",
            [1, 1, 1, 0, 1, "ab", "020000000001", "262", "01", "op", 0, 4, "0a000001", 1, "63"],
        ),
        (172, "50 2328", [5, 0, 9000]),
        (172, "30 24", [3, 0, 36]),
        (176, "056161612e62 0162", ["aaa.b", "b"]),
        (177, "02 000001", [0, 2, 1]),
        (
            177,
            f"01 000001 00 01 01 00 00 00 {PLMN} 012345 {PLMN} 01234567",
            [0, 1, 1, 0, 0, 1, 1, 0, 0, 0, "262", "01", 0x12345, "262", "01", 0x1234567],
        ),
        (186, "05 01 2e", [5, 1, 46]),
        (186, "05 00", [5, 0]),
        (187, "1388", [5000]),
        (190, f"0001 {PLMN} 01234567", [1, "262", "01", 0x1234567]),
        (197, "80 802101ff 000c04c0000270", [1, 0, 0x8021, "ff", 12, "c0000270", "192.0.2.112"]),
        (255, "28af beef", [10415, "beef"]),
    ],
)
def test_an_ie_is_taken_apart_as_its_figure_draws_it(ie_type, octets, expected):
    shown = one(ie_type, octets)
    assert (leaves(shown["value"]), shown.get("rest")) == (expected, None)


def test_ies_keep_their_order_and_are_named_by_their_role_or_else_by_their_type():
    bearer = ie(93, ie(87, "9f000000017f000001", 5) + ie(73, "05beef"))
    group, stray, unknown = dissected(message(bearer, ie(115, f"{PLMN}000001", 9), ie(230, "01")))
    assert [member["name"] for member in (group, *group["ies"])] == ["Bearer Context", "S2b-U ePDG F-TEID", "EBI"]
    assert group["ies"][0]["value"]["IF"] == {"number": 31, "name": "S2b-U ePDG GTP-U interface"}
    assert (group["ies"][1]["value"], group["ies"][1]["rest"]) == (5, "beef")
    assert (stray["name"], stray["instance"], stray["value"]["TraceID"]) == ("Trace Reference", 9, 1)
    assert (unknown["name"], unknown["hex"], unknown["problem"]) == ("IE 230", "01", "there is no decoder for its type")


@pytest.mark.parametrize(
    ("ie_type", "octets", "problem"),
    [
        (75, "0200000000aa", "it is not a string of TBCD digits"),
        (78, "80000d05", "its last option runs past its end"),
        (84, "21 35 64 03 10c000", "its lengths do not add up"),
        (84, "22 35 64 02 3011", "it ends before its last field"),
        (86, f"18 {PLMN} 0b21", "it ends before its last field"),
        (114, "a0 00", "the time zone is not decimal"),
        (132, "02 0a000001 0007", "it ends before its last field"),
        (190, f"0002 {PLMN} 01234567", "it ends before its last field"),
    ],
)
def test_a_damaged_ie_shows_its_octets_and_its_problem_and_spares_the_next(ie_type, octets, problem):
    damaged, sound = dissected(message(ie(ie_type, octets), ie(3, "07")))
    assert (damaged["hex"], damaged["problem"], "value" in damaged) == (octets.replace(" ", ""), problem, False)
    assert sound["value"] == 7


@settings(max_examples=1500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(sorted(GTPCIETags_dict)), st.lists(st.integers(0, 4) | st.integers(0, 255), max_size=60))
def test_any_octets_are_shown_as_json_and_print_nothing(capsys, ie_type, octets):
    shown = one(ie_type, bytes(octets))
    assert json.loads(json.dumps(shown, allow_nan=False)) == shown
    assert "ies" in shown or shown["hex"] == bytes(octets).hex()
    assert capsys.readouterr() == ("", "")


def test_only_the_ies_of_the_message_itself_are_shown():
    first, second = message(ie(3, "07")), message(ie(3, "08"))
    assert [shown["value"] for shown in dissected(b"\x58" + first[1:] + second)] == [7]
    assert dissected(b"\x28" + first[1:]) == dissected(first[:10]) == []
    assert [shown["problem"] for shown in dissected(first[:-1])] == ["it runs past the end"]


def test_the_work_for_one_message_is_bounded_and_what_is_left_out_is_said():
    shown = dissected(message(*(ie(86, f"08 {PLMN} {number:04}") for number in range(600))))
    assert 20 < sum("value" in each for each in shown) < 40
    assert shown[100]["problem"] == "the message is too long to show this in detail"
    assert (len(shown), shown[-1]["problem"]) == (513, "there are too many IEs to show the rest")
    nested = b""
    for _ in range(1000):
        nested = ie(93, nested)
    (innermost,) = dissected(message(nested))
    for _ in range(4):
        (innermost,) = innermost["ies"]
    assert innermost["problem"] == "it is nested too deeply"


def test_a_reader_that_changes_an_item_does_not_change_the_next():
    one(114, "2201")["value"].clear()
    assert one(114, "2201")["value"]["TimeZone"] == "+05:30"

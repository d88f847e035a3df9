import pytest

from corenet.protocols.gtp.values import FORMATS
from corenet.protocols.identity import AkaMethod, NaiKind, Plmn, apn_name, imsi_in_user_name, is_roaming, parse_nai

IMSI, HOME = "234150999999999", "nai.epc.mnc015.mcc234.3gppnetwork.org"


@pytest.mark.parametrize(
    ("text", "kind", "method", "imsi"),
    [
        (f"0{IMSI}@{HOME}", NaiKind.PERMANENT, AkaMethod.AKA, IMSI),
        (f"6{IMSI}@sos.{HOME}", NaiKind.PERMANENT, AkaMethod.AKA_PRIME, IMSI),
        (f"{HOME}!0{IMSI}@visited.example", NaiKind.PERMANENT, AkaMethod.AKA, IMSI),
        (f"visited.example!{HOME}!6{IMSI}#hpa@wlan.example", NaiKind.PERMANENT, AkaMethod.AKA_PRIME, IMSI),
        (f"0{IMSI}", NaiKind.PERMANENT, AkaMethod.AKA, IMSI),
        (f"2abc@{HOME}", NaiKind.PSEUDONYM, AkaMethod.AKA, None),
        (f"7abc@{HOME}", NaiKind.PSEUDONYM, AkaMethod.AKA_PRIME, None),
        (f"4abc@{HOME}", NaiKind.REAUTHENTICATION, AkaMethod.AKA, None),
        (f"8abc@{HOME}", NaiKind.REAUTHENTICATION, AkaMethod.AKA_PRIME, None),
        ("imei219551288888888@sos.invalid", NaiKind.IMEI, None, None),
        ("mac4445535400AB@SOS.invalid", NaiKind.MAC, None, None),
        (f"anonymous@{HOME}", NaiKind.UNRECOGNISED, None, None),
        ("0" + "\u0661" * 7 + "@x", NaiKind.UNRECOGNISED, AkaMethod.AKA, None),
    ],
)
def test_nai_forms(text, kind, method, imsi):
    nai = parse_nai(text)
    assert (nai.kind, nai.method, nai.imsi) == (kind, method, imsi)


@pytest.mark.parametrize("user_name", [IMSI, f"{IMSI}@{HOME}", f"0{IMSI}@{HOME}"])
def test_user_name_outside_eap(user_name):
    assert imsi_in_user_name(user_name) == IMSI


def test_mnc_12_and_012_are_different_networks():
    short, long = Plmn("310", "12"), Plmn("310", "012")
    for plmn, octets in ((short, bytes.fromhex("13f021")), (long, bytes.fromhex("132010"))):
        assert (FORMATS["plmn"].encode(plmn), FORMATS["plmn"].decode(octets)) == (octets, plmn)
    assert short.issued("310120000000001")
    assert not long.issued("310120000000001")


def test_apn_case_and_operator_identifier_do_not_count():
    assert apn_name("IMS.MNC001.mcc001.GPRS") == "ims"


def test_roaming_goes_by_the_visited_network():
    home = Plmn("234", "15")
    assert not is_roaming(IMSI, None, home)
    assert not is_roaming(IMSI, "mnc015.mcc234.3gppnetwork.org", home)
    assert is_roaming(IMSI, "mnc001.mcc001.3gppnetwork.org", home)

"""TS 24.229 5.1.6.1 and R.2.2.6.1."""

import pytest

from corenet.access.ue.dialling import (
    KnownNumbers,
    Registration,
    Step,
    after_alternative_service,
    after_call,
    by_category,
    registration_for,
    service_for,
)

SOS = "urn:service:sos"


@pytest.mark.parametrize(
    ("bits", "urn"), [(0, ""), (1, ".police"), (2, ".ambulance"), (4, ".fire"), (8, ".marine"), (16, ".mountain")]
)
def test_a_category_maps_to_its_urn(bits, urn):
    assert service_for("144", KnownNumbers(by_category([("144", bits)])), True).urn == SOS + urn


@pytest.mark.parametrize("source", ["usim", "dns", "epdg", "anqp"])
@pytest.mark.parametrize("is_at_home", [True, False])
def test_each_source_makes_a_number_an_emergency_number(source, is_at_home):
    known = KnownNumbers(**{source: {"18": ["fire"]}})
    assert [service_for(number, known, is_at_home).urn for number in ("18", "19")] == [f"{SOS}.fire", None]


def test_numbers_that_need_no_source():
    with_uicc, without = KnownNumbers(), KnownNumbers(usim=None)
    assert [service_for(number, with_uicc, True).urn for number in ("112", "911", "999")] == [SOS, SOS, None]
    assert [service_for(number, without, False).urn for number in ("112", "999", "998")] == [SOS, SOS, None]


@pytest.mark.parametrize(
    ("usim", "network", "is_at_home", "urn"),
    [
        (["police", "fire"], None, True, ".police"),
        (["police", "fire"], None, False, ""),
        ([], ["marine", "mountain"], True, ".marine"),
        (["fire", "ambulance"], ["ambulance", "fire"], True, ".ambulance"),
        (["police", "fire"], ["ambulance", "fire"], True, ".fire"),
        (["police"], ["fire"], True, ""),
        (["police"], ["fire"], False, ".fire"),
    ],
)
def test_several_types_and_clashes_give_one_urn(usim, network, is_at_home, urn):
    known = KnownNumbers({"17": usim}, dns={"17": network} if network else {})
    assert service_for("17", known, is_at_home).urn == SOS + urn


def test_anqp_counts_only_where_the_network_is_silent():
    assert service_for("17", KnownNumbers(dns={"17": ["fire"]}, anqp={"17": ["police"]}), True).urn == f"{SOS}.fire"


@pytest.mark.parametrize(
    ("credentials", "at_home", "registered", "bearers", "needed"),
    [
        (True, True, True, False, Registration.PRESENT),
        (True, True, True, True, Registration.EMERGENCY),
        (True, True, False, False, Registration.EMERGENCY),
        (True, False, True, False, Registration.EMERGENCY),
        (False, True, False, True, Registration.NONE),
    ],
)
def test_which_registration_is_needed(credentials, at_home, registered, bearers, needed):
    assert registration_for(credentials, at_home, registered, bearers) is needed


@pytest.mark.parametrize(
    ("contact", "urn"),
    [
        ("<urn:service:sos.fire>", f"{SOS}.fire"),
        ('"Help" <URN:Service:SOS>;q=1', SOS),
        (SOS, SOS),
        ("<urn:service:sossy>", None),
        ("<urn:service:counseling>", None),
        ("<sip:sos@example.net>", None),
        (None, None),
    ],
)
def test_a_380_response_has_service_information_only_in_a_sos_urn(contact, urn):
    assert after_alternative_service(contact, False, False).urn == urn


def test_after_a_380_response_3gpp_access_is_tried_first_and_once():
    tried = [
        after_alternative_service(None, *state).accesses for state in ((True, False), (True, True), (False, False))
    ]
    assert tried == [("3GPP", "WLAN"), ("WLAN",), ("WLAN",)]


def test_what_follows_the_call():
    assert after_call(False, True, False, False, False) == [Step.RELEASE]
    assert after_call(False, False, False, False, False) == after_call(True, True, False, False, False) == list(Step)
    assert after_call(True, True, True, True, False) == [Step.RELEASE, Step.REGISTER]
    assert after_call(True, True, True, True, True) == [Step.RELEASE]

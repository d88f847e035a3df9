"""The IKEv2 payloads of TS 24.302 8.1.2 and 8.2. Every octet here is written from the figures, from Protocol ID on."""

from math import inf

import pytest

from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.message import Header, in_clear
from corenet.protocols.ikev2.numbers import Exchange, Notice
from corenet.protocols.ikev2.payloads import Config, Notify
from corenet.protocols.ikev2.swu import CallNumbers


def message_with(octets):
    header = Header(b"\x01" * 8, b"\x02" * 8, Exchange.IKE_AUTH, False, True, 1)
    return in_clear(header, [Notify.decode(bytes.fromhex(octets))])


def test_the_private_notifications_have_the_numbers_of_the_tables():
    errors = {
        "PDN_CONNECTION_REJECTION": 8192,
        "MAX_CONNECTION_REACHED": 8193,
        "NON_3GPP_ACCESS_TO_EPC_NOT_ALLOWED": 9000,
        "USER_UNKNOWN": 9001,
        "NO_APN_SUBSCRIPTION": 9002,
        "AUTHORIZATION_REJECTED": 9003,
        "ILLEGAL_ME": 9006,
        "NETWORK_FAILURE": 10500,
        "RAT_TYPE_NOT_ALLOWED": 11001,
        "IMEI_NOT_ACCEPTED": 11005,
        "PLMN_NOT_ALLOWED": 11011,
        "UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED": 11055,
    }
    statuses = {
        "REACTIVATION_REQUESTED_CAUSE": 40961,
        "BACKOFF_TIMER": 41041,
        "PDN_TYPE_IPV4_ONLY_ALLOWED": 41050,
        "PDN_TYPE_IPV6_ONLY_ALLOWED": 41051,
        "DEVICE_IDENTITY": 41101,
        "EMERGENCY_SUPPORT": 41112,
        "EMERGENCY_CALL_NUMBERS": 41134,
        "P_CSCF_RESELECTION_SUPPORT": 41304,
    }
    private = {one.name: one.value for one in Notice if 8192 <= one <= 16383 or one >= 40960}
    assert private == errors | statuses


@pytest.mark.parametrize(
    ("seconds", "octets"),
    [(0, "00 00 a051 01 60"), (120, "00 00 a051 01 84"), (7200, "00 00 a051 01 0c"), (inf, "00 00 a051 01 e0")],
)
def test_the_back_off_timer(seconds, octets):
    assert swu.back_off_timer(seconds).encode() == bytes.fromhex(octets)
    assert swu.back_off_in(message_with(octets)) == seconds


@pytest.mark.parametrize(
    ("digits", "octets"),
    [
        ("490154203237518", "00 00 a08d 0009 01 94104502237315f8"),
        ("4901542032375107", "00 00 a08d 0009 02 9410450223731570"),
    ],
)
def test_the_device_identity(digits, octets):
    assert swu.device_identity(digits).encode() == bytes.fromhex(octets)
    assert (swu.imei_in(message_with(octets)), swu.asks_for_imei(message_with(octets))) == (digits, False)


def test_a_request_for_the_device_identity_names_a_type_and_no_value():
    assert swu.device_identity().encode() == bytes.fromhex("00 00 a08d 0001 01")
    kinds = ("00", "01", "02", "03")  # the first and the last are reserved
    assert [swu.asks_for_imei(message_with(f"00 00 a08d 0001 {kind}")) for kind in kinds] == [False, True, True, False]
    assert swu.imei_in(message_with("00 00 a08d 0009 03 94104502237315f8")) is None


def test_the_emergency_call_numbers():
    octets = bytes.fromhex("00 00 a0ae 32f4 07 030199f9 020481")
    numbers = CallNumbers("234", (("999", 0x01), ("18", 0x04)))
    assert (numbers.notify().encode(), CallNumbers.read(octets[4:])) == (octets, numbers)
    assert CallNumbers.read(bytes.fromhex("3204 07 030199f9 020481")) == numbers  # the filler is not looked at


@pytest.mark.parametrize("octets", ["", "32f4", "32f4 00", "32f4 04", "04 030199f9"])
def test_emergency_call_numbers_without_an_mcc_or_a_list_say_nothing(octets):
    assert CallNumbers.read(bytes.fromhex(octets)) is None


def test_the_emergency_call_numbers_end_at_55_octets():
    numbers = CallNumbers("234", tuple((str(number), 1) for number in range(100, 114)))  # four octets each
    octets = numbers.notify().encode()
    assert (len(octets), octets[6], octets[-4:]) == (55, 48, bytes.fromhex("03 01 11f1"))
    assert numbers.left_out == ["112", "113"]


def test_the_timeout_period_for_liveness_check():
    offer, period = bytes.fromhex("01 000000 0018 0000"), bytes.fromhex("02 000000 0018 0004 0000012c")
    assert Config(1, (swu.liveness_attribute(),)).encode() == offer
    assert Config(2, (swu.liveness_attribute(300),)).encode() == period
    assert (swu.liveness_in(Config.decode(offer)), swu.liveness_in(Config.decode(period))) == (None, 300)


def test_an_ipv6_address_of_zeros_asks_for_a_new_one_whatever_its_prefix_length():
    request = Config.decode(bytes.fromhex("01 000000 0008 0011 00000000000000000000000000000000 40"))
    assert swu.addresses_of(request) == (None, "::", 0)


def test_an_ipv6_prefix_may_come_as_a_subnet():
    reply = Config.decode(bytes.fromhex("02 000000 000f 0011 20010db8000000070000000000000000 40"))
    assert swu.addresses_of(reply) == (None, "2001:db8:0:7::", 64)

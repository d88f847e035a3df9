"""PPP in the protocol configuration options (TS 24.008 10.5.6.3). The octets are from the RFCs' figures."""

import pytest

from corenet.protocols.gtp.pco import answer_options
from tests.support.lab import profile
from tests.support.wireshark import capture_of, faults_in, tshark

LCP, PAP, CHAP, IPCP = 0xC021, 0xC023, 0xC223, 0x8021
AUTHENTICATE = (PAP, bytes.fromhex("0107000d" + "0475736572" + "03707764"))
CHALLENGE = (CHAP, bytes.fromhex("01090017" + "10" + "11" * 16 + "7565"))
RESPONSE = (CHAP, bytes.fromhex("02090017" + "10" + "22" * 16 + "7565"))
DNS = ("192.0.2.53", "192.0.2.54")


def answers(*requests, ipv4=None):
    options = tuple((number, bytes.fromhex(packet)) for number, packet in requests)
    return [(number, packet.hex()) for number, packet in answer_options(options, DNS, (), 1400, ipv4)]


@pytest.mark.parametrize("container", ["PCO", "APCO"])
@pytest.mark.parametrize(
    ("options", "protocol", "expected"),
    [((AUTHENTICATE,), "pap", ("2", "7")), ((CHALLENGE, RESPONSE), "chap", ("3", "9"))],
)
async def test_tshark_sees_pap_and_chap_acknowledged(start, container, options, protocol, expected):
    lab = await start(profile(pgw={"authorize": False, "reply_to_source_port": True}))
    await lab.gtp().create({container: (*options, (0x000D, b""))})
    capture = capture_of(lab)
    assert tshark(capture, "gtpv2.message_type == 33", f"{protocol}.code", f"{protocol}.identifier") == [expected]
    assert faults_in(capture) == []


def test_each_ipcp_option_is_corrected_acknowledged_or_rejected():
    request = "0105001c" + "810600000000" + "8306c0000236" + "820600000000" + "030600000000"
    assert answers((IPCP, request), ipv4="10.0.0.2") == [
        (IPCP, "03050010" + "8106c0000235" + "03060a000002"),
        (IPCP, "0205000a" + "8306c0000236"),
        (IPCP, "0405000a" + "820600000000"),
    ]


def test_lcp_options_are_acknowledged_unless_one_is_unknown():
    assert answers((LCP, "01010008" + "010405dc")) == [(LCP, "02010008" + "010405dc")]
    assert answers((LCP, "0101000a" + "010405dc" + "6302")) == [(LCP, "04010006" + "6302")]


@pytest.mark.parametrize(
    "unit",
    [
        (PAP, "0107"),
        (PAP, "01070020"),
        (PAP, "01070003"),
        (CHAP, CHALLENGE[1].hex()),
        (IPCP, "01010006" + "8106"),
        (IPCP, "01010006" + "8100"),
        (0xC025, "01010004"),
    ],
)
def test_a_damaged_or_unknown_packet_is_ignored_and_spoils_nothing(unit):
    assert answers(unit, (PAP, AUTHENTICATE[1].hex()), (0x0010, "")) == [(PAP, "0207000500"), (0x0010, "0578")]


def test_the_fullest_answer_fits_the_ie():
    servers = tuple(f"2001:db8::{n}" for n in range(4))
    long_request = (LCP, bytes.fromhex("010100c8") + bytes((0x63, 196)) + bytes(194))
    asked = (long_request, AUTHENTICATE, RESPONSE, *((number, b"") for number in (0x01, 0x03, 0x0E, 0x10)))
    answer = answer_options(asked, servers, servers, 1400, None, "999010000001")
    assert {number for number, _ in answer} == {PAP, CHAP, 0x01, 0x03, 0x0E, 0x10}
    assert 3 + sum(3 + len(content) for _, content in answer) <= 253

import pytest

from corenet.protocols.gtp import gtp_u
from corenet.protocols.ip import packet as ip
from tests.support.tunnel import capture_of, ping, udp
from tests.support.wireshark import faults_in, tshark

EXTENSIONS = (gtp_u.Extension(0x40, b"\x08\x68"), gtp_u.Extension(0xC0, b"\x00\x07"))
VECTORS = {
    "30ff0002 01020304 abcd": gtp_u.Message(255, 0x01020304, b"\xab\xcd"),
    "32010004 00000000 1234 00 00": gtp_u.Message(1, 0, b"", 0x1234),
    "31ff0005 00000001 0000 09 00 ab": gtp_u.Message(255, 1, b"\xab", None, 9),
    "34ff000d 00000001 0000 00 40 010868c0 01000700 ab": gtp_u.Message(255, 1, b"\xab", extensions=EXTENSIONS),
    "321a0010 00000000 00000000 1000000063 850004c0000201": gtp_u.error_indication(99, "192.0.2.1"),
}


@pytest.mark.parametrize("text", VECTORS)
def test_gtp_u_octets_in_both_directions(text):
    wire = bytes.fromhex(text)
    assert (gtp_u.decode(wire), gtp_u.encode(VECTORS[text])) == (VECTORS[text], wire)
    for size in range(len(wire)):
        with pytest.raises(gtp_u.Malformed):
            gtp_u.decode(wire[:size])


def test_an_optional_field_counts_only_with_its_flag():
    assert gtp_u.decode(bytes.fromhex("32ff0005 00000001 0007 09 c0 ab ffff")) == gtp_u.Message(255, 1, b"\xab", 7)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("48200000 00000001", "version 2"),
        ("20ff0000 00000001", "protocol type 0"),
        ("32ff0002 00000001 0000", "optional octets"),
        ("34ff0008 00000001 00000040 00000040", "length of 0"),
        ("34ff0048 00000001 00000040" + "01000040" * 17, "more than 16"),
    ],
)
def test_what_is_not_gtp_u(text, complaint):
    with pytest.raises(gtp_u.Malformed, match=complaint):
        gtp_u.decode(bytes.fromhex(text))


def test_tshark_reads_the_optional_fields():
    capture = capture_of([gtp_u.encode(gtp_u.Message(255, 1, ping("10.0.0.2", "10.0.0.1"), 5, 6, EXTENSIONS))])
    fields = ("gtp.seq_number", "gtp.npdu_number", "gtp.ext_hdr.udp_port", "gtp.ext_hdr.pdcp_sn", "icmp.type")
    assert tshark(capture, "gtp", *fields) == [("0x0005", "0x06", "2152", "7", "8")]
    assert faults_in(capture) == []


def test_a_udp_checksum_that_comes_to_zero_is_sent_as_ones():
    cancelling = udp("fd00::2", "fd00::1", data=bytes(2))[46:48]
    packet = ip.decode(udp("fd00::2", "fd00::1", data=cancelling))
    assert (packet.payload[6:8], ip.udp_data(packet)) == (b"\xff\xff", cancelling)


def test_ports_are_found_behind_ipv6_extension_headers():
    plain = udp("fd00::2", "fd00::1", (1, 2))
    extensions = bytes.fromhex("3c00010400000000 1100010400000000")
    packet = ip.decode(plain[:4] + (len(plain) - 24).to_bytes(2) + b"\0" + plain[7:40] + extensions + plain[40:])
    assert (packet.protocol, packet.ports, ip.udp_data(packet)) == (ip.UDP, (1, 2), b"odd")

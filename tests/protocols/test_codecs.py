"""Damaged input, without sockets."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corenet.journal.diameter_view import DiameterView
from corenet.journal.gtp_view import GtpView
from corenet.protocols.diameter import codec, results
from corenet.protocols.diameter.message import Message
from corenet.protocols.eap.describe import describe
from corenet.protocols.eap.twan import standard_twan_codec
from corenet.protocols.gtp import codec as gtp_codec
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.pco import answer_options
from tests.support.peers import DICTIONARY, create_session_ies, decode, encode

AVPS = {"Session-Id": "s", "Terminal-Information": {"IMEI": "1"}, "UE-Local-IP-Address": "::1", "RAT-Type": 0}
DER = encode(Message(16777264, 268, 0xC0, AVPS | {"EAP-Payload": b"\2\0\0\6\1x"}))
CREATE = gtp_codec.encode(GtpMessage.new("Create Session Request", create_session_ies()))
CHALLENGE = bytes.fromhex("0202002817010000030300400000000000000000" + "0b05" + "00" * 18)


@st.composite
def damaged(draw, wire, keep):
    data = bytearray(wire)
    for position, octet in draw(st.lists(st.tuples(st.integers(0, len(wire) - 1), st.integers(0, 255)), max_size=6)):
        data[position] = octet
    return bytes(data[: draw(st.integers(keep, len(wire)))])


@given(damaged(DER, 20))
def test_a_damaged_diameter_message_is_read_and_shown(wire):
    message, view = decode(wire), DiameterView(DICTIONARY, standard_twan_codec())
    assert view.fields(message).keys() >= message.values.keys()
    assert all(defect.reason and defect.failed_avp for defect in message.defects)


@given(damaged(CREATE, 0))
def test_a_damaged_gtp_message_is_read_and_shown(wire):
    with suppress(gtp_codec.NotGtpV2):
        message = gtp_codec.decode(wire)
        assert len(GtpView().fields(message)) >= len(message.ies)
        assert len(wire) == len(CREATE) or message.defects or wire[:4] != CREATE[:4]


@given(damaged(CHALLENGE, 0))
def test_a_damaged_eap_packet_is_named(wire):
    assert describe(wire, standard_twan_codec())["name"]


@given(st.lists(st.integers(1, 50)))
def test_a_stream_is_framed_however_it_is_cut(sizes):
    reader, stream, read = codec.StreamReader(DICTIONARY, 65536), DER * 3, []
    for size in [*sizes, len(stream)]:
        reader.feed(stream[:size])
        read += [message.wire for message in reader.messages()]
        stream = stream[size:]
    assert read == [DER] * 3


def test_deep_nesting_is_refused():
    avps = {"IMEI": "1"}
    for _ in range(200):
        avps = {"Terminal-Information": avps}
    (defect,) = decode(encode(Message(16777264, 268, 0xC0, avps))).defects
    assert (defect.result, "nested" in defect.reason) == (results.INVALID_AVP_VALUE, True)


@pytest.mark.parametrize(("asked", "answered"), [("810600000000", "8106c0000235"), ("830600000000", "8306c0000236")])
def test_ipcp_is_answered_with_a_nak_that_holds_the_server(asked, answered):
    request = ((0x8021, bytes.fromhex("0107000a" + asked)),)
    assert answer_options(request, ("192.0.2.53", "192.0.2.54"), (), 1400) == (
        (0x8021, bytes.fromhex("0307000a" + answered)),
    )

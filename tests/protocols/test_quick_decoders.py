"""The quick decoders read what the plain ones read."""

import struct
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corenet.access.reference_calls import CALLS, place
from corenet.protocols.diameter import codec, quick_decoder
from corenet.protocols.diameter.decoder import AvpDecoder
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import Message
from corenet.protocols.gtp import codec as gtp_codec
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.runtime.resources import read_dictionary
from tests.support.congestion import DOIC, request_to_open
from tests.support.peers import DICTIONARY, RawDiameter, create_session_ies, decode, encode

DER = encode(
    request_to_open(RawDiameter(None, None, "raw.example.net"), "SWm", DOIC | {"Terminal-Information": {"IMEI": "1"}})
)
CREATE = gtp_codec.encode(GtpMessage.new("Create Session Request", create_session_ies()))
FORGETFUL = Dictionary(read_dictionary("avps")["avps"], read_dictionary("applications")["applications"])
damage = st.lists(st.tuples(st.integers(20, 999), st.integers(0, 255)), max_size=3)


def damaged(wire, changes, start=20):
    octets = bytearray(wire)
    for position, octet in changes:
        octets[start + position % (len(octets) - start)] = octet
    return bytes(octets)


def decode_plainly(wire):
    with patch.object(gtp_codec.quick_decoder, "read", lambda *message: None):
        return gtp_codec.decode(wire)


def assert_read_alike(wire):
    careful = AvpDecoder(DICTIONARY, DICTIONARY.applications_by_id[int.from_bytes(wire[8:12])].clear_m_bit)
    values = careful.decode(wire, codec.HEADER_SIZE)
    for quick in (decode(wire), decode(wire)):
        assert repr(
            (
                quick.values,
                quick.defects,
                quick.lacking_m_bit,
            )
        ) == repr((values, careful.defects, careful.lacking_m_bit))
    return quick


@settings(max_examples=500)
@given(damage)
def test_avps_are_read_alike_the_quick_way_and_the_careful_way(changes):
    decode(DER)
    assert_read_alike(damaged(DER, changes))


@pytest.mark.parametrize("flags", [0, 0x40, 0x80, 0xC0])
@pytest.mark.parametrize("code", [1, 268, 443, 462, 99_999])
def test_so_is_an_avp_of_every_length(code, flags):
    for length in range(530):
        avp = struct.pack(">II", code, flags << 24 | length) + bytes(max(0, length + -length % 4 - 8))
        assert_read_alike(DER + avp + avp)


@pytest.mark.parametrize("depth", range(14, 19))
def test_so_are_nested_groups(depth):
    avp = b""
    for _ in range(depth):
        avp = struct.pack(">II", 284, 0x40 << 24 | 8 + len(avp)) + avp
    assert bool(assert_read_alike(DER + avp).defects) == (depth > 16)


def test_messages_of_one_length_may_be_cut_at_other_places():
    for size in range(600):
        avps = {"EAP-Payload": bytes(size), "Result-Code": [1, 2], "User-Name": "u" * (600 - size)}
        assert quick_decoder.read(encode(Message(0, 268, 0, avps)), 20, 0, 268, DICTIONARY) == avps


@settings(max_examples=500)
@given(damage, st.sampled_from([0x48, 0x4C, 0x58, 0x40]))
def test_ies_are_read_alike_the_quick_way_and_the_careful_way(changes, flags):
    wire = bytes([flags]) + damaged(CREATE, changes, 1)[1:]
    gtp_codec.decode(CREATE)
    first, again, careful = map(repr, (*map(gtp_codec.decode, [wire] * 2), decode_plainly(wire)))
    assert first == again == careful


def test_a_sound_create_session_request_takes_the_quick_way(monkeypatch):
    careful = decode_plainly(CREATE)
    monkeypatch.delattr(gtp_codec, "_IeReader")
    assert gtp_codec.decode(CREATE).ies == careful.ies


@pytest.mark.parametrize("name", CALLS)
async def test_every_message_of_a_reference_call_takes_the_quick_way(start, monkeypatch, name):
    lab = await start(links="tcp")
    careful = []
    monkeypatch.setattr(codec, "AvpDecoder", lambda *arguments: careful.append(name) or AvpDecoder(*arguments))
    gateway = await lab.twan() if CALLS[name].mode else lab.epdg
    assert ((await place(CALLS[name], gateway, lab.network.store.profile.emergency)).fault, careful) == (None, [])


def test_what_is_kept_is_bounded():
    peer = RawDiameter(None, None, "raw.example.net")
    for _ in range(3000):
        codec.decode(codec.encode(peer.request("SWm", "STR", {"Termination-Cause": 1}), FORGETFUL), FORGETFUL)
    assert [0 < len(decoder) <= 2048 for decoder in FORGETFUL.quick_decoders.values()] == [True]

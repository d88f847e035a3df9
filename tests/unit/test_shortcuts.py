"""What is there only for speed gives the same result as the plain way."""

import asyncio
import hashlib
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corenet.crypto import sha1
from corenet.nodes.pgw.turns import Turn
from corenet.protocols.diameter import codec, grammar
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.gtp import codec as gtp_codec
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.values import Seconds
from corenet.resources import read_dictionary
from corenet.tables import BoundedTable
from corenet.transport.jobs import Job
from tests.support.congestion import DOIC, request_to_open
from tests.support.peers import DICTIONARY, RawDiameter, create_session_ies, decode, encode

DER = encode(
    request_to_open(RawDiameter(None, None, "raw.example.net"), "SWm", DOIC | {"Terminal-Information": {"IMEI": "1"}})
)
CREATE = gtp_codec.encode(GtpMessage.new("Create Session Request", create_session_ies()))
FORGETFUL = Dictionary(read_dictionary("avps")["avps"], read_dictionary("applications")["applications"])
damage = st.lists(st.tuples(st.integers(20, 999), st.integers(0, 255)), max_size=3)


def damaged(wire, changes):
    octets = bytearray(wire)
    for place, octet in changes:
        octets[20 + place % (len(octets) - 20)] = octet
    return bytes(octets)


@pytest.mark.parametrize("compress", [sha1.compress_in_python, sha1.fastest_compress()])
@given(text=st.binary(max_size=55))
def test_with_its_padding_the_compression_is_sha1(compress, text):
    assert compress((text + b"\x80").ljust(56, b"\0") + struct.pack(">Q", 8 * len(text))) == hashlib.sha1(text).digest()


def test_without_libcrypto_python_does_it(monkeypatch):
    monkeypatch.setattr("ctypes.PyDLL", lambda file: object())
    assert sha1.fastest_compress.__wrapped__() is sha1.compress_in_python


@given(damage)
def test_kept_avps_change_nothing(changes):
    wire = damaged(DER, changes)
    decode(DER), decode(wire)
    FORGETFUL.decoded_avps.clear()
    kept, fresh = decode(wire), codec.decode(wire, FORGETFUL)
    assert repr((kept.values, kept.defects, kept.lacking_m_bit)) == repr(
        (fresh.values, fresh.defects, fresh.lacking_m_bit)
    )
    command = DICTIONARY.command(kept.application_id, kept.command_code)
    assert grammar.first_defect(kept, command, DICTIONARY) == next(grammar.defects(kept, command, DICTIONARY), None)


@given(damage)
def test_kept_ies_change_nothing(changes):
    wire, layout = damaged(CREATE, changes), gtp_codec.decode(CREATE).type.layout
    gtp_codec.decode(wire)
    kept = gtp_codec.decode(wire)
    layout.kept.clear(), layout.named("Bearer Context").members.kept.clear()
    fresh = gtp_codec.decode(wire)
    assert (kept.ies, kept.defects, kept.has_strays) == (fresh.ies, fresh.defects, fresh.has_strays)


def test_what_is_kept_is_bounded():
    peer = RawDiameter(None, None, "raw.example.net")
    for _ in range(3000):
        codec.decode(codec.encode(peer.request("SWm", "STR", {"Termination-Cause": 1}), FORGETFUL), FORGETFUL)
    assert 0 < len(FORGETFUL.decoded_avps) <= 2048
    table = BoundedTable(3)
    for key in "abcad":
        table.put(key, key)
    assert list(table) == ["c", "a", "d"]


@pytest.mark.parametrize(
    ("seconds", "octet", "read"), [(0, 0, 0), (3, 2, 4), (62, 31, 62), (63, 0x22, 120), (86_400, 0x78, 86_400)]
)
def test_an_epc_timer_is_rounded_up(seconds, octet, read):
    assert (Seconds(seconds).encode()[0], Seconds.decode(bytes([octet]))) == (octet, read)


async def test_turns_are_taken_in_order_also_when_one_is_cancelled():
    queues, log, go = {}, [], asyncio.get_running_loop().create_future()

    async def work(name):
        async with Turn(queues, "user"):
            log.append(name)
            await asyncio.shield(go)

    jobs = [Job(work(name)) for name in "abcde"]
    for job in jobs:
        job.step()
    jobs[2].cancel()  # while it waits
    jobs[0].cancel()  # in its turn
    jobs[1].cancel()  # when its turn has just come
    go.set_result(None)
    while queues:
        await asyncio.sleep(0)
    assert (log, [job.is_done for job in jobs]) == (["a", "d", "e"], [True] * 5)

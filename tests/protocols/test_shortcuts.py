"""What is there only for speed gives the same result as the plain way."""

import asyncio
import hashlib
import struct
from collections import deque
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corenet.access.reference_calls import CALLS, place
from corenet.crypto import sha1
from corenet.journal import Caller, Journal
from corenet.journal.entries import SIZE_OF_ENTRY
from corenet.nodes.pgw.user_lock import UserLock
from corenet.policy.decision import accept
from corenet.protocols.diameter import codec, grammar
from corenet.protocols.diameter.decoder import AvpDecoder
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import Message, PlainMessage
from corenet.protocols.diameter.quick_decoder import QuickDecoder
from corenet.protocols.gtp import codec as gtp_codec
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.values import Seconds
from corenet.runtime.clock import Clock
from corenet.runtime.eager_task import EagerTask
from corenet.runtime.limits import Limits
from corenet.runtime.resources import read_dictionary
from corenet.runtime.tables import BoundedTable, RecentTable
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


@pytest.mark.parametrize("compress", [sha1.compress_in_python, sha1.fastest_compress()])
@given(text=st.binary(max_size=55))
def test_with_its_padding_the_compression_is_sha1(compress, text):
    assert compress((text + b"\x80").ljust(56, b"\0") + struct.pack(">Q", 8 * len(text))) == hashlib.sha1(text).digest()


def test_without_libcrypto_python_does_it(monkeypatch):
    monkeypatch.setattr("ctypes.PyDLL", lambda file: object())
    assert sha1.fastest_compress.__wrapped__() is sha1.compress_in_python


def assert_read_alike(wire):
    careful = AvpDecoder(DICTIONARY, DICTIONARY.applications_by_id[int.from_bytes(wire[8:12])].clear_m_bit)
    values = careful.decode(wire, codec.HEADER_SIZE)
    for quick in (decode(wire), decode(wire)):
        assert repr((quick.values, quick.defects, quick.lacking_m_bit, type(quick) is not PlainMessage)) == repr(
            (values, careful.defects, careful.lacking_m_bit, careful.has_repeats)
        )
    return quick


@settings(max_examples=500)
@given(damage)
def test_avps_are_read_alike_the_quick_way_and_the_careful_way(changes):
    decode(DER)
    read = assert_read_alike(damaged(DER, changes))
    command = DICTIONARY.command(read.application_id, read.command_code)
    assert grammar.first_defect(read, command, DICTIONARY) == next(grammar.defects(read, command, DICTIONARY), None)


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
    decoder = QuickDecoder(DICTIONARY, frozenset())
    for size in range(600):
        avps = {"EAP-Payload": bytes(size), "Result-Code": [1, 2], "User-Name": "u" * (600 - size)}
        assert decoder.decode(encode(Message(0, 268, 0, avps)), 20, 268) == (avps, True)


@settings(max_examples=500)
@given(damage, st.sampled_from([0x48, 0x4C, 0x58, 0x40]))
def test_ies_are_read_alike_the_quick_way_and_the_careful_way(changes, flags):
    wire = bytes([flags]) + damaged(CREATE, changes, 1)[1:]
    gtp_codec.decode(CREATE)
    first, again, careful = map(repr, (*map(gtp_codec.decode, [wire] * 2), gtp_codec.decode_carefully(wire)))
    assert first == again == careful


def test_a_sound_create_session_request_takes_the_quick_way(monkeypatch):
    careful = gtp_codec.decode_carefully(CREATE)
    monkeypatch.delattr(gtp_codec, "decode_carefully")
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
        async with UserLock(queues, "user"):
            log.append(name)
            await asyncio.shield(go)

    jobs = [EagerTask(work(name)) for name in "abcde"]
    for job in jobs:
        job.step()
    jobs[2].cancel()  # while it waits
    jobs[0].cancel()  # in its turn
    jobs[1].cancel()  # when its turn has just come
    go.set_result(None)
    while queues:
        await asyncio.sleep(0)
    assert (log, [job.is_done for job in jobs]) == (["a", "d", "e"], [True] * 5)


@pytest.mark.parametrize(("most", "largest"), [(700, 10**9), (10**6, 3_000_000), (0, 10**9), (5, 4000)])
def test_the_journal_holds_exactly_the_newest_entries_that_fit(most, largest):
    journal, random = Journal(Clock(), Limits(journal_entries=most, journal_size=largest)), Random(1)
    expected = deque()
    for seq in range(1, 3001):
        length = random.randrange(8000)
        journal.decide("AAA", "SWm", Caller(), accept("x" * length, ""))
        expected.append((seq, SIZE_OF_ENTRY + length))
        while len(expected) > most or sum(size for _, size in expected) > largest:
            expected.popleft()
        if random.random() < 0.02:
            held = [(entry.seq, SIZE_OF_ENTRY + len(entry.decision.reason)) for entry in journal.after()]
            assert (held, journal.dropped) == (list(expected), seq - len(expected))


def test_a_recent_table_forgets_the_oldest_and_the_expired():
    now = 0
    table = RecentTable(lambda: now, 3, 10)
    for now, key in enumerate("abcad"):
        table.put(key, now)
    assert table.items() == [("c", 2), ("a", 3), ("d", 4)]
    now = 13
    table.put("e", now)
    assert (table.items(), len(table)) == ([("d", 4), ("e", 13)], 2)

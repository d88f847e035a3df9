"""ESP by itself. tests/interop holds it against strongSwan and tshark."""

from contextlib import suppress
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corenet.protocols.esp import replay_window
from corenet.protocols.esp.association import LAST_SEQUENCE, Association, EspError, Replayed
from corenet.protocols.ikev2.payloads import Selector
from corenet.protocols.ikev2.selectors import admits, narrowed
from corenet.protocols.ikev2.suites import CIPHERS, HASHES
from corenet.protocols.ip.icmp import echo_request

SPI = bytes.fromhex("c0000001")
PING = echo_request(bytes([10, 0, 0, 2]), bytes([10, 0, 0, 1]), b"ab")  # 30 octets


def pair(cipher="aes128", integrity="sha1"):
    hash_ = None if CIPHERS[cipher].is_aead else HASHES[integrity]
    material = bytes(range(CIPHERS[cipher].key_size + (hash_.size if hash_ else 0)))
    return [Association(SPI, CIPHERS[cipher], hash_, material) for _ in range(2)]


@pytest.mark.parametrize("cipher", ["aes128", "aes256gcm16"])
def test_no_altered_or_cut_packet_is_taken_or_uses_up_its_number(cipher):
    sender, receiver = pair(cipher)
    wire = sender.seal(PING)
    for at in range(len(wire)):
        for wrong in (wire[:at], wire[:at] + bytes([wire[at] ^ 0x10]) + wire[at + 1 :]):
            with pytest.raises(EspError):
                receiver.open(wrong)
    assert receiver.open(wire) == PING
    with pytest.raises(Replayed):
        receiver.open(wire)


@pytest.mark.parametrize(
    ("plain", "reason"),
    [
        (b"", "cut short"),
        (PING.wire + bytes([1, 1, 4]), "multiple of 4"),
        (PING.wire + bytes([31, 4]), "cut short"),
        (PING.wire + bytes([0, 0, 0, 0, 4, 4]), "padding is not"),
        (PING.wire + bytes([0, 41]), "Next Header is 41"),
        (bytes(30) + bytes([0, 4]), "no IP packet"),
    ],
)
def test_a_wrong_trailer_is_named(plain, reason):
    sender, receiver = pair("aes128gcm16")
    with pytest.raises(EspError, match=reason):
        receiver.open(sender.encrypt(SPI + (1).to_bytes(4), plain))


def test_dummies_and_padding_that_hides_the_size_are_taken():
    sender, receiver = pair("aes128gcm16")
    assert receiver.open(sender.encrypt(SPI + (1).to_bytes(4), bytes([7, 7, 0, 59]))) is None
    assert receiver.open(sender.encrypt(SPI + (2).to_bytes(4), PING.wire + bytes(100) + bytes([0, 4]))) == PING


def test_no_content_raises_another_error():
    (sender, receiver), random = pair("aes128gcm16"), Random(1)
    taken = 0
    for number in range(1, 2000):
        plain = bytearray(PING.wire + bytes([0, 4]))
        plain[random.randrange(len(plain))] = random.randrange(256)
        with suppress(EspError):
            taken += bool(receiver.open(sender.encrypt(SPI + number.to_bytes(4), bytes(plain))))
    assert 0 < taken < 1000


def test_the_sequence_number_never_wraps():
    sender, receiver = pair()
    sender.sequence = LAST_SEQUENCE - 1
    assert receiver.open(sender.seal(PING)) == PING
    with pytest.raises(EspError, match="no sequence number left"):
        sender.seal(PING)


@given(st.lists(st.sampled_from([0, 1, 2, 3, 1023, 1024, 1025, 1026, 1027, 2049, 2050, LAST_SEQUENCE])))
def test_the_window_admits_what_is_new_and_not_too_old(numbers):
    window, seen = replay_window.ReplayWindow(), {0}
    for number in numbers:
        assert window.admits(number) == (number not in seen and number > max(seen) - replay_window.SIZE)
        if window.admits(number):
            window.add(number)
            seen.add(number)


def test_selectors_are_narrowed_by_family_address_protocol_and_port():
    low, middle, high = (bytes([10, 0, 0, last]) for last in (1, 5, 9))
    offered = [Selector(low, middle, 17, (5000, 6000)), Selector(low, high, 6), Selector(bytes(16), b"\xff" * 16)]
    [common] = narrowed(offered, [Selector(middle, high, 17, (5060, 7000))])
    assert common == Selector(middle, middle, 17, (5060, 6000))
    ends = [(middle, 17, 5060), (low, 17, 5060), (middle, 6, 5060), (middle, 17, 5059), (middle, 17, None)]
    assert [admits([common], *end) for end in ends] == [True, False, False, False, False]

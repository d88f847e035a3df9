"""Encrypted messages, whole and in fragments (RFC 7296 3.14, RFC 5282, RFC 7383)."""

import hmac
import os
import struct
from collections.abc import Sequence
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.message import HEADER_SIZE, Header, Message, decode_chain, encode_chain, first_payload_of
from corenet.protocols.ikev2.numbers import IkeError
from corenet.protocols.ikev2.payloads import Payload

_ENCRYPTED, _FRAGMENT = 46, 53
_BLOCK, _GCM_IV, _GCM_TAG, _SALT = 16, 8, 16, 4
_OVERHEAD = HEADER_SIZE + 8 + 2 * _BLOCK + 32  # at the most
_MOST_FRAGMENTS, _LARGEST_MESSAGE = 128, 65535


class Fragment(NamedTuple):
    """The decrypted content of one datagram. A whole message is fragment 1 of 1."""

    header: Header
    first_payload: int
    number: int
    total: int
    content: bytes
    wire: bytes


def seal(keys: Keys, header: Header, payloads: Sequence[Payload], largest: int | None = None) -> list[bytes]:
    """Encrypts a message into datagrams, each of at most `largest` octets if that is given."""
    first, content = encode_chain(payloads)
    if largest is None or len(content) + _OVERHEAD <= largest:
        return [_seal(keys, header, _ENCRYPTED, first, b"", content)]
    size = largest - _OVERHEAD
    parts = [content[start : start + size] for start in range(0, len(content), size)]
    return [
        _seal(keys, header, _FRAGMENT, first * (number == 1), struct.pack(">HH", number, len(parts)), part)
        for number, part in enumerate(parts, 1)
    ]


def _seal(keys: Keys, header: Header, kind: int, first: int, sequence: bytes, content: bytes) -> bytes:
    side, integrity = keys.of(header.is_from_initiator), keys.suite.integrity
    padding = -(len(content) + 1) % _BLOCK if integrity else 0
    plain, iv = content + bytes(padding) + bytes([padding]), os.urandom(_BLOCK if integrity else _GCM_IV)
    size = 4 + len(sequence) + len(iv) + len(plain) + (integrity.checksum_size if integrity else _GCM_TAG)
    front = header.encode(kind, size) + struct.pack(">BxH", first, size) + sequence
    if integrity is None:
        return front + iv + AESGCM(side.encryption[:-_SALT]).encrypt(side.encryption[-_SALT:] + iv, plain, front)
    covered = front + iv + Cipher(algorithms.AES(side.encryption), modes.CBC(iv)).encryptor().update(plain)
    return covered + integrity.mac(side.integrity, covered)[: integrity.checksum_size]


def is_encrypted(wire: bytes) -> bool:
    return first_payload_of(wire) in (_ENCRYPTED, _FRAGMENT)


def unseal(keys: Keys, wire: bytes) -> Fragment:
    """Verifies and decrypts one datagram. Raises IkeError.

    Nothing proves that a datagram which fails came from the other side, so it gets no answer.
    """
    header, kind = Header.decode(wire), first_payload_of(wire)
    start = HEADER_SIZE + (8 if kind == _FRAGMENT else 4)
    if not is_encrypted(wire) or len(wire) <= start:
        raise IkeError("it is not encrypted", "RFC 7296 1.2")
    number, total = struct.unpack_from(">HH", wire, start - 4) if kind == _FRAGMENT else (1, 1)
    try:
        plain = _decrypt(keys, header, wire, start)
    except (InvalidTag, ValueError):
        raise IkeError("its checksum does not verify", "RFC 7296 3.14") from None
    if not plain or plain[-1] >= len(plain):
        raise IkeError("its padding is longer than its content", "RFC 7296 3.14")
    if not 1 <= number <= total <= _MOST_FRAGMENTS:
        raise IkeError(f"it is fragment {number} of {total}; at most {_MOST_FRAGMENTS} are taken", "RFC 7383 2.6")
    return Fragment(header, wire[HEADER_SIZE], number, total, plain[: -1 - plain[-1]], wire)


def _decrypt(keys: Keys, header: Header, wire: bytes, start: int) -> bytes:
    side, integrity = keys.of(header.is_from_initiator), keys.suite.integrity
    if integrity is None:
        nonce = side.encryption[-_SALT:] + wire[start : start + _GCM_IV]
        return AESGCM(side.encryption[:-_SALT]).decrypt(nonce, wire[start + _GCM_IV :], wire[:start])
    covered, checksum = wire[: -integrity.checksum_size], wire[-integrity.checksum_size :]
    if not hmac.compare_digest(integrity.mac(side.integrity, covered)[: integrity.checksum_size], checksum):
        raise InvalidTag
    decryptor = Cipher(algorithms.AES(side.encryption), modes.CBC(covered[start : start + _BLOCK])).decryptor()
    return decryptor.update(covered[start + _BLOCK :]) + decryptor.finalize()


class Reassembly:
    """Joins the fragments of one message at a time."""

    def __init__(self) -> None:
        self._pieces: dict[int, Fragment] = {}

    def add(self, piece: Fragment) -> Message | None:
        """Returns the message when it is whole. A sender may start anew with smaller fragments (RFC 7383 2.6)."""
        known = next(iter(self._pieces.values()), piece)
        if known.header != piece.header or known.total < piece.total or piece.total == 1:
            self._pieces = {}
        elif known.total > piece.total:
            return None
        self._pieces[piece.number] = piece
        if sum(len(one.content) for one in self._pieces.values()) > _LARGEST_MESSAGE:
            self._pieces = {}
        if len(self._pieces) < piece.total:
            return None
        pieces, self._pieces = self._pieces, {}
        try:
            chain = pieces[1].first_payload, b"".join(pieces[number].content for number in range(1, piece.total + 1))
            return Message(piece.header, decode_chain(*chain), piece.wire, chain=chain)
        except IkeError as error:
            return Message(piece.header, (), piece.wire, error)

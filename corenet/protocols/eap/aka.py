"""The packets of EAP-AKA and EAP-AKA' and their protection (RFC 4187 8 to 10)."""

import hashlib
import hmac
import struct
from enum import IntEnum
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from corenet.crypto import keys as derive
from corenet.crypto.keys import EapKeys
from corenet.protocols.eap.packet import Code, EapError, Packet
from corenet.protocols.identity import AkaMethod

DEFAULT_KDF = 1  # RFC 9048 3.2
DEFAULT_NETWORK_NAME = "WLAN"  # TS 24.302 8.1.1.2
_HASH: dict[int, str] = {AkaMethod.AKA: "sha1", AkaMethod.AKA_PRIME: "sha256"}


class Subtype(IntEnum):
    CHALLENGE = 1
    AUTHENTICATION_REJECT = 2
    SYNCHRONIZATION_FAILURE = 4
    IDENTITY = 5
    NOTIFICATION = 12
    REAUTHENTICATION = 13
    CLIENT_ERROR = 14


class At(IntEnum):
    """The attribute types, without their prefix AT_."""

    RAND = 1
    AUTN = 2
    RES = 3
    AUTS = 4
    PADDING = 6
    PERMANENT_ID_REQ = 10
    MAC = 11
    NOTIFICATION = 12
    ANY_ID_REQ = 13
    IDENTITY = 14
    FULLAUTH_ID_REQ = 17
    COUNTER = 19
    COUNTER_TOO_SMALL = 20
    NONCE_S = 21
    CLIENT_ERROR_CODE = 22
    KDF_INPUT = 23
    KDF = 24
    IV = 129
    ENCR_DATA = 130
    NEXT_PSEUDONYM = 132
    NEXT_REAUTH_ID = 133
    CHECKCODE = 134
    RESULT_IND = 135
    BIDDING = 136
    IPMS_RES = 138  # these four are of TS 24.302 8.2
    TRUST_IND = 139
    TWAN_CONN_MODE = 144
    DEVICE_IDENTITY = 151


class Notification(IntEnum):
    FAILURE_AFTER_AUTHENTICATION = 0
    NOT_SUBSCRIBED = 1031
    GENERAL_FAILURE = 16384
    SUCCESS = 32768


AT_IPMS_IND = 137  # only its presence is read
NETWORK_BASED_MOBILITY = (2).to_bytes(2)  # in AT_IPMS_RES (TS 24.302 8.2.1.2)
BEFORE_AUTHENTICATION_BIT = 0x4000  # of a notification code: set, the round has no AT_MAC

# Values are the content alone. These have no two octets in front of it, or a length there; the rest reserve them.
Attributes = dict[int, bytes]
NUMERIC = {At.NOTIFICATION, At.COUNTER, At.CLIENT_ERROR_CODE, At.KDF, At.BIDDING, At.IPMS_RES, At.TRUST_IND}
TEXTUAL = {At.IDENTITY, At.KDF_INPUT, At.NEXT_PSEUDONYM, At.NEXT_REAUTH_ID}
_BARE = NUMERIC | {At.AUTS, At.PADDING, At.TWAN_CONN_MODE, At.DEVICE_IDENTITY}
_HEADER = struct.Struct(">BBH")
_LENGTH_UNIT: dict[int, int] = {**dict.fromkeys(TEXTUAL, 1), At.RES: 8}
_BLOCKS = (At.RAND, At.AUTN, At.MAC, At.IV, At.NONCE_S)
_SIZE: dict[int, int] = {**dict.fromkeys(NUMERIC, 2), **dict.fromkeys(_BLOCKS, 16), At.AUTS: 14}
_KNOWN = {attribute.value: attribute for attribute in At}
_MAC, _KDF = At.MAC.value, At.KDF.value  # an enumeration is slow to look into


def attribute_name(number: int) -> str:
    return f"AT_{_KNOWN[number].name}" if number in _KNOWN else f"attribute {number}"


def encode_attributes(attributes: Attributes) -> bytes:
    parts: list[bytes] = []
    for number, content in attributes.items():
        size = len(content)
        if number in _BARE:
            parts += (bytes((number, size + 5 >> 2)), content, bytes(-(size + 2) & 3))
        else:
            parts += (
                _HEADER.pack(number, size + 7 >> 2, size * _LENGTH_UNIT.get(number, 0)),
                content,
                bytes(-size & 3),
            )
    return b"".join(parts)


def decode_attributes(data: bytes) -> tuple[Attributes, int]:
    """The attributes, and where in `data` the value of AT_MAC starts."""
    attributes: Attributes = {}
    offset = mac_offset = 0
    while offset < len(data):
        number, length = data[offset], 4 * int.from_bytes(data[offset + 1 : offset + 2])
        if not 0 < length <= len(data) - offset:
            raise EapError(f"{attribute_name(number)} has a wrong length", "RFC 4187 8.1")
        if number < 128 and number not in _KNOWN:
            raise EapError(f"{attribute_name(number)} is unknown and may not be skipped", "RFC 4187 8.1")
        if number in attributes and number != _KDF:
            raise EapError(f"{attribute_name(number)} occurs twice", "RFC 4187 6.3.2")
        content = data[offset + (2 if number in _BARE else 4) : offset + length]
        size = _SIZE.get(number)
        if number in _LENGTH_UNIT:
            size = int.from_bytes(data[offset + 2 : offset + 4]) // _LENGTH_UNIT[number]
            content = content[:size]
        if size not in (None, len(content)):
            raise EapError(f"{attribute_name(number)} holds {len(content)} octets, not {size}", "RFC 4187 10")
        if number == _MAC:
            mac_offset = offset + 4
        attributes.setdefault(number, content)
        offset += length
    return attributes, mac_offset


class AkaPacket(NamedTuple):
    """A decoded EAP-AKA or EAP-AKA' packet."""

    packet: Packet
    subtype: int
    attributes: Attributes
    mac_offset: int

    @classmethod
    def decode(cls, packet: Packet) -> "AkaPacket":
        if len(packet.data) < 3:
            raise EapError("the EAP-AKA packet ends inside its header", "RFC 4187 8.1")
        attributes, mac_offset = decode_attributes(packet.data[3:])
        return cls(packet, packet.data[0], attributes, mac_offset + 3)

    def require(self, attribute: At) -> bytes:
        if attribute not in self.attributes:
            raise EapError(f"AT_{attribute.name} is missing", "RFC 4187 10.1")
        return self.attributes[attribute]

    def key_derivations(self) -> list[int]:
        """The value of each AT_KDF, the one attribute that may repeat."""
        found, data = [], self.packet.data[3:]
        while data:
            found += [int.from_bytes(data[2:4])] * (data[0] == _KDF)
            data = data[4 * data[1] :]
        return found

    def has_valid_mac(self, keys: EapKeys, extra: bytes = b"") -> bool:
        received, data, start = self.require(At.MAC), self.packet.data, self.mac_offset
        zeroed = Packet(*self.packet[:3], data[:start] + bytes(16) + data[start + 16 :])
        return hmac.compare_digest(received, _mac(zeroed, keys, extra))

    def decrypted(self, keys: EapKeys) -> Attributes:
        iv, ciphertext = self.require(At.IV), self.require(At.ENCR_DATA)
        if len(ciphertext) % 16:
            raise EapError("AT_ENCR_DATA is not a whole number of AES blocks", "RFC 4187 10.12")
        return decode_attributes(Cipher(algorithms.AES(keys.k_encr), modes.CBC(iv)).decryptor().update(ciphertext))[0]


def build(
    code: Code,
    identifier: int,
    method: AkaMethod,
    subtype: Subtype,
    attributes: Attributes,
    keys: EapKeys | None = None,
    extra: bytes = b"",
) -> Packet:
    """Builds a packet. With `keys`, it ends in AT_MAC, which also covers `extra`."""
    if keys is not None:
        attributes = {**attributes, _MAC: bytes(16)}
    packet = Packet(code, identifier, method, bytes((subtype, 0, 0)) + encode_attributes(attributes))
    return packet if keys is None else Packet(code, identifier, method, packet.data[:-16] + _mac(packet, keys, extra))


def encrypted(attributes: Attributes, keys: EapKeys, iv: bytes) -> Attributes:
    """AT_IV and AT_ENCR_DATA for `attributes`; nothing if there are none."""
    plaintext = encode_attributes(attributes)
    if not plaintext:
        return {}
    if padding := -len(plaintext) % 16:
        plaintext += encode_attributes({At.PADDING: bytes(padding - 2)})
    return {At.IV: iv, At.ENCR_DATA: Cipher(algorithms.AES(keys.k_encr), modes.CBC(iv)).encryptor().update(plaintext)}


def checkcode(method: AkaMethod, identity_packets: bytes) -> bytes:
    """The value of AT_CHECKCODE (RFC 4187 10.13)."""
    return hashlib.new(_HASH[method], identity_packets).digest() if identity_packets else b""


def full_keys(method: AkaMethod, identity: bytes, ck: bytes, ik: bytes) -> EapKeys:
    """The keys of a full authentication. For EAP-AKA', `ck` and `ik` are CK' and IK'."""
    return (derive.aka_keys if method is AkaMethod.AKA else derive.aka_prime_keys)(identity, ck, ik)


def fast_keys(method: AkaMethod, keys: EapKeys, identity: bytes, counter: int, nonce: bytes) -> EapKeys:
    function = derive.aka_reauthentication_keys if method is AkaMethod.AKA else derive.aka_prime_reauthentication_keys
    return function(keys, identity, counter, nonce)


def _mac(packet: Packet, keys: EapKeys, extra: bytes) -> bytes:
    return hmac.digest(keys.k_aut, packet.encode() + extra, _HASH[packet.type])[:16]

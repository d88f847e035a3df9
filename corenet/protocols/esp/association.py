"""One direction of a child SA: AES-CBC with an HMAC (RFC 3602, RFC 2404, RFC 4868), or AES-GCM (RFC 4106)."""

import hmac
import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import ciphers
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from corenet.protocols.esp.replay_window import ReplayWindow
from corenet.protocols.ikev2.numbers import IkeError
from corenet.protocols.ikev2.suites import Cipher, Hash
from corenet.protocols.ip.packet import Malformed, Packet, decode

SPI_SIZE, LAST_SEQUENCE = 4, 0xFFFFFFFF

_HEADER, _BLOCK, _GCM_IV, _SALT = 8, 16, 8, 4
_NEXT_HEADER, _DUMMY = {4: 4, 6: 41}, 59
_WIRESHARK_NAMES = {
    "sha1": "HMAC-SHA-1-96 [RFC2404]",
    "sha256": "HMAC-SHA-256-128 [RFC4868]",
    "sha384": "HMAC-SHA-384-192 [RFC4868]",
    "sha512": "HMAC-SHA-512-256 [RFC4868]",
}


class EspError(IkeError):
    """An ESP packet is dropped."""


class Replayed(EspError):
    """Its sequence number has been seen, or is too old to tell."""


class OutsideSelectors(EspError):
    """The packet inside it is not one that the SA was agreed for."""


class OnLink(OutsideSelectors):
    """It is IPv6 of link scope, such as a Router Advertisement, which a tunnel does without (RFC 7296 3.15.3)."""


class TransitError(OutsideSelectors):
    """It is an ICMP error about a packet that fits the selectors, which the sender may put there (RFC 4301 6.2)."""


def sequence_of(wire: bytes) -> int:
    return int.from_bytes(wire[SPI_SIZE:_HEADER])


def new_spi() -> bytes:
    """A random SPI that is neither reserved nor like the non-ESP marker (RFC 4303 2.1)."""
    return (int.from_bytes(os.urandom(SPI_SIZE)) | 1 << 31).to_bytes(SPI_SIZE)


class Association:
    """The keys and the sequence numbers of one direction. The sender seals, and the receiver opens."""

    def __init__(self, spi: bytes, cipher: Cipher, integrity: Hash | None, material: bytes) -> None:
        """`material` is the encryption key, and then GCM's salt or the integrity key."""
        self.spi, self.integrity, self.sequence, self.window = spi, integrity, 0, ReplayWindow()
        self._encryption_key, self._integrity_key = material[: cipher.key_size], material[cipher.key_size :]

    def seal(self, packet: Packet) -> bytes:
        """Raises EspError when the sequence numbers are used up."""
        if self.sequence >= LAST_SEQUENCE:
            raise EspError("the SA has no sequence number left", "RFC 4303 3.3.3")
        self.sequence += 1
        padding = -(len(packet.wire) + 2) % (_BLOCK if self.integrity else 4)
        plain = packet.wire + bytes([*range(1, padding + 1), padding, _NEXT_HEADER[packet.version]])
        return self.encrypt(self.spi + self.sequence.to_bytes(4), plain)

    def open(self, wire: bytes) -> Packet | None:
        """The packet inside, or None for a dummy (RFC 4303 2.6). Raises EspError."""
        if not self.window.admits(sequence := sequence_of(wire)):
            raise Replayed(f"sequence number {sequence} is used up", "RFC 4303 3.4.3")
        plain = self.decrypt(wire)
        self.window.add(sequence)
        if len(plain) < 2 or len(plain) % 4 or plain[-2] > len(plain) - 2:
            raise EspError("its trailer is cut short, or does not end on a multiple of 4 octets", "RFC 4303 2.4")
        end, next_header = len(plain) - 2 - plain[-2], plain[-1]
        if plain[end:-2] != bytes(range(1, plain[-2] + 1)):
            raise EspError("its padding is not 1, 2, 3 and so on", "RFC 4303 2.4")
        if next_header == _DUMMY:
            return None
        try:
            packet = decode(plain[:end])  # which leaves out any padding for traffic flow confidentiality
        except Malformed as error:
            raise EspError(f"it holds no IP packet: {error}", "RFC 4303 3.1.2") from None
        if next_header != _NEXT_HEADER[packet.version]:
            raise EspError(f"its Next Header is {next_header}, and it holds IPv{packet.version}", "RFC 4303 2.6")
        return packet

    def encrypt(self, header: bytes, plain: bytes) -> bytes:
        if self.integrity is None:
            iv = header[SPI_SIZE:].rjust(_GCM_IV, b"\0")  # it must never repeat (RFC 4106 3.1)
            return header + iv + self._gcm().encrypt(self._encryption_key[-_SALT:] + iv, plain, header)
        iv = os.urandom(_BLOCK)
        return self.with_icv(header + iv + self._cbc(iv).encryptor().update(plain))

    def decrypt(self, wire: bytes) -> bytes:
        """Verifies the ICV, and returns the payload with its trailer. Raises EspError."""
        try:
            if self.integrity is None:
                nonce = self._encryption_key[-_SALT:] + wire[_HEADER : _HEADER + _GCM_IV]
                return self._gcm().decrypt(nonce, wire[_HEADER + _GCM_IV :], wire[:_HEADER])
            covered = wire[: -self.integrity.checksum_size]
            if not hmac.compare_digest(self.with_icv(covered), wire):
                raise InvalidTag
            decryptor = self._cbc(covered[_HEADER : _HEADER + _BLOCK]).decryptor()
            return decryptor.update(covered[_HEADER + _BLOCK :]) + decryptor.finalize()
        except InvalidTag:
            raise EspError("its ICV does not verify", "RFC 4303 3.4.4") from None
        except ValueError:
            raise EspError(f"its {len(wire)} octets do not fit the cipher", "RFC 4303 2.4") from None

    def with_icv(self, covered: bytes) -> bytes:
        assert self.integrity is not None
        return covered + self.integrity.mac(self._integrity_key, covered)[: self.integrity.checksum_size]

    def for_wireshark(self, version: int) -> str:
        """The keys as a line of Wireshark's file esp_sa. `version` is that of the outer IP header."""
        cipher = "AES-CBC [RFC3602]" if self.integrity else "AES-GCM with 16 octet ICV [RFC4106]"
        integrity = (_WIRESHARK_NAMES[self.integrity.name], f"0x{self._integrity_key.hex()}") if self.integrity else ()
        keys = (cipher, f"0x{self._encryption_key.hex()}", *(integrity or ("NULL", "")))
        return ",".join(f'"{value}"' for value in (f"IPv{version}", "*", "*", f"0x{self.spi.hex()}", *keys))

    def _gcm(self) -> AESGCM:
        return AESGCM(self._encryption_key[:-_SALT])

    def _cbc(self, iv: bytes) -> ciphers.Cipher[ciphers.modes.CBC]:
        return ciphers.Cipher(ciphers.algorithms.AES(self._encryption_key), ciphers.modes.CBC(iv))

"""The keys of an IKE SA (RFC 7296 2.13 and 2.14)."""

from dataclasses import dataclass
from typing import NamedTuple

from corenet.protocols.ikev2.suites import Hash, Suite

# As Wireshark's table spells them.
_INTEGRITY_NAMES = {
    None: "NONE [RFC4306]",
    "sha1": "HMAC_SHA1_96 [RFC2404]",
    "sha256": "HMAC_SHA2_256_128 [RFC4868]",
    "sha384": "HMAC_SHA2_384_192 [RFC4868]",
    "sha512": "HMAC_SHA2_512_256 [RFC4868]",
}


class SideKeys(NamedTuple):
    """SK_a, SK_e and SK_p of the initiator or of the responder."""

    integrity: bytes
    encryption: bytes
    identity: bytes  # SK_p


@dataclass(frozen=True, repr=False)
class Keys:
    suite: Suite
    spis: tuple[bytes, bytes]
    initiator: SideKeys
    responder: SideKeys
    derivation: bytes  # SK_d

    @classmethod
    def derive(
        cls, suite: Suite, secret: bytes, nonces: bytes, spis: tuple[bytes, bytes], old: "Keys | None" = None
    ) -> "Keys":
        """The keys of a new IKE SA, or of one that replaces `old` (RFC 7296 2.18)."""
        seed = old.suite.prf.mac(old.derivation, secret + nonces) if old else suite.prf.mac(nonces, secret)
        prf, integrity, encryption = suite.prf, suite.integrity.size if suite.integrity else 0, suite.cipher.key_size
        sizes = (prf.size, integrity, integrity, encryption, encryption, prf.size, prf.size)
        stream, parts = _expand(prf, seed, nonces + b"".join(spis), sum(sizes)), []
        for size in sizes:
            parts.append(stream[:size])
            stream = stream[size:]
        return cls(suite, spis, SideKeys(*parts[1::2]), SideKeys(*parts[2::2]), parts[0])

    def child_material(self, seed: bytes, size: int) -> bytes:
        """KEYMAT (RFC 7296 2.17)."""
        return _expand(self.suite.prf, self.derivation, seed, size)[:size]

    def of(self, is_initiator: bool) -> SideKeys:
        return self.initiator if is_initiator else self.responder

    def for_wireshark(self) -> str:
        """The keys as a line of Wireshark's file ikev2_decryption_table."""
        cipher, integrity, sides = self.suite.cipher, self.suite.integrity, (self.initiator, self.responder)
        mode = "AES-GCM-{} with 16 octet ICV [RFC5282]" if cipher.is_aead else "AES-CBC-{} [RFC3602]"
        return ",".join(
            [
                *(spi.hex() for spi in self.spis),
                *(side.encryption.hex() for side in sides),
                f'"{mode.format(cipher.key_bits)}"',
                *(side.integrity.hex() for side in sides),
                f'"{_INTEGRITY_NAMES[integrity.name if integrity else None]}"',
            ]
        )


def _expand(prf: Hash, key: bytes, seed: bytes, size: int) -> bytes:
    stream = block = b""
    while len(stream) < size:
        block = prf.mac(key, block + seed + bytes([1 + len(stream) // prf.size]))
        stream += block
    return stream

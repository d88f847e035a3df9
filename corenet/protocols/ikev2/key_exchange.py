"""Diffie-Hellman groups 2, 14, 19 and 31 (RFC 7296 B.2, RFC 3526 3, RFC 5903, RFC 8031)."""

import secrets

from cryptography.hazmat.primitives.asymmetric import ec, x25519
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from corenet.protocols.ikev2.numbers import IkeError
from corenet.protocols.ikev2.payloads import KeyShare

GROUPS = (14, 19, 31, 2)

_PRIME_1024 = int(
    "FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A08798E3404DD"
    "EF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B0BFF5CB6F406B7ED"
    "EE386BFB5A899FA5AE9F24117C4B1FE649286651ECE65381FFFFFFFFFFFFFFFF",
    16,
)
_PRIME_2048 = int(
    "FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A08798E3404DD"
    "EF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B0BFF5CB6F406B7ED"
    "EE386BFB5A899FA5AE9F24117C4B1FE649286651ECE45B3DC2007CB8A163BF0598DA48361C55D39A69163FA8FD24CF5F"
    "83655D23DCA3AD961C62F356208552BB9ED529077096966D670C354E4ABC9804F1746C08CA18217C32905E462E36CE3B"
    "E39E772C180E86039B2783A2EC07A28FB5C55DF06F4C52C9DE2BCBF6955817183995497CEA956AE515D2261898FA0510"
    "15728E5A8AACAA68FFFFFFFFFFFFFFFF",
    16,
)
_PRIMES = {2: _PRIME_1024, 14: _PRIME_2048}  # cryptography is dropping these groups, so they are done with pow()
_EXPONENT_BITS = 320
_UNCOMPRESSED = b"\x04"


class KeyExchange:
    """One side's ephemeral Diffie-Hellman key. `share` is its KE payload."""

    def __init__(self, group: int) -> None:
        self._key: int | ec.EllipticCurvePrivateKey | x25519.X25519PrivateKey
        if prime := _PRIMES.get(group):
            self._key = secrets.randbits(_EXPONENT_BITS) | 1 << _EXPONENT_BITS
            public = pow(2, self._key, prime).to_bytes(prime.bit_length() // 8)
        elif group == 19:
            self._key = ec.generate_private_key(ec.SECP256R1())
            public = self._key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)[1:]
        else:
            self._key = x25519.X25519PrivateKey.generate()
            public = self._key.public_key().public_bytes_raw()
        self.share = KeyShare(group, public)

    def secret_with(self, other: KeyShare) -> bytes:
        """The shared secret, given the other side's KE payload. Raises IkeError."""
        key, group, size = self._key, self.share.kind, len(self.share.data)
        try:
            if (other.kind, len(other.data)) != (group, size):
                raise ValueError
            if isinstance(key, x25519.X25519PrivateKey):
                return key.exchange(x25519.X25519PublicKey.from_public_bytes(other.data))
            if isinstance(key, ec.EllipticCurvePrivateKey):
                point = ec.EllipticCurvePublicKey.from_encoded_point(key.curve, _UNCOMPRESSED + other.data)
                return key.exchange(ec.ECDH(), point)
            if not 1 < (value := int.from_bytes(other.data)) < _PRIMES[group] - 1:  # RFC 6989 2.1
                raise ValueError
            return pow(value, key, _PRIMES[group]).to_bytes(size)
        except ValueError:
            raise IkeError(f"the KE payload is no public value of group {group}", "RFC 7296 3.4") from None

"""The keys of EAP-AKA (RFC 4187 7), of EAP-AKA' (RFC 9048 3.3) and of TS 33.402 annex A."""

import hashlib
import hmac
from typing import NamedTuple

from corenet.crypto import fips186


class EapKeys(NamedTuple):
    k_encr: bytes
    k_aut: bytes
    k_re: bytes  # what fast re-authentication starts from; in EAP-AKA that is MK
    msk: bytes
    emsk: bytes


def kdf(key: bytes, function_code: int, *parameters: bytes) -> bytes:
    """The generic key derivation function (TS 33.220 B.2)."""
    text = bytes([function_code]) + b"".join(part + len(part).to_bytes(2) for part in parameters)
    return hmac.digest(key, text, "sha256")


def ck_ik_prime(ck: bytes, ik: bytes, network_name: bytes, autn: bytes) -> tuple[bytes, bytes]:
    """CK' and IK' (TS 33.402 A.2)."""
    output = kdf(ck + ik, 0x20, network_name, autn[:6])
    return output[:16], output[16:]


def emergency_msk(imei: bytes) -> bytes:
    """The MSK of an unauthenticated emergency call (TS 33.402 A.4).

    The clause's hex spelling of P0 lacks the hyphen, but its text and its length both have it.
    """
    return kdf(imei, 0x22, b"unauth-emer")


def expand_master_key(mk: bytes) -> EapKeys:
    stream = fips186.generate(mk, 160)
    return EapKeys(stream[:16], stream[16:32], mk, stream[32:96], stream[96:])


def aka_keys(identity: bytes, ck: bytes, ik: bytes) -> EapKeys:
    return expand_master_key(hashlib.sha1(identity + ik + ck).digest())


def aka_reauthentication_keys(keys: EapKeys, identity: bytes, counter: int, nonce: bytes) -> EapKeys:
    stream = fips186.generate(hashlib.sha1(identity + counter.to_bytes(2) + nonce + keys.k_re).digest(), 128)
    return keys._replace(msk=stream[:64], emsk=stream[64:])


def aka_prime_keys(identity: bytes, ck_prime: bytes, ik_prime: bytes) -> EapKeys:
    stream = _prf_prime(ik_prime + ck_prime, b"EAP-AKA'" + identity, 208)
    return EapKeys(stream[:16], stream[16:48], stream[48:80], stream[80:144], stream[144:])


def aka_prime_reauthentication_keys(keys: EapKeys, identity: bytes, counter: int, nonce: bytes) -> EapKeys:
    stream = _prf_prime(keys.k_re, b"EAP-AKA' re-auth" + identity + counter.to_bytes(2) + nonce, 128)
    return keys._replace(msk=stream[:64], emsk=stream[64:])


def _prf_prime(key: bytes, text: bytes, length: int) -> bytes:
    output = b""
    while len(output) < length:
        output += hmac.digest(key, output[-32:] + text + bytes([len(output) // 32 + 1]), "sha256")
    return output[:length]


def wlcp_key(emsk: bytes) -> bytes:
    """The key that protects WLCP (TS 33.402 A.3)."""
    return kdf(emsk, 0x21, b"wlcp-key")

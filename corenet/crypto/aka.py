"""Authentication vectors and resynchronisation tokens (TS 33.102 6.3), over any algorithm set."""

import hmac
from typing import NamedTuple, Protocol

AMF_SEPARATION_BIT = 0x8000  # TS 33.402 6.1
IND_BITS = 5  # SQN is SEQ (43 bits), then IND (TS 33.102 C.3.2)
SEQ_WINDOW = 1 << 28  # how far ahead of a USIM a SEQ may be: delta in TS 33.102 C.3.2
_RESYNCHRONISATION_AMF = bytes(2)  # TS 33.102 6.3.3


class Algorithm(Protocol):
    """The functions f1 to f5* of an algorithm set, such as Milenage or TUAK."""

    def f1(self, rand: bytes, sqn: bytes, amf: bytes) -> bytes: ...
    def f1_star(self, rand: bytes, sqn: bytes, amf: bytes) -> bytes: ...
    def f2345(self, rand: bytes) -> tuple[bytes, bytes, bytes, bytes]: ...
    def f5_star(self, rand: bytes) -> bytes: ...


class Vector(NamedTuple):
    """An authentication vector: the quintet of TS 33.102 6.3."""

    rand: bytes
    autn: bytes
    xres: bytes
    ck: bytes
    ik: bytes


def xor(left: bytes, right: bytes) -> bytes:
    return (int.from_bytes(left) ^ int.from_bytes(right)).to_bytes(len(left))


def make_vector(algorithm: Algorithm, rand: bytes, sqn: int, amf: int) -> Vector:
    sqn_octets, amf_octets = sqn.to_bytes(6), amf.to_bytes(2)
    xres, ck, ik, ak = algorithm.f2345(rand)
    autn = xor(sqn_octets, ak) + amf_octets + algorithm.f1(rand, sqn_octets, amf_octets)
    return Vector(rand, autn, xres, ck, ik)


def make_auts(algorithm: Algorithm, rand: bytes, sqn: int) -> bytes:
    sqn_octets = sqn.to_bytes(6)
    return xor(sqn_octets, algorithm.f5_star(rand)) + algorithm.f1_star(rand, sqn_octets, _RESYNCHRONISATION_AMF)


def sqn_in_auts(algorithm: Algorithm, rand: bytes, auts: bytes) -> int | None:
    """The USIM's SQN, or None if MAC-S does not verify."""
    sqn = int.from_bytes(xor(auts[:6], algorithm.f5_star(rand)))
    return sqn if hmac.compare_digest(make_auts(algorithm, rand, sqn), auts) else None

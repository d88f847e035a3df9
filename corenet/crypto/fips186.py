"""The key generator of EAP-AKA (RFC 4187 appendix A, after FIPS 186-2)."""

import struct

_WORDS = struct.Struct(">5I")
_INITIAL = (0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0)
_MASK = 0xFFFFFFFF


def _compress(block: bytes) -> bytes:
    """One SHA-1 compression of 20 octets and zeros. It has none of SHA-1's padding, so hashlib cannot do it."""
    words = [*_WORDS.unpack(block), *[0] * 11]
    for _ in range(64):
        word = words[-3] ^ words[-8] ^ words[-14] ^ words[-16]
        words.append((word << 1 | word >> 31) & _MASK)
    a, b, c, d, e = _INITIAL
    for index, word in enumerate(words):
        if index < 20:
            mixed = (d ^ b & (c ^ d)) + 0x5A827999
        elif index < 40:
            mixed = (b ^ c ^ d) + 0x6ED9EBA1
        elif index < 60:
            mixed = (b & c | d & (b | c)) + 0x8F1BBCDC
        else:
            mixed = (b ^ c ^ d) + 0xCA62C1D6
        a, b, c, d, e = ((a << 5 | a >> 27) + mixed + e + word) & _MASK, a, (b << 30 | b >> 2) & _MASK, c, d
    return _WORDS.pack(*[(start + end) & _MASK for start, end in zip(_INITIAL, (a, b, c, d, e), strict=True)])


def generate(seed: bytes, length: int) -> bytes:
    state, output = int.from_bytes(seed), b""
    while len(output) < length:
        block = _compress(state.to_bytes(20))
        state = (1 + state + int.from_bytes(block)) % (1 << 160)
        output += block
    return output[:length]

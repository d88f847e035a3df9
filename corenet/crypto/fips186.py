"""The key generator of EAP-AKA (RFC 4187 appendix A, after FIPS 186-2)."""

from corenet.crypto.sha1 import fastest_compress

_MASK = (1 << 160) - 1
_ZEROS = bytes(44)


def generate(seed: bytes, length: int) -> bytes:
    compress, state, output = fastest_compress(), int.from_bytes(seed), b""
    for _ in range(0, length, 20):
        block = compress(state.to_bytes(20) + _ZEROS)
        state = 1 + state + int.from_bytes(block) & _MASK
        output += block
    return output[:length]

"""SHA-1's compression function alone. It has none of SHA-1's padding, so hashlib cannot do it.

Calling libcrypto's saves half of an attach's instructions. tests/crypto/test_sha1.py holds both ways to hashlib.
"""

import struct
from collections.abc import Callable
from functools import cache

_WORDS, _NATIVE_WORDS = struct.Struct(">5I"), struct.Struct("=5I")
_INITIAL = (0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0)
_MASK = 0xFFFFFFFF
_CONTEXT_SIZE = 96  # OpenSSL's SHA_CTX, which starts with the five words

Compress = Callable[[bytes], bytes]  # one block of 64 octets, from the initial state


def compress_in_python(block: bytes) -> bytes:
    words = list(struct.unpack(">16I", block))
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


@cache
def fastest_compress() -> Compress:
    """The compression function of hashlib's libcrypto if it can be reached and is right; else the one in Python."""
    try:
        import _hashlib
        import ctypes

        transform = ctypes.PyDLL(_hashlib.__file__).SHA1_Transform
    except (ImportError, AttributeError, OSError):
        return compress_in_python
    transform.restype = None
    new_context, initial = (ctypes.c_char * _CONTEXT_SIZE).from_buffer_copy, _NATIVE_WORDS.pack(*_INITIAL)
    start = initial.ljust(_CONTEXT_SIZE, b"\0")

    def compress(block: bytes) -> bytes:
        context = new_context(start)
        transform(context, block.ljust(64, b"\0"))
        return _WORDS.pack(*_NATIVE_WORDS.unpack_from(context))

    sample = bytes(range(64))
    return compress if compress(sample) == compress_in_python(sample) else compress_in_python

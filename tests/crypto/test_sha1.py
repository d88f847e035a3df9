"""SHA-1's compression function, from libcrypto and in Python."""

import hashlib
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corenet.crypto import sha1


@pytest.mark.parametrize("compress", [sha1.compress_in_python, sha1.fastest_compress()])
@given(text=st.binary(max_size=55))
def test_with_its_padding_the_compression_is_sha1(compress, text):
    assert compress((text + b"\x80").ljust(56, b"\0") + struct.pack(">Q", 8 * len(text))) == hashlib.sha1(text).digest()


def test_without_libcrypto_python_does_it(monkeypatch):
    monkeypatch.setattr("ctypes.PyDLL", lambda file: object())
    assert sha1.fastest_compress.__wrapped__() is sha1.compress_in_python

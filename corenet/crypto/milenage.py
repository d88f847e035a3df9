"""The Milenage algorithm set (TS 35.206 4.1)."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

_MASK = (1 << 128) - 1
_THRICE = 1 << 256 | 1 << 128 | 1


def _rotate(block: int, bits: int) -> int:
    return (block << bits | block >> (128 - bits)) & _MASK


class Milenage:
    def __init__(self, k: bytes, *, op: bytes | None = None, opc: bytes | None = None) -> None:
        self._aes = Cipher(algorithms.AES(k), modes.ECB()).encryptor()
        self._last = b"", 0
        if opc is not None:
            self._opc = int.from_bytes(opc)
        elif op is not None:
            self._opc = self._encrypt(int.from_bytes(op)) ^ int.from_bytes(op)
        else:
            raise ValueError("Milenage needs OP or OPc")

    @property
    def opc(self) -> bytes:
        return self._opc.to_bytes(16)

    def f1(self, rand: bytes, sqn: bytes, amf: bytes) -> bytes:
        return self._out1(rand, sqn, amf)[:8]

    def f1_star(self, rand: bytes, sqn: bytes, amf: bytes) -> bytes:
        return self._out1(rand, sqn, amf)[8:]

    def f2345(self, rand: bytes) -> tuple[bytes, bytes, bytes, bytes]:
        """RES, CK, IK and AK."""
        block = self._temp(rand) ^ self._opc
        blocks = (block ^ 1) << 256 | (_rotate(block, 32) ^ 2) << 128 | _rotate(block, 64) ^ 4
        out = (int.from_bytes(self._aes.update(blocks.to_bytes(48))) ^ self._opc * _THRICE).to_bytes(48)  # OUT2 to OUT4
        return out[8:16], out[16:32], out[32:], out[:6]

    def f5_star(self, rand: bytes) -> bytes:
        return (self._encrypt(_rotate(self._temp(rand) ^ self._opc, 96) ^ 8) ^ self._opc).to_bytes(16)[:6]

    def _encrypt(self, block: int) -> int:
        return int.from_bytes(self._aes.update(block.to_bytes(16)))

    def _temp(self, rand: bytes) -> int:
        """TEMP, with which every function starts. That of the last RAND is cached."""
        if rand != self._last[0]:
            self._last = rand, self._encrypt(int.from_bytes(rand) ^ self._opc)
        return self._last[1]

    def _out1(self, rand: bytes, sqn: bytes, amf: bytes) -> bytes:
        in1 = int.from_bytes((sqn + amf) * 2)
        return (self._encrypt(self._temp(rand) ^ _rotate(in1 ^ self._opc, 64)) ^ self._opc).to_bytes(16)

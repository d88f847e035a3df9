"""The Milenage algorithm set (TS 35.206 4.1)."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

_MASK = (1 << 128) - 1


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
        temp = self._temp(rand)
        out2 = self._out(temp, 0, 1)
        return out2[8:], self._out(temp, 32, 2), self._out(temp, 64, 4), out2[:6]

    def f5_star(self, rand: bytes) -> bytes:
        return self._out(self._temp(rand), 96, 8)[:6]

    def _encrypt(self, block: int) -> int:
        return int.from_bytes(self._aes.update(block.to_bytes(16)))

    def _temp(self, rand: bytes) -> int:
        """Every function starts with it, for the same RAND."""
        if rand != self._last[0]:
            self._last = rand, self._encrypt(int.from_bytes(rand) ^ self._opc)
        return self._last[1]

    def _out1(self, rand: bytes, sqn: bytes, amf: bytes) -> bytes:
        in1 = int.from_bytes((sqn + amf) * 2)
        return (self._encrypt(self._temp(rand) ^ _rotate(in1 ^ self._opc, 64)) ^ self._opc).to_bytes(16)

    def _out(self, temp: int, rotation: int, constant: int) -> bytes:
        return (self._encrypt(_rotate(temp ^ self._opc, rotation) ^ constant) ^ self._opc).to_bytes(16)

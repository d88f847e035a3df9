"""The TUAK algorithm set (TS 35.231 6)."""

import struct

_MASK = (1 << 64) - 1
_LANES = struct.Struct("<25Q")
_SIZE_BITS = {32: 0x00, 64: 0x08, 128: 0x10, 256: 0x20}  # of INSTANCE, for the length of MAC or RES


def _rotate(lane: int, bits: int) -> int:
    return (lane << bits | lane >> (64 - bits)) & _MASK


def _keccak_f1600(state: bytes) -> bytes:
    """The bare permutation (FIPS 202 3.3), which hashlib does not offer and TUAK may repeat."""
    lanes = list(_LANES.unpack(state))
    shift_register = 1
    for _ in range(24):
        parity = [lanes[x] ^ lanes[x + 5] ^ lanes[x + 10] ^ lanes[x + 15] ^ lanes[x + 20] for x in range(5)]
        theta = [parity[x - 1] ^ _rotate(parity[(x + 1) % 5], 1) for x in range(5)]
        lanes = [lane ^ theta[index % 5] for index, lane in enumerate(lanes)]
        x, y, moving = 1, 0, lanes[1]
        for step in range(24):
            x, y = y, (2 * x + 3 * y) % 5
            moving, lanes[x + 5 * y] = lanes[x + 5 * y], _rotate(moving, (step + 1) * (step + 2) // 2 % 64)
        lanes = [
            lanes[row + x] ^ (~lanes[row + (x + 1) % 5] & lanes[row + (x + 2) % 5])
            for row in range(0, 25, 5)
            for x in range(5)
        ]
        for bit in range(7):
            lanes[0] ^= (shift_register & 1) << ((1 << bit) - 1)
            shift_register = (shift_register << 1 ^ (shift_register >> 7) * 0x71) & 0xFF
    return _LANES.pack(*lanes)


def _field(state: bytes, offset: int, bits: int) -> bytes:
    return state[offset : offset + bits // 8][::-1]


class Tuak:
    def __init__(
        self,
        k: bytes,
        *,
        top: bytes | None = None,
        topc: bytes | None = None,
        iterations: int = 1,
        res_bits: int = 64,
        mac_bits: int = 64,
        ck_bits: int = 128,
        ik_bits: int = 128,
    ) -> None:
        self._k = k
        self._iterations = iterations
        self._res_bits, self._mac_bits, self._ck_bits, self._ik_bits = res_bits, mac_bits, ck_bits, ik_bits
        if topc is not None:
            self.topc = topc
        elif top is not None:
            self.topc = _field(self._permute(top, 0x00), 0, 256)
        else:
            raise ValueError("TUAK needs TOP or TOPc")

    def f1(self, rand: bytes, sqn: bytes, amf: bytes) -> bytes:
        return self._mac(0x00, rand, sqn, amf)

    def f1_star(self, rand: bytes, sqn: bytes, amf: bytes) -> bytes:
        return self._mac(0x80, rand, sqn, amf)

    def f2345(self, rand: bytes) -> tuple[bytes, bytes, bytes, bytes]:
        """RES, CK, IK and AK."""
        instance = 0x40 | _SIZE_BITS[self._res_bits] | (self._ck_bits == 256) << 2 | (self._ik_bits == 256) << 1
        state = self._permute(self.topc, instance, rand)
        return (
            _field(state, 0, self._res_bits),
            _field(state, 32, self._ck_bits),
            _field(state, 64, self._ik_bits),
            _field(state, 96, 48),
        )

    def f5_star(self, rand: bytes) -> bytes:
        return _field(self._permute(self.topc, 0xC0, rand), 96, 48)

    def _mac(self, function: int, rand: bytes, sqn: bytes, amf: bytes) -> bytes:
        state = self._permute(self.topc, function | _SIZE_BITS[self._mac_bits], rand, amf, sqn)
        return _field(state, 0, self._mac_bits)

    def _permute(
        self, top: bytes, instance: int, rand: bytes = bytes(16), amf: bytes = bytes(2), sqn: bytes = bytes(6)
    ) -> bytes:
        fields = (top, bytes([instance | (len(self._k) == 32)]), b"TUAK1.0", rand, amf, sqn, self._k)
        state = b"".join(field[::-1] for field in fields).ljust(96, b"\0") + b"\x1f" + bytes(38) + b"\x80" + bytes(64)
        for _ in range(self._iterations):
            state = _keccak_f1600(state)
        return state

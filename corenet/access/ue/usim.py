"""A software USIM (TS 33.102 6.3.3)."""

import hmac
from dataclasses import dataclass, field

from corenet.crypto.aka import IND_BITS, SEQ_WINDOW, Algorithm, make_auts, xor
from corenet.crypto.milenage import Milenage
from corenet.profile import Profile

# TS 35.208 test set 1, as in the default profile.
_LAB_K = bytes.fromhex("465b5ce8b199b49faa5f0a2ee238a6bc")
_LAB_OPC = bytes.fromhex("cd63cb71954a9f4e48a5994e37a02baf")


class MacFailure(Exception):
    """The network does not hold this USIM's key."""


class SynchronisationFailure(Exception):
    """The network's SQN is out of range. `auts` lets it resynchronise."""

    def __init__(self, auts: bytes) -> None:
        self.auts = auts


@dataclass
class Usim:
    imsi: str
    algorithm: Algorithm = field(default_factory=lambda: Milenage(_LAB_K, opc=_LAB_OPC), repr=False)
    sqn: int = 0  # the highest accepted

    @classmethod
    def of(cls, profile: Profile, imsi: str) -> "Usim":
        """A USIM with the keys and the SQN of the profile's subscriber, or with the lab's keys if there is none."""
        known = profile.subscriber_index.find(imsi)
        return cls(imsi, known.algorithm(), known.sqn) if known else cls(imsi)

    def authenticate(self, rand: bytes, autn: bytes) -> tuple[bytes, bytes, bytes]:
        """Verifies AUTN, and returns RES, CK and IK. Raises MacFailure and SynchronisationFailure."""
        res, ck, ik, ak = self.algorithm.f2345(rand)
        sqn = xor(autn[:6], ak)
        if not hmac.compare_digest(self.algorithm.f1(rand, sqn, autn[6:8]), autn[8:]):
            raise MacFailure
        if not 0 < (int.from_bytes(sqn) >> IND_BITS) - (self.sqn >> IND_BITS) <= SEQ_WINDOW:
            raise SynchronisationFailure(make_auts(self.algorithm, rand, self.sqn))
        self.sqn = int.from_bytes(sqn)
        return res, ck, ik

"""The store, in memory."""

from corenet.crypto.aka import IND_BITS, SEQ_WINDOW
from corenet.identity import is_imsi
from corenet.policy.equipment import equipment_status
from corenet.profile import Profile
from corenet.profile.equipment import Status
from corenet.profile.subscribers import Subscriber
from corenet.tables import RecentTable

_SEQ_MODULUS = 1 << 48 - IND_BITS
_IND_MASK = (1 << IND_BITS) - 1
_REMEMBERED_SQNS = 2_000_000  # a forgotten one costs its USIM one resynchronisation


class Store:
    """A procedure reads `profile` once and keeps what it got, so a switch never shows half-way."""

    def __init__(self, profile: Profile, restart_counter: int) -> None:
        self.profile = profile
        self.restart_counter = restart_counter
        self._last_seq: RecentTable[str, int] = RecentTable(float, _REMEMBERED_SQNS)

    def subscriber(self, profile: Profile, imsi: str) -> Subscriber | None:
        return profile.subscriber_index.find(imsi) if is_imsi(imsi) else None

    def equipment_status(self, profile: Profile, imei: str, imsi: str | None) -> tuple[Status, str]:
        return equipment_status(profile.equipment, imei, imsi)

    def next_sqn(self, imsi: str, subscriber: Subscriber) -> int:
        """SEQ rises by one. IND stays as provisioned, since one HSS needs one slot (TS 33.102 C.3.4)."""
        seq = (self._seq(imsi, subscriber) + 1) % _SEQ_MODULUS
        self._last_seq.put(imsi, seq)
        return seq << IND_BITS | subscriber.sqn & _IND_MASK

    def resynchronise(self, imsi: str, subscriber: Subscriber, usim_sqn: int) -> None:
        """TS 33.102 6.3.5: the counter is reset only if the USIM would refuse the next SQN."""
        usim_seq = usim_sqn >> IND_BITS
        if not 0 <= self._seq(imsi, subscriber) - usim_seq < SEQ_WINDOW:
            self._last_seq.put(imsi, usim_seq)

    def _seq(self, imsi: str, subscriber: Subscriber) -> int:
        seq = self._last_seq.get(imsi)
        return subscriber.sqn >> IND_BITS if seq is None else seq

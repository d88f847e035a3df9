"""The store, in memory."""

from collections.abc import Callable, Sequence

from corenet.crypto.aka import IND_BITS, SEQ_WINDOW
from corenet.identity import equipment_key, is_imsi
from corenet.limits import Limits
from corenet.policy.equipment import equipment_status, status_under
from corenet.profile import Profile
from corenet.profile.equipment import Status
from corenet.profile.subscribers import Subscriber
from corenet.store.provisioning import Provisioning
from corenet.tables import BoundedTable

_SEQ_MODULUS = 1 << 48 - IND_BITS
_IND_MASK = (1 << IND_BITS) - 1
_REMEMBERED_SQNS = 2_000_000  # a forgotten one costs its USIM one resynchronisation


class Store:
    """A procedure reads `profile` once and keeps what it got, so a switch never shows half-way."""

    def __init__(self, profile: Profile, restart_counter: int, limits: Limits) -> None:
        self._starting_profile, self._limits = profile, limits
        self.provisioning = Provisioning(limits)
        self.profile = profile
        self.on_switch: Callable[[], None] = lambda: None
        # Told of the single IMSIs and the ranges that provisioning has changed.
        self.on_change: Callable[[Sequence[str], Sequence[Subscriber]], None] = lambda imsis, ranges: None
        self.restart_counter = restart_counter
        self._last_seq: BoundedTable[str, int] = BoundedTable(_REMEMBERED_SQNS)

    def switch(self, profile: Profile) -> None:
        self.profile = profile
        self.on_switch()

    def subscriber(self, profile: Profile, imsi: str) -> Subscriber | None:
        return self.provisioning.subscriber(profile, imsi) if is_imsi(imsi) else None

    def equipment_status(self, profile: Profile, imei: str, imsi: str | None) -> tuple[Status, str]:
        rule = self.provisioning.equipment.get(equipment_key(imei))
        return status_under(rule, imsi) if rule else equipment_status(profile.equipment, imei, imsi)

    def provision(self, entries: Sequence[Subscriber]) -> None:
        """An entry that gives `sqn` sets the counter. Raises as `Provisioning.add` does."""
        self.provisioning.add(self.profile, entries)
        for entry in entries:
            if "sqn" in entry.model_fields_set:
                self._last_seq.pop(entry.imsi, None)
        self.on_change([entry.imsi for entry in entries if entry.count == 1], [e for e in entries if e.count > 1])

    def delete_subscriber(self, imsi: str) -> None:
        self.provisioning.delete(self.profile, imsi)
        self.on_change([imsi], [])

    def reset(self) -> None:
        """The SQNs stay, as they do in the SIMs."""
        self.profile, self.provisioning = self._starting_profile, Provisioning(self._limits)

    def last_sqn(self, imsi: str, subscriber: Subscriber) -> int:
        return self._seq(imsi, subscriber) << IND_BITS | subscriber.sqn & _IND_MASK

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

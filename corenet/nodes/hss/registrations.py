"""Which AAA server serves each user, and which PGWs (TS 29.273 8.1.2.1.2 and 8.1.2.2.2.2)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from corenet.protocols.diameter.epc import PgwInUse
from corenet.protocols.diameter.features import SWX_EMERGENCY_CONTINUITY, SWX_PCSCF_RESTORATION
from corenet.protocols.diameter.message import AvpValues
from corenet.runtime.limits import Limits
from corenet.runtime.tables import BoundedTable, RecentTable, one_copy, popping
from corenet.transport.diameter import Origin

FEATURES = SWX_PCSCF_RESTORATION | SWX_EMERGENCY_CONTINUITY

_MOST_PGWS = 80  # of one user: the wildcard covers any number of APNs


class Pgws(NamedTuple):
    """The PGWs in use for one user."""

    by_apn: tuple[PgwInUse, ...] = ()
    emergency: AvpValues | None = None  # tied to no APN (TS 23.402 7.2.5)

    def with_pgw(self, new: PgwInUse) -> "Pgws":
        """A copy with `new` as the PGW of its APN. One without an identity removes the APN's."""
        others = [pgw for pgw in self.by_apn if pgw.apn != new.apn][1 - _MOST_PGWS :]
        return one_copy(Pgws((*others, new) if new.identity else tuple(others), self.emergency))


_NO_PGWS = Pgws()


@dataclass(slots=True)
class Registration:
    """The AAA server that serves a user, and the PGWs that are stored for the user."""

    origin: Origin  # the AAA server
    features: int = 0  # those that it has announced
    pgws: Pgws = _NO_PGWS

    @property
    def emergency_info(self) -> AvpValues | None:
        """The emergency PGW, if this AAA server may be told of it (TS 29.273 8.2.3.16)."""
        return self.pgws.emergency if self.features & SWX_EMERGENCY_CONTINUITY else None


class Registrations:
    """The users that AAA servers serve, by IMSI. A MAR assigns a user to its sender, and a SAR then registers it.

    `get`, `imsis` and `len` see only the registered.
    """

    def __init__(self, now: Callable[[], float], limits: Limits) -> None:
        self._registered: BoundedTable[str, Registration] = BoundedTable(2 * limits.sessions)
        # An assignment lapses, so that a server that never comes back does not hold the user for good.
        self._assigned: RecentTable[str, Registration] = RecentTable(now, limits.sessions, limits.assignment_time)
        self._last_pgws: BoundedTable[str, Pgws] = BoundedTable(limits.remembered_pgws)
        self.get = self._registered.get

    def __len__(self) -> int:
        return len(self._registered)

    def imsis(self) -> list[str]:
        return list(self._registered)

    def serving(self, imsi: str) -> Registration | None:
        """The user's entry, whether it is registered or only assigned."""
        return self._registered.get(imsi) or self._assigned.get(imsi)

    def assign(self, imsi: str, registration: Registration) -> None:
        if imsi not in self._registered:
            self._assigned.put(imsi, registration)

    def register(self, imsi: str, registration: Registration) -> None:
        if imsi not in self._registered:
            self._assigned.pop(imsi)
            registration.pgws = self._last_pgws.pop(imsi, _NO_PGWS)
            self._registered.put(imsi, registration)

    def remove(self, imsi: str) -> None:
        """Deregisters a user. Its PGWs are remembered, for a handover."""
        self._assigned.pop(imsi)
        if (registration := self._registered.pop(imsi, None)) and any(registration.pgws):
            self._last_pgws.put(imsi, registration.pgws)

    def drop_in_steps(self) -> Iterator[None]:
        yield from popping(self._registered)
        yield from popping(self._last_pgws)

    def clear(self) -> None:
        for table in (self._registered, self._assigned, self._last_pgws):
            table.clear()

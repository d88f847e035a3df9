"""A copy of the SEQs, for when Redis loses them."""

from collections.abc import Iterable

from corenet.limits import Limits
from corenet.store.backend import SEQ_BLOCK
from corenet.store.redis.connection import Connection
from corenet.tables import BoundedTable

_IN_A_STEP = 2_000


class KnownSeqs:
    """Each process notes what it issues, and reads the rest when it joins or another goes. Together they know all."""

    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection = connection
        self._seqs: BoundedTable[str, int] = BoundedTable(limits.remembered_sqns)
        self._others: set[str] = set()
        self.is_stale = False

    def note(self, imsi: str, seq: int) -> None:
        self._seqs.put(imsi, seq)

    def meet(self, processes: Iterable[str]) -> None:
        earlier, self._others = self._others, set(processes)
        self.is_stale |= not earlier <= self._others

    async def read(self) -> None:
        """Raises Unavailable, as `give_back` does. Joining again then reads them."""
        self.is_stale, cursor = False, None
        while cursor != "0":
            page = await self._connection.call("scan_seqs", cursor or "0", _IN_A_STEP)
            for imsi, seq in page["seqs"].items():
                self._seqs.put(imsi, max(seq, self._seqs.get(imsi, seq)))
            cursor = page["cursor"]

    async def give_back(self) -> None:
        known = list(self._seqs.items())
        for first in range(0, len(known), _IN_A_STEP):
            # Another process may have issued some more, and may not be back yet.
            seqs = {imsi: seq + SEQ_BLOCK for imsi, seq in known[first : first + _IN_A_STEP]}
            await self._connection.call("raise", seqs)

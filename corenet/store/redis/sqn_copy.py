"""A copy of the SEQs, for when Redis loses them."""

from collections.abc import Iterable

from corenet.runtime.limits import Limits
from corenet.runtime.tables import BoundedTable
from corenet.store.backend import SEQ_BLOCK
from corenet.store.redis.connection import Connection

_IN_A_STEP = 500


class SqnCopy:
    """This process's copy of the SEQ of each IMSI's SQN.

    Each process notes what it issues, and reads the rest when it joins or another goes. Together they know all.
    """

    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection = connection
        self._seqs: BoundedTable[str, int] = BoundedTable(limits.remembered_sqns)
        self._others: set[str] = set()
        self._gone: set[str] = set()  # since the last reading began
        self.has_noted = False

    @property
    def is_stale(self) -> bool:
        return bool(self._gone)

    @property
    def unread(self) -> list[str]:
        """The processes that may know SEQs which this one does not."""
        return [*self._others, *self._gone]

    def note(self, imsi: str, seq: int) -> None:
        self.has_noted = True
        self._seqs.put(imsi, seq)

    def meet(self, processes: Iterable[str]) -> None:
        earlier, self._others = self._others, set(processes)
        self._gone |= earlier - self._others

    async def read(self) -> None:
        """Reads every SEQ from Redis. Raises Unavailable, as `give_back` does."""
        gone, cursor = set(self._gone), None
        while cursor != "0":
            page = await self._connection.call("scan_seqs", cursor or "0")
            for imsi, seq in page["seqs"].items():
                self._seqs.put(imsi, max(seq, self._seqs.get(imsi, seq)))
            cursor = page["cursor"]
        self._gone -= gone

    async def give_back(self) -> None:
        imsis = list(self._seqs)
        while imsis:
            # A process that has died may have issued some more.
            floors = {imsi: [self._seqs[imsi] + SEQ_BLOCK] for imsi in imsis[-_IN_A_STEP:] if imsi in self._seqs}
            del imsis[-_IN_A_STEP:]
            await self._connection.call("raise", floors)

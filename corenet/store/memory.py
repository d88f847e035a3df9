"""The back end that keeps nothing beyond the process."""

from collections.abc import Callable, Mapping

from corenet.errors import StartupError
from corenet.runtime.limits import Limits
from corenet.runtime.tables import BoundedTable
from corenet.runtime.threads import in_slices
from corenet.store.backend import Apply, Backend, Contents, SeqFloor, is_acceptable
from corenet.store.records import Records

_IN_ITS_PROCESS = "a store in memory is only within its core; give --store sqlite:///FILE or redis://HOST"


class MemoryBackend(Backend):
    url, is_durable = "memory", False

    def __init__(self, limits: Limits) -> None:
        # A forgotten one costs its USIM one resynchronisation.
        self._seqs: BoundedTable[str, int] = BoundedTable(limits.remembered_sqns)

    async def open(self, apply: Apply, instance: str | None, address: str | None) -> None:
        self._apply = apply

    async def close(self) -> None:
        self._seqs.clear()

    async def write(self, changes: Records, seqs: Mapping[str, int]) -> None:
        async for some in in_slices(seqs.items()):
            for imsi, seq in some:
                self._seqs.put(imsi, seq)
        await self._apply(changes)

    async def last_seqs(self, starts: Mapping[str, int]) -> list[int]:
        return [self._seqs.get(imsi, start) for imsi, start in starts.items()]

    async def raise_seqs(self, floors: Mapping[str, SeqFloor]) -> None:
        for imsi, (seq, start) in floors.items():
            self._seqs.put(imsi, max(seq, self._seqs.get(imsi, start)))

    async def advance(self, imsi: str, start: int, count: int) -> int:
        self._seqs.put(imsi, seq := self._seqs.get(imsi, start) + count)
        return seq

    async def resynchronise(self, imsi: str, start: int, usim_seq: int) -> None:
        if not is_acceptable(self._seqs.get(imsi, start), usim_seq):
            self._seqs.put(imsi, usim_seq)

    async def read_all(self) -> Contents:
        raise StartupError(_IN_ITS_PROCESS)

    async def replace_all(self, merge: Callable[[Contents], Contents]) -> None:
        raise StartupError(_IN_ITS_PROCESS)

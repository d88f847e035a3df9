"""What every back end does. Of an SQN it keeps the SEQ (TS 33.102 C.3.2)."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from corenet.crypto.aka import IND_BITS, SEQ_WINDOW
from corenet.errors import Unavailable
from corenet.store.records import Records

SEQ_MODULUS = 1 << 48 - IND_BITS
SEQ_BLOCK = 256  # reserved for every IMSI beyond its stored SEQ, and skipped where what was issued may be lost

# One call at a time. The change shows all at once as the call ends, and not at all if it is cancelled.
Apply = Callable[[Records], Awaitable[None]]


class Unshared(Unavailable):
    """A change is stored and applied here, but another process still lacks it."""


class Outdated(Exception):
    """Another process has changed the store first. That change has been applied, and this one must be planned anew."""


class SeqFloor(NamedTuple):
    """The least that a subscriber's SEQ is to be from now on."""

    seq: int
    start: int  # where the counter stands if none is stored


@dataclass
class Contents:
    records: Records = field(default_factory=dict)
    seqs: dict[str, int] = field(default_factory=dict)  # the last one that may have been issued, by IMSI
    skip: int = 0  # any other IMSI may have been issued this many beyond its `sqn`


class ProcessGroup(Protocol):
    """The processes that share a store. Each holds keys, which the others see for as long as it lives."""

    name: str
    slot: int  # the lowest number from 0 that no other had
    others: Mapping[str, str | None]  # by name, the URL of its AAA server
    on_others: Callable[[], None]  # they have changed

    def hold(self, key: str, value: str = "") -> None:
        """Holds a key. It does not wait, and is made good after an outage, as is `drop`."""

    def drop(self, key: str) -> None: ...

    async def flush(self) -> None:
        """Waits until the others can see what was held and dropped. Raises Unavailable, as do the next two."""

    async def find(self, key: str) -> dict[str, str]:
        """The value of each other process that holds it."""

    async def claim(self, keys: Sequence[str]) -> int | None:
        """Holds the first that no other process holds, and returns its position."""


class Backend(ABC):
    """Where a store's contents last.

    `start` is the SEQ of a subscriber's `sqn`. While it is open, any method may raise Unavailable.
    """

    url: str  # without a password
    is_durable = True
    group: ProcessGroup | None = None

    @property
    def problem(self) -> str | None:
        return None

    @abstractmethod
    async def open(self, apply: Apply, instance: str | None, address: str | None) -> None:
        """Gives `apply` what is stored, and later each change. The rest is for a group. Raises StartupError."""

    @abstractmethod
    async def close(self) -> None:
        """Closes it, also after `open` has failed."""

    @abstractmethod
    async def write(self, changes: Records, seqs: Mapping[str, int]) -> None:
        """Stores all of a change or nothing, and applies it before it returns. Raises Outdated."""

    @abstractmethod
    async def last_seqs(self, starts: Mapping[str, int]) -> list[int]: ...

    @abstractmethod
    async def raise_seqs(self, floors: Mapping[str, SeqFloor]) -> None:
        """Stores the higher of each counter and its floor. It is given no more than a slice of an import."""

    @abstractmethod
    async def advance(self, imsi: str, start: int, count: int) -> int:
        """Takes `count` SEQs, and returns the last."""

    @abstractmethod
    async def resynchronise(self, imsi: str, start: int, usim_seq: int) -> None:
        """Sets the counter unless `is_acceptable`."""

    @abstractmethod
    async def read_all(self) -> Contents:
        """Reads everything, without being open, and also while a core uses the store. Raises StartupError."""

    @abstractmethod
    async def replace_all(self, merge: Callable[[Contents], Contents]) -> None:
        """Replaces everything, without being open, and only while no core uses the store. Raises StartupError."""


def is_acceptable(last_seq: int, usim_seq: int) -> bool:
    """Whether the USIM would take the next one, so that the counter need not be reset (TS 33.102 6.3.5)."""
    return 0 <= last_seq % SEQ_MODULUS - usim_seq < SEQ_WINDOW

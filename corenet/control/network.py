"""What the HTTP API needs of the core that it controls. `core.network` provides it."""

from collections.abc import Awaitable, Callable, Collection
from typing import Any, Protocol

from corenet.faults import Injector
from corenet.findings import Inspector
from corenet.journal import Address, Journal
from corenet.journal.vocabulary import Vocabulary
from corenet.nodes.hss import Hss
from corenet.nodes.pcrf import Pcrf
from corenet.nodes.pgw import Pgw
from corenet.nodes.session_directory import SessionDirectory
from corenet.store import Store
from corenet.transport.environment import Environment

PARTS = ("sessions", "journal", "findings", "faults", "profile", "subscribers", "equipment")  # of a reset


class Network(Protocol):
    """The running nodes and what they share."""

    environment: Environment
    addresses: dict[str, Address]  # by endpoint
    store: Store
    journal: Journal
    vocabulary: Vocabulary
    inspector: Inspector
    injector: Injector
    sessions: SessionDirectory
    # None where the node does not run.
    hss: Hss | None
    pcrf: Pcrf | None
    pgw: Pgw | None

    def runs(self, node: str) -> bool: ...
    def status(self) -> dict[str, Any]: ...
    def peers(self) -> list[dict[str, Any]]: ...
    async def restore_links(self) -> None: ...
    async def reset(self, parts: Collection[str], end_calls: Callable[[], Awaitable[None]] | None) -> None: ...

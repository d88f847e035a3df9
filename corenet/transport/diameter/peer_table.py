"""A node's connections (RFC 6733 2.6), their bound, and what they show of a peer's restart (8.16)."""

from collections.abc import Callable, Iterator

from corenet.runtime.tables import BoundedTable
from corenet.transport.diameter.peer import Peer, State

_REMEMBERED_STATE_IDS = 4_096


class PeerTable:
    """The open and opening connections, the oldest first."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._peers: dict[Peer, None] = {}
        self._state_ids: BoundedTable[str, int] = BoundedTable(_REMEMBERED_STATE_IDS)
        self.is_down = False
        # Each is told an Origin-Host in lower case.
        self.on_restart: Callable[[str], None] = lambda host: None
        self.on_lost: Callable[[str], None] = lambda host: None  # its last connection has closed

    def __len__(self) -> int:
        return len(self._peers)

    def __iter__(self) -> Iterator[Peer]:
        return iter(self._peers)

    def __reversed__(self) -> Iterator[Peer]:
        return reversed(self._peers)

    def admit(self, peer: Peer) -> str | None:
        """Takes a new connection in, or says why not. One that a node here has dialled always has a place."""
        if self.is_down:
            return "this node is down"
        if len(self) >= self._limit and not peer.is_dialled_here and not self._make_room(peer.channel.link.remote[0]):
            return f"this node already has {self._limit} connections"
        self._peers[peer] = None
        return None

    def remove(self, peer: Peer) -> None:
        self._peers.pop(peer, None)
        host = peer.channel.peer_identity
        if host and all(other.channel.peer_identity != host for other in self._peers):
            self.on_lost(host)

    def note_state_id(self, host: str, state_id: int | None) -> None:
        """Takes a peer's Origin-State-Id. A higher one means that it has lost its sessions. Zero tells nothing."""
        if state_id:
            last = self._state_ids.get(host)
            self._state_ids.put(host, state_id)
            if last is not None and state_id > last:
                self.on_restart(host)

    def _make_room(self, newcomer: str) -> bool:
        """Closes a connection of the address that has the most: neither silence nor a flood must lock others out."""
        by_address: dict[str, list[Peer]] = {}
        for peer in self._peers:
            if not peer.is_dialled_here:
                by_address.setdefault(peer.channel.link.remote[0], []).append(peer)
        crowds = sorted(by_address.values(), key=len, reverse=True)
        if silent := next((peer for crowd in crowds for peer in crowd if peer.state is State.WAITING), None):
            silent.close("it sent no CER, and its place was needed")
        elif crowds and len(crowds[0]) > len(by_address.get(newcomer, ())) + 1:
            crowds[0][-1].close("its address has the most connections, and its place was needed")
        else:
            return False
        return True

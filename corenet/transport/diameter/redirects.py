"""Connections to the hosts that redirect answers name (RFC 6733 6.1.8)."""

from collections.abc import Callable, Collection, Iterable

from corenet.protocols.diameter.message import Message
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.diameter.peer import Peer
from corenet.transport.environment import Environment
from corenet.transport.targets import Target

_MOST_CONNECTIONS = 16
_MOST_HOSTS_TRIED = 3


class Redirects:
    """Follows redirects. A connection is kept for the next one, but is not dialled again when it is lost."""

    def __init__(
        self, environment: Environment, peers: Iterable[Peer], dial_once: Callable[[Target, int], Dialler]
    ) -> None:
        self._environment, self._peers, self._dial_once = environment, peers, dial_once
        self._diallers: dict[tuple[Target, int], Dialler] = {}

    async def follow(self, answer: Message, source: Peer, asked: Collection[Peer] = ()) -> Peer | None:
        """The first Redirect-Host that can be reached and was not `asked`. What began under TLS stays under it."""
        needs_tls = source.channel.link.scheme == "tls"
        for uri in answer.all("Redirect-Host")[:_MOST_HOSTS_TRIED]:
            target = Target.from_diameter_uri(uri)
            peer = await self._reach(target, answer.application_id, needs_tls) if target else None
            if peer and peer not in asked:
                return peer
        return None

    async def stop(self) -> None:
        while self._diallers:
            await self._diallers.popitem()[1].stop()

    async def _reach(self, target: Target, application_id: int, needs_tls: bool) -> Peer | None:
        for peer in self._peers:
            is_secure_enough = peer.channel.link.scheme == "tls" or not (needs_tls or target.scheme == "tls")
            if peer.channel.peer_identity == target.host and peer.carries(application_id) and is_secure_enough:
                return peer
        if needs_tls and target.scheme != "tls":
            return None
        dialler = self._dialler_for(target, application_id)
        if not (await dialler.ensure() and dialler.peer):
            return None
        if not self._environment.allows_peer(dialler.peer.channel.peer_identity):
            dialler.abandon("a redirect named it, but it is not among diameter.allowed_peers")
            return None
        return dialler.peer

    def _dialler_for(self, target: Target, application_id: int) -> Dialler:
        dialler = self._diallers.pop((target, application_id), None)
        if len(self._diallers) >= _MOST_CONNECTIONS:
            self._diallers.pop(next(iter(self._diallers))).abandon("its place was needed for another redirect")
        if dialler is None or dialler.has_ended:
            dialler = self._dial_once(target, application_id)
        self._diallers[target, application_id] = dialler
        return dialler

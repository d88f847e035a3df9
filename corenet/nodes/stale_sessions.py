"""Ends the sessions of a Diameter client that has restarted, or has been gone for long (RFC 6733 8.16)."""

from collections.abc import Callable, Iterable
from functools import partial

from corenet.runtime.clock import Timer
from corenet.transport.diameter import DiameterNode, Origin

# A session's client, and a function that is given the reason and ends the session, if it is still there.
ClientSession = tuple[Origin, Callable[[str], object]]


class StaleSessions:
    """Watches a node's peers, and ends those of `sessions` whose client has restarted or stays away."""

    def __init__(self, diameter: DiameterNode, sessions: Callable[[], Iterable[ClientSession]]) -> None:
        self._diameter, self._sessions = diameter, sessions
        self._timers: dict[str, Timer] = {}
        diameter.peers.on_lost, diameter.peers.on_restart = self._on_lost, self._on_restart

    def reset(self) -> None:
        while self._timers:
            self._timers.popitem()[1].cancel()

    def _on_lost(self, identity: str) -> None:
        environment = self._diameter.environment
        if timer := self._timers.pop(identity, None):
            timer.cancel()
        if len(self._timers) >= environment.limits.gtp_peers:
            self._timers.pop(next(iter(self._timers))).cancel()  # any later sweep finds its sessions too
        self._timers[identity] = environment.clock.call_later(
            environment.limits.stale_session_time, self._sweep, identity
        )

    def _sweep(self, identity: str) -> None:
        del self._timers[identity]
        reason = f"its client has not been connected for {self._diameter.environment.limits.stale_session_time:g} s"
        self._end(
            reason, lambda origin: self._diameter.way_back(origin) is None and _last_hop(origin) not in self._timers
        )

    def _on_restart(self, identity: str) -> None:
        def is_from_before(origin: Origin) -> bool:
            peer = self._diameter.way_back(origin) if origin.host.lower() == identity else None
            return origin.host.lower() == identity and (peer is None or peer.channel is not origin.channel)

        self._end("Origin-State-Id shows that its client has restarted", is_from_before)

    def _end(self, reason: str, is_stale: Callable[[Origin], bool]) -> None:
        sessions = list(self._sessions())
        stale = set(filter(is_stale, {origin for origin, _ in sessions}))
        self._diameter.environment.tasks.in_slices(partial(end, reason) for origin, end in sessions if origin in stale)


def _last_hop(origin: Origin) -> str:
    return origin.channel.peer_identity if origin.channel else ""

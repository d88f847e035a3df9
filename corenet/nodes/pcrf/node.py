"""The PCRF as a node: Gx and Rx, assembled on the sessions that they share."""

from collections.abc import Iterator
from functools import partial

from corenet.nodes.pcrf.actions import Actions
from corenet.nodes.pcrf.gx import Gx
from corenet.nodes.pcrf.pcscf import Pcscf
from corenet.nodes.pcrf.rx import Rx
from corenet.nodes.pcrf.sessions import AfSession, IpCanSession, Sessions
from corenet.nodes.stale_sessions import ClientSession, StaleSessions
from corenet.runtime.tables import one_by_one
from corenet.store import Store
from corenet.transport.diameter import DiameterNode


class Pcrf:
    """The PCRF, which serves Gx and Rx."""

    def __init__(self, diameter: DiameterNode, store: Store) -> None:
        self._state = Sessions(diameter)
        self.sessions, self.calls = self._state.by_id, self._state.calls
        self._rx = Rx(diameter, store, self._state)
        self._gx = Gx(diameter, store, self._state, self._rx)
        self._pcscf = Pcscf(diameter)
        self._stale_sessions = StaleSessions(diameter, self._client_sessions)
        self.actions = Actions(store, self._state, self._pcscf).by_name

    async def stop(self) -> None:
        await self._pcscf.stop()
        self.reset()

    def drop_sessions_in_steps(self) -> Iterator[None]:
        yield from one_by_one(self.calls, self._state.forget_call)
        yield from one_by_one(self.sessions, self._state.remove)

    def reset(self) -> None:
        self._state.clear()
        self._stale_sessions.reset()

    def _client_sessions(self) -> Iterator[ClientSession]:
        yield from ((call.origin, partial(self._end_call, call)) for call in self.calls.values())
        yield from ((session.origin, partial(self._end_session, session)) for session in self.sessions.values())

    def _end_call(self, call: AfSession, reason: str) -> None:
        if self.calls.get(call.id) is call:
            self._rx.end(call)

    def _end_session(self, session: IpCanSession, reason: str) -> None:
        if self.sessions.get(session.id) is session:
            self._gx.end(session, reason)

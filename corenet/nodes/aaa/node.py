"""The AAA server as a node: its interfaces, assembled on the state that they share."""

import socket
from collections.abc import Iterator

from corenet.nodes.aaa.hss_initiated import HssInitiatedProcedures
from corenet.nodes.aaa.radius import RadiusInterface
from corenet.nodes.aaa.s6b import S6b
from corenet.nodes.aaa.server_initiated import ServerInitiatedProcedures
from corenet.nodes.aaa.sta_attach import StaAttach
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swm_attach import SwmAttach
from corenet.nodes.aaa.swm_sta import AccessInterface
from corenet.nodes.session_directory import SessionDirectory
from corenet.nodes.stale_sessions import StaleSessions
from corenet.runtime.tables import popping
from corenet.store import Store
from corenet.transport.diameter import DiameterNode


class Aaa:
    """The 3GPP AAA server."""

    def __init__(
        self, diameter: DiameterNode, store: Store, directory: SessionDirectory, radius_sockets: list[socket.socket]
    ) -> None:
        diameter.requests.obeys_overload_on = ("SWx",)
        self.state = AaaState(diameter, store, directory)
        AccessInterface(self.state, "SWm", SwmAttach)
        AccessInterface(self.state, "STa", StaAttach)
        self.radius = RadiusInterface(self.state, radius_sockets)
        self.s6b = S6b(self.state)
        procedures = ServerInitiatedProcedures(self.state, self.s6b)
        HssInitiatedProcedures(self.state, self.s6b, procedures)
        directory.actions |= procedures.actions
        self._stale_sessions = StaleSessions(diameter, procedures.client_sessions)

    def cancel_authentications(self) -> None:
        self.state.conversations.cancel()
        self.radius.server.reset()

    async def stop(self) -> None:
        self.cancel_authentications()
        self.radius.server.close()
        self.reset()

    def set_down(self, down: bool) -> None:
        self.radius.server.is_down = down

    def drop_sessions_in_steps(self) -> Iterator[None]:
        yield from self.state.s6b_sessions.drop_in_steps()
        yield from self.state.sessions.drop_in_steps()
        yield from popping(self.state.hss.users)

    def reset(self) -> None:
        self._stale_sessions.reset()
        self.radius.reset()
        self.state.reset()

"""The PGW's GTP-U endpoint."""

import socket
from collections.abc import Callable

from corenet.nodes.directory import Directory
from corenet.nodes.pgw.connections import Bearer, Connections, PdnConnection
from corenet.store import Store
from corenet.transport.environment import Environment


class UserPlane:
    """`bearer_lost` is told of a bearer whose tunnel the gateway no longer knows, and why."""

    def __init__(
        self,
        environment: Environment,
        store: Store,
        directory: Directory,
        connections: Connections,
        bound: socket.socket,
        tun: str | None,
        bearer_lost: Callable[[PdnConnection, Bearer, str], None],
    ) -> None:
        self.is_down = False

    def reset(self) -> None:
        pass

    def close(self) -> None:
        pass

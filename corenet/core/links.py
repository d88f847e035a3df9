"""The Diameter connections that the nodes dial: to each other, and to outside peers."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Any

from corenet.core.endpoints import Endpoints
from corenet.core.wiring import AGENT, HOME, INTERFACES, Connection, Interface
from corenet.errors import StartupError
from corenet.runtime.text import host_and_port
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.diameter.router import Route
from corenet.transport.sockets import reachable

_PATIENCE = 1  # with outside peers, so that one that is up is connected when the core says that it is ready
_ROAMING = ("SWm", "STa", "S6b")


class Links:
    """The links of all nodes.

    An interface goes where `--connect` says; else to the node that runs here; else to its client's agents.
    """

    def __init__(self, nodes: Mapping[str, DiameterNode], connections: Sequence[Connection]) -> None:
        self._nodes = nodes
        self._own: list[Interface] = []
        self._outside = list(connections)
        self._routes: dict[Connection, Route] = {}
        self.missing: list[str] = []
        for link, interface in INTERFACES.items():
            if interface.client not in nodes or any(connection.link == link for connection in connections):
                continue
            if interface.server in nodes:
                self._own.append(interface)
            elif agents := [agent for agent in connections if agent.link == interface.client + AGENT]:
                self._outside += [agent._replace(link=link) for agent in agents]
            else:
                self.missing.append(link)

    @property
    def home_routes(self) -> list[Route]:
        return [route for connection, route in self._routes.items() if connection.link == HOME]

    def dial_outside(self) -> None:
        for connection in self._outside:
            node, link = self._nodes[connection.node], connection.link
            if link in INTERFACES:
                route = node.add_route(INTERFACES[link].application, connection.target)
            elif link == HOME:
                route = node.connect(connection.target, _ROAMING, "home AAA")
            else:
                route = node.connect(connection.target, node.served_applications, "agent")
            self._routes[connection] = route

    async def open(self, kind: str, endpoints: Endpoints) -> None:
        """Opens the links. Those between the nodes here are of that `kind`, and only those must open."""
        for client, application, server in self._own:
            first = endpoints.listening[server][0]
            if kind == "tcp" and first.scheme != "tcp":
                raise StartupError(f"--links tcp needs {server} to listen on TCP too")
            target = self._nodes[server] if kind == "memory" else reachable(first.address)
            dialler = self._nodes[client].dial(application, target, own_node=True)
            if not await dialler.ensure():
                raise StartupError(f"the {application} link from {client} to {server} did not open: {dialler.problem}")
        await self.restore_outside()

    def hurry(self, node: str) -> None:
        for interface in self._own:
            if node in (interface.client, interface.server):
                self._dialler_of(interface).hurry()
        for connection, route in self._routes.items():
            if connection.node == node:
                route.dialler.hurry()

    async def restore_own(self) -> None:
        for interface in self._own:
            await self._dialler_of(interface).ensure()

    async def restore_outside(self) -> None:
        closed = {route.dialler for route in self._routes.values() if not route.dialler.is_usable}
        if attempts := [asyncio.create_task(dialler.ensure()) for dialler in closed]:
            try:
                await asyncio.wait(attempts, timeout=_PATIENCE)
            finally:
                for attempt in attempts:
                    attempt.cancel()

    async def drain_own(self) -> None:
        """Waits until nothing is on its way between the nodes. A link keeps its order, so a watchdog proves that."""
        for interface in reversed(self._own):
            if peer := self._dialler_of(interface).peer:
                await peer.ping()

    def to_json(self) -> list[dict[str, Any]]:
        """The links that do not end in this core."""
        dialled = [
            {"link": link, "node": node, "url": str(target), "state": "open" if dialler.is_usable else "down"}
            | {"problem": None if dialler.is_usable else dialler.problem}
            for (link, node, target), (_, dialler) in self._routes.items()
        ]
        return dialled + [
            {"link": link, "node": INTERFACES[link].client, "url": None, "state": "down"}
            | {"problem": f"no peer is given; add --connect {link}=tcp://HOST:PORT"}
            for link in self.missing
        ]

    def absent_peers(self) -> list[dict[str, Any]]:
        """The outside peers that are not connected, as items of `GET /v1/peers`."""
        return [
            {
                "protocol": "diameter",
                "node": node.upper(),
                "role": INTERFACES[link].server.upper() if link in INTERFACES else link.removeprefix(f"{node}-"),
                "address": host_and_port(target.host, target.port),
                "transport": target.scheme,
                "interfaces": [INTERFACES[link].application] if link in INTERFACES else [],
                "state": "down",
                "problem": dialler.problem,
            }
            for (link, node, target), (_, dialler) in self._routes.items()
            if dialler.peer is None or dialler.peer.closed.done()
        ]

    def _dialler_of(self, interface: Interface) -> Dialler:
        return self._nodes[interface.client].diallers[interface.application]

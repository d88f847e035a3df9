"""The five nodes and the links between them."""

import asyncio
import socket
from collections.abc import Mapping
from functools import partial
from typing import Any

from corenet.endpoints import ENDPOINTS
from corenet.errors import StartupError
from corenet.faults import Injector
from corenet.findings import Inspector
from corenet.journal.vocabulary import Vocabulary
from corenet.nodes.aaa import Aaa
from corenet.nodes.directory import Directory
from corenet.nodes.eir import Eir
from corenet.nodes.hss import Hss
from corenet.nodes.pcrf import Pcrf
from corenet.nodes.pgw import Pgw
from corenet.profile import Profile
from corenet.store import Store
from corenet.transport.diameter import DiameterNode
from corenet.transport.environment import Environment
from corenet.transport.sockets import plain_address, reachable
from corenet.version import __version__

NODES = ("aaa", "hss", "eir", "pgw", "pcrf")
_LINKS = (("aaa", "SWx", "hss"), ("aaa", "S13", "eir"), ("pgw", "S6b", "aaa"), ("pgw", "Gx", "pcrf"))


class Network:
    """The Diameter identities come from the starting profile's PLMN and stay, so that a switch drops no peer."""

    def __init__(
        self, environment: Environment, profile: Profile, sockets: Mapping[str, socket.socket], tun: str | None = None
    ) -> None:
        self.environment, self.journal = environment, environment.journal
        self._sockets = sockets
        self.addresses = {name: plain_address(bound.getsockname()) for name, bound in sockets.items()}
        # With nothing stored, the time is what makes the counter differ from one start to the next.
        self.store = Store(profile, restart_counter=int(environment.clock.wall()) % 256, limits=environment.limits)
        self.sessions = Directory()
        self.vocabulary = Vocabulary(environment.dictionary)
        shared = (self.journal, environment.clock, environment.limits, environment.dictionary)
        self.inspector = environment.tap.inspector = Inspector(*shared, lambda: self.store.profile)
        self.sessions.on_remove = self.inspector.session_ended
        self.injector = environment.tap.injector = Injector(
            *shared, partial(environment.new_random, "faults"), self.set_down
        )
        environment.allows_peer = lambda origin_host: self.store.profile.diameter.allows(origin_host)
        realm = profile.plmn.value.realm
        self.diameter = {name: DiameterNode(environment, name.upper(), f"{name}.{realm}", realm) for name in NODES}
        self.inspector.identities = {node.role: (node.identity, node.realm) for node in self.diameter.values()}
        self.aaa = Aaa(self.diameter["aaa"], self.store, self.sessions, [sockets["radius"], sockets["radius-acct"]])
        self.hss = Hss(self.diameter["hss"], self.store)
        self.eir = Eir(self.diameter["eir"], self.store)
        self.pcrf = Pcrf(self.diameter["pcrf"], self.store)
        self.pgw = Pgw(self.diameter["pgw"], self.store, self.sessions, sockets["pgw"], sockets["pgw-u"], tun)

    async def start(self, links: str) -> None:
        for name, node in self.diameter.items():
            if ENDPOINTS[name].scheme == "tcp":
                await node.listen(self._sockets[name])
        self.diameter["pgw"].address = self.addresses["pgw"]
        for client, application, server in _LINKS:
            target = self.diameter[server] if links == "memory" else reachable(self.addresses[server])
            dialler = self.diameter[client].dial(application, target, own_node=True)
            if not await dialler.ensure():
                raise StartupError(f"the {application} link from {client} to {server} did not open: {dialler.problem}")

    async def stop(self) -> None:
        self.injector.reset()
        self.inspector.reset()
        await self.environment.tasks.cancel()
        for node in (self.pgw, self.aaa, self.pcrf):
            await node.stop()
        # Clients first, so that each link gets one DPR.
        for names in (("pgw",), ("aaa",), ("hss", "eir", "pcrf")):
            await asyncio.gather(*(self.diameter[name].stop() for name in names))

    def set_down(self, name: str, down: bool) -> None:
        self.diameter[name].set_down(down)
        if name == "aaa":
            self.aaa.set_down(down)
        if name == "pgw":
            self.pgw.set_down(down)
        for client, application, server in () if down else _LINKS:
            if name in (client, server):
                self.diameter[client].diallers[application].hurry()

    async def restore_links(self) -> None:
        """Returns once each link between the nodes is open, or has been tried."""
        diallers = (self.diameter[client].diallers[application] for client, application, _ in _LINKS)
        for dialler in diallers:
            await dialler.ensure()

    async def reset(self) -> None:
        """Peers stay connected. A request that is being served is answered as failed."""
        with self.environment.tap.holding_peers_back():
            self.injector.reset()
            await self.restore_links()
            await self._end_work()
            for node in (self.aaa, self.hss, self.pcrf, self.pgw, self.store, self.inspector):
                node.reset()
            self.journal.clear()

    async def _end_work(self) -> None:
        """What is cancelled tidies up with further requests. Those must end too before the tables are emptied."""
        channels = [peer.channel for node in self.diameter.values() for peer in node.peers if peer.channel.internal]
        await self.environment.tasks.cancel()
        await self.pgw.gtp.reset()
        await self.aaa.cancel_work()
        await self.diameter["aaa"].server.reset()
        for channel in channels:
            channel.abandon_requests("the core was reset")
        # Each link keeps its order, so a watchdog that is answered proves that nothing is still on its way.
        for client, application, _ in reversed(_LINKS):
            if peer := self.diameter[client].diallers[application].peer:
                await peer.ping()
        for node in self.diameter.values():
            await node.server.reset()
        await self.environment.tasks.cancel()

    def peers(self) -> list[dict[str, Any]]:
        outside = (peer for node in self.diameter.values() for peer in node.peers if not peer.channel.internal)
        return (
            [peer.to_json() for peer in outside] + self.pgw.gtp.peers_to_json() + self.aaa.radius.server.peers_to_json()
        )

    def status(self) -> dict[str, Any]:
        endpoints = {
            name: {"host": host, "port": port, "transport": ENDPOINTS[name].scheme, "serves": ENDPOINTS[name].serves}
            for name, (host, port) in self.addresses.items()
        }
        for name, node in self.diameter.items():
            endpoints[name] |= {"identity": node.identity, "realm": node.realm}
        return {
            "version": __version__,
            "profile": self.store.profile.name,
            "emergency_case": self.store.profile.emergency.case,
            "endpoints": endpoints,
        }

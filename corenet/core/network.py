"""The nodes that run here, and the links between them."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from functools import partial
from itertools import chain
from typing import Any

from corenet.control.network import PARTS
from corenet.core.endpoints import Endpoints
from corenet.core.links import Links
from corenet.core.tap import CoreTap
from corenet.core.wiring import HOME, Connection
from corenet.errors import StartupError
from corenet.faults import Injector
from corenet.findings import Inspector
from corenet.journal import Journal
from corenet.journal.vocabulary import Vocabulary
from corenet.nodes.aaa import Aaa
from corenet.nodes.aaa.cluster_routing import ClusterRouter
from corenet.nodes.aaa.proxy import Proxy
from corenet.nodes.dns import Dns
from corenet.nodes.eir import Eir
from corenet.nodes.hss import Hss
from corenet.nodes.pcrf import Pcrf
from corenet.nodes.pgw import Pgw
from corenet.nodes.session_directory import SessionDirectory
from corenet.protocols.identity import node_identity
from corenet.runtime.threads import in_slices
from corenet.store import Store
from corenet.transport.diameter import DiameterNode
from corenet.transport.environment import Environment
from corenet.version import __version__

# These findings compare what a gateway told one node with what it told another.
_RULES_THAT_NEED = {"session-not-authorized": "aaa", "twan-s2a-result": "pgw"}


class Network:
    """Makes, starts, resets and stops the nodes.

    The Diameter identities come from the starting profile's PLMN and stay, so that a switch drops no peer.
    """

    # None where the node does not run.
    aaa: Aaa | None = None
    hss: Hss | None = None
    pcrf: Pcrf | None = None
    pgw: Pgw | None = None
    dns: Dns | None = None
    proxy: Proxy | None = None
    cluster_router: ClusterRouter | None = None

    def __init__(
        self,
        environment: Environment,
        journal: Journal,
        store: Store,
        endpoints: Endpoints,
        nodes: Sequence[str],
        connections: Sequence[Connection],
        tun: str | None = None,
    ) -> None:
        self.environment, self.journal = environment, journal
        self._endpoints, self._nodes = endpoints, list(nodes)
        self.addresses = {name: sockets[0].address for name, sockets in endpoints.listening.items()}
        self.store = store
        self.store.on_switch = self._forget_overload
        self.sessions = SessionDirectory()
        self.vocabulary = Vocabulary(environment.dictionary)
        shared = (self.journal, environment.clock, environment.limits, environment.dictionary)
        self.inspector = Inspector(*shared, lambda: store.profile, sees_all=store.group is None)
        self.sessions.on_remove = self.inspector.session_ended
        self.injector = Injector(*shared, partial(environment.new_random, "faults"), self.set_down)
        environment.tap = self._tap = CoreTap(journal, self.inspector, self.injector)
        environment.allows_peer = self._allows_peer
        environment.default_priority = lambda: store.profile.congestion.default_priority
        realm = store.starting_profile.plmn.value.realm
        self.diameter = {
            name: DiameterNode(environment, name.upper(), node_identity(name, store.instance, realm), realm)
            for name in nodes
            if name != "dns"
        }
        self.inspector.identities = {node.role: (node.identity, node.realm) for node in self.diameter.values()}
        self.inspector.inapplicable = {
            rule for rule, node in _RULES_THAT_NEED.items() if store.group or not self.runs(node)
        }
        self._links = Links(self.diameter, connections)
        self._make_nodes(tun)
        if self.aaa and any(connection.link == HOME for connection in connections):
            self.proxy = Proxy(self.aaa.state, lambda: self._links.home_routes)
        if self.aaa and store.group is not None:
            is_proxied = self.proxy.sessions.get if self.proxy else lambda session_id: False
            self.cluster_router = ClusterRouter(self.aaa.state, self.aaa.s6b, store.group, is_proxied)
        if self.proxy or self.cluster_router:
            del self.inspector.identities["AAA"]  # what is addressed to others is its business

    def _make_nodes(self, tun: str | None) -> None:
        diameter, socket = self.diameter, self._endpoints.socket
        if self.runs("pgw"):  # first, since the TUN device may fail, and then nothing must be reading yet
            self.pgw = Pgw(diameter["pgw"], self.store, self.sessions, socket("pgw"), socket("pgw-u"), tun)
            diameter["pgw"].address = self.addresses["pgw"]
            self.inspector.has_connection = self.pgw.procedures.connections.get
        elif tun:
            raise StartupError("--tun is for the PGW, which --nodes leaves out")
        if self.runs("aaa"):
            self.aaa = Aaa(diameter["aaa"], self.store, self.sessions, [socket("radius"), socket("radius-acct")])
        if self.runs("hss"):
            self.hss = Hss(diameter["hss"], self.store)
        if self.runs("eir"):
            Eir(diameter["eir"], self.store)
        if self.runs("pcrf"):
            self.pcrf = Pcrf(diameter["pcrf"], self.store)
        if self.runs("dns"):
            udp, tcp = (listening.socket for listening in self._endpoints.listening["dns"])
            pgw = self.addresses["pgw"][0] if self.pgw else None
            self.dns = Dns(self.environment, self.store, udp, tcp, None if pgw in ("0.0.0.0", "::") else pgw)

    def _allows_peer(self, origin_host: str) -> bool:
        return self.store.profile.diameter.allows(origin_host) or bool(
            self.cluster_router and self.cluster_router.is_member(origin_host)
        )

    def runs(self, node: str) -> bool:
        return node in self._nodes

    async def start(self, links: str) -> None:
        for name, node in self.diameter.items():
            for scheme, bound, _ in () if name == "pgw" else self._endpoints.listening[name]:
                if scheme == "tls" and self.environment.tls.server is None:
                    raise StartupError(f"{name} cannot listen on TLS without a certificate; give --tls-cert")
                await node.listen(bound, scheme)
        schemes = {listening.scheme for sockets in self._endpoints.listening.values() for listening in sockets}
        if (tls := self.environment.tls.server) and tls.verify_mode and "tls" not in schemes:
            raise StartupError(
                "--tls-client-ca guards nothing, since no endpoint has TLS; add --listen aaa=tls://:5658"
            )
        if self.dns:
            await self.dns.server.start()
        self._links.dial_outside()
        await self._links.open(links, self._endpoints)

    async def stop(self) -> None:
        self.environment.scheduler.flush()
        self.injector.reset()
        self.inspector.reset()
        await self.environment.tasks.cancel()
        for node in (self.cluster_router, self.pgw, self.aaa, self.pcrf, self.dns and self.dns.server):
            if node:
                await node.stop()
        # Clients first, so that each link gets one DPR.
        for names in (["pgw"], ["aaa"], [name for name in self.diameter if name not in ("pgw", "aaa")]):
            await asyncio.gather(*(self.diameter[name].stop() for name in names if self.runs(name)))
        await self.environment.tasks.cancel()

    def set_down(self, name: str, down: bool) -> None:
        if name == "dns" and self.dns:
            self.dns.server.set_down(down)
            return
        self.diameter[name].set_down(down)
        if name == "aaa" and self.aaa:
            self.aaa.set_down(down)
        if name == "pgw" and self.pgw:
            self.pgw.set_down(down)
        if not down:
            self._links.hurry(name)

    async def restore_links(self) -> None:
        """Dials the closed links, and returns once each is open or has been tried."""
        await self._links.restore_own()
        await self._links.restore_outside()

    async def reset(
        self, parts: Collection[str] = PARTS, end_calls: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        """Resets the parts. Peers stay connected. The store goes first, since only it can fail; then nothing is lost.

        With the sessions, a request that is being served is answered as failed, and `end_calls` ends those that the
        core has placed itself.
        """
        async with self.store.resetting(parts):
            if end_calls and "sessions" in parts:
                await end_calls()
            with self._tap.holding_peers_back():
                if "faults" in parts:
                    self.injector.reset()
                if "sessions" in parts:
                    self.environment.scheduler.flush()
                if "faults" in parts:
                    await self._links.restore_own()
                if "sessions" in parts:
                    await self._drop_sessions()
                if "findings" in parts:
                    self.inspector.clear_findings()
                if "journal" in parts:
                    self.journal.clear()

    async def _drop_sessions(self) -> None:
        await self._cancel_procedures()
        steps = [node.drop_sessions_in_steps() for node in (self.aaa, self.hss, self.pcrf, self.pgw) if node]
        async for _ in in_slices(chain(*steps)):
            pass
        await self._cancel_procedures()  # a timer may have run out between two slices
        for part in (self.aaa, self.hss, self.pcrf, self.pgw, self.proxy, self.cluster_router, self.inspector):
            if part is not None:
                part.reset()
        for node in self.diameter.values():
            node.router.reset()
            node.termination_retries.reset()
        self.environment.given_up.clear()
        self._forget_overload(also_outside=True)

    def _forget_overload(self, also_outside: bool = False) -> None:
        """Drops the overload reports between the nodes, so that a switch takes effect at once."""
        for channel in (peer.channel for node in self.diameter.values() for peer in node.peers):
            if channel.internal or also_outside:
                channel.forget_overload()

    async def _cancel_procedures(self) -> None:
        """Cancels all procedures, and then the requests with which those tidy up, so that the tables can be emptied."""
        channels = [peer.channel for node in self.diameter.values() for peer in node.peers if peer.channel.internal]
        await self.environment.tasks.cancel()
        if self.pgw:
            self.pgw.gtp.reset()
        if self.aaa:
            self.aaa.cancel_authentications()
            self.diameter["aaa"].server.reset()
        for channel in channels:
            channel.abandon_requests("the core was reset")
        await self._links.drain_own()
        for node in self.diameter.values():
            node.server.reset()
        await self.environment.tasks.cancel()

    def peers(self) -> list[dict[str, Any]]:
        outside = (peer for node in self.diameter.values() for peer in node.peers if not peer.channel.internal)
        return [
            *(peer.to_json() for peer in outside),
            *self._links.absent_peers(),
            *(self.pgw.gtp.peers_to_json() if self.pgw else ()),
            *(self.aaa.radius.server.peers_to_json() if self.aaa else ()),
        ]

    def status(self) -> dict[str, Any]:
        endpoints = self._endpoints.to_json()
        for name, node in self.diameter.items():
            endpoints[name] |= {"identity": node.identity, "realm": node.realm}
        return {
            "version": __version__,
            "profile": self.store.profile.name,
            "emergency_case": self.store.profile.emergency.case,
            "endpoints": endpoints,
            "nodes": list(self._nodes),
            "links": self._links.to_json(),
            "overloaded": [name for name, node in self.diameter.items() if node.overload.may_hold_clients_back()],
            "store": self.store.to_json(),
            "sctp_problem": self._endpoints.sctp_problem,
        }

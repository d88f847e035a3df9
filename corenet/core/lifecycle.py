"""A running core: the nodes and their control API."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any, Literal, Self

from corenet.control import ControlServer
from corenet.core.endpoints import Endpoints, checked_address
from corenet.core.network import Network
from corenet.core.wiring import checked_instance, read_connections, read_nodes
from corenet.errors import StartupError
from corenet.extensions import Extension, LoadedExtensions
from corenet.journal import EntryMatcher, Journal
from corenet.journal.capture_file import CaptureFile
from corenet.nodes.catalogue import ENDPOINTS, NODES
from corenet.profile import load_profile
from corenet.profile.dictionaries import load_dictionaries
from corenet.profile.loader import ProfileSource
from corenet.store import Store, backend_at
from corenet.transport.environment import Environment
from corenet.transport.tls import Tls

FileName = str | os.PathLike[str]


class Core:
    """A core network that runs in the caller's event loop, from `async with` to its end.

    `profile` is a built-in name, a file or a mapping; without one it is the store's, or else `default`. The other
    arguments are the flags of `corenet serve`, except that ports are free ones unless `free_ports` is false. Raises
    ProfileError and StartupError.
    """

    def __init__(
        self,
        profile: ProfileSource | None = None,
        *,
        bind: str = "127.0.0.1",
        advertise: str | None = None,
        listen: Mapping[str, str | Sequence[str]] | None = None,
        free_ports: bool = True,
        links: Literal["memory", "tcp"] = "memory",
        token: str | None = None,
        seed: int | None = None,
        tun: str | None = None,
        pcap: FileName | None = None,
        dictionary: FileName | Sequence[FileName] = (),
        nodes: str | Sequence[str] | None = None,
        connect: Mapping[str, str | Sequence[str]] | None = None,
        tls_cert: FileName | None = None,
        tls_key: FileName | None = None,
        tls_ca: FileName | None = None,
        tls_client_ca: FileName | None = None,
        extension: str | Sequence[str | Callable[[Extension], None]] = (),
        store: str = "memory",
        instance: str | None = None,
    ) -> None:
        if links not in ("memory", "tcp"):
            raise ValueError(f"links must be 'memory' or 'tcp', not {links!r}")
        self._profile = None if profile is None else load_profile(profile)
        self._store, self._instance = store, checked_instance(instance)
        self._bind, self._listen, self._free_ports, self._links = bind, dict(listen or {}), free_ports, links
        self._advertise, self._token, self._pcap = advertise, token, pcap
        self._extensions = extensions = LoadedExtensions([extension] if isinstance(extension, str) else extension)
        files = [dictionary] if isinstance(dictionary, str | os.PathLike) else dictionary
        avps, twan = load_dictionaries([*extensions.dictionaries, *files])
        known = [*NODES, *extensions.endpoints]
        self._nodes = read_nodes(nodes, known)
        self._connections = read_connections(connect or {}, self._nodes, known)
        tls = Tls(tls_cert, tls_key, tls_ca, tls_client_ca)
        self._environment = Environment(seed=seed, dictionary=avps, twan=twan, tls=tls)
        self._tun = tun
        self._journal: Journal | None = None  # it outlasts a stop
        self._exit_stack = AsyncExitStack()
        self._running: tuple[Network, ControlServer] | None = None

    async def __aenter__(self) -> Self:
        if self._running:
            raise StartupError("this core is already running")
        self._environment.advertised_address = checked_address(self._advertise)
        async with AsyncExitStack() as stack:
            kinds = ENDPOINTS | self._extensions.endpoints
            endpoints = Endpoints(kinds, self._nodes, self._bind, self._listen, self._free_ports)
            stack.callback(endpoints.close)
            clock, limits = self._environment.clock, self._environment.limits
            journal = self._journal = self._journal or Journal(clock, limits)
            if self._pcap is not None:
                capture = CaptureFile(self._pcap, clock)
                stack.callback(capture.close)
                journal.listeners.append(capture.add)
                stack.callback(journal.listeners.remove, capture.add)
            store = Store(backend_at(self._store, clock, limits), clock, limits)
            stack.push_async_callback(store.close)
            await store.open(
                self._profile, self._instance, endpoints.url_of("aaa", self._environment.advertised_address)
            )
            network = Network(self._environment, journal, store, endpoints, self._nodes, self._connections, self._tun)
            stack.push_async_callback(network.stop)
            self._extensions.install(network.diameter)
            await network.start(self._links)
            control = ControlServer(network, self._token)
            stack.push_async_callback(control.stop)
            await control.start(endpoints.socket("http"))
            if self._pcap is not None:
                capture.start()  # last, so that a start which fails leaves an earlier capture whole
            self._running, self._exit_stack = (network, control), stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._running = None
        await self._exit_stack.aclose()

    @property
    def url(self) -> str:
        """The URL of the HTTP API."""
        return self._parts[1].url

    @property
    def token(self) -> str | None:
        """The bearer token that the HTTP API wants, if it wants one."""
        return self._parts[1].token

    @property
    def endpoints(self) -> dict[str, dict[str, Any]]:
        """The endpoints by name, with `host` and `port`, and a node also with its Diameter `identity` and `realm`."""
        return dict(self.status()["endpoints"])

    def status(self) -> dict[str, Any]:
        """What `GET /v1/status` returns."""
        return self._network.status()

    def use_profile(self, profile: ProfileSource) -> None:
        """Switches the profile, or raises: ProfileError, or ConnectionError while Redis is down."""
        self._network.store.switch_now(load_profile(profile))

    def sessions(self) -> list[dict[str, Any]]:
        """The items of `GET /v1/sessions`."""
        return [session.to_json() for session in self._network.sessions.after()]

    def journal(
        self,
        *,
        kind: str | None = None,
        interface: str | None = None,
        message: str | None = None,
        imsi: str | None = None,
        imei: str | None = None,
        after: int = 0,
    ) -> list[dict[str, Any]]:
        """The items of `GET /v1/journal`."""
        matcher = EntryMatcher.model_validate(
            {"kind": kind, "interface": interface, "message": message, "imsi": imsi, "imei": imei}
        )
        return [entry.to_json() for entry in self._network.journal.after(after) if matcher.matches(entry)]

    def findings(self) -> list[dict[str, Any]]:
        """The items of `GET /v1/findings`."""
        return [finding.to_item() for finding in self._network.inspector.findings]

    @property
    def _network(self) -> Network:
        return self._parts[0]

    @property
    def _parts(self) -> tuple[Network, ControlServer]:
        if self._running is None:
            raise RuntimeError("the core is not running; use it inside 'async with'")
        return self._running

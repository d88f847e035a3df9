"""GTP-C path management, by Echo and Recovery, and the PGW's own requests to gateways (TS 23.007 18 and 20)."""

from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from corenet.journal import Address, Caller
from corenet.nodes.pgw.connections import LTE, PdnConnection
from corenet.nodes.pgw.partial_failure import ConnectionSets
from corenet.nodes.session_directory import Report
from corenet.protocols.gtp.interfaces import ACCESSES_BY_NAME
from corenet.protocols.gtp.message import IeValues, Message
from corenet.protocols.gtp.numbers import CONTROL_PORT
from corenet.protocols.gtp.overload import EMERGENCY_PRIORITY
from corenet.protocols.gtp.values import Fteid
from corenet.runtime.clock import Timer
from corenet.runtime.tables import BoundedTable, one_copy
from corenet.store import Store
from corenet.transport.environment import Environment
from corenet.transport.gtp import Context, GtpEndpoint, Request

_MAY_WAIT = ("Create Bearer Request", "Update Bearer Request")  # TS 29.274 12.3.9.3.2


@dataclass(slots=True, eq=False)
class _Path:
    connections: dict[PdnConnection, None] = field(default_factory=dict)
    timer: Timer | None = None


class PathManagement:
    """The GTP-C paths to the gateways, and the connections on each.

    `drop` ends a connection without a word to its gateway, and is given the reason and the clause.
    """

    gtp: GtpEndpoint
    probe_user_plane: Callable[[list[PdnConnection]], Awaitable[None]]

    def __init__(self, environment: Environment, store: Store, drop: Callable[[PdnConnection, str, str], None]) -> None:
        self._environment, self._store, self._drop = environment, store, drop
        self._paths: dict[Address, _Path] = {}
        self._counters: BoundedTable[Address, int] = BoundedTable(environment.limits.gtp_peers)
        self._commands: dict[tuple[PdnConnection, int | None], Request] = {}  # being answered, by sequence number
        self.sets = ConnectionSets()

    def __len__(self) -> int:
        return len(self._paths)

    def forget_restart_counters(self) -> None:
        self._counters.clear()

    def address_of(self, sender: Fteid, request: Request) -> Address:
        """Where requests to a gateway go: port 2123, unless the profile says otherwise or that is the PGW itself."""
        is_ipv6 = ":" in request.source[0]
        host = (sender.ipv6 if is_ipv6 else sender.ipv4) or sender.addresses[0]
        return one_copy((host, self._port_of(host, request)))

    def add(self, connection: PdnConnection) -> None:
        if connection.interface != LTE:
            if connection.peer not in self._paths:
                self._paths[connection.peer] = path = _Path()
                self._schedule(path)
            self._paths[connection.peer].connections[connection] = None
            self.sets.add(connection)

    def remove(self, connection: PdnConnection) -> None:
        if connection.interface != LTE:
            self.sets.remove(connection)
            path = self._paths[connection.peer]
            del path.connections[connection]
            if not path.connections and self._paths.pop(connection.peer) and path.timer:
                path.timer.cancel()

    def note_recovery(self, request: Request) -> None:
        """Checks the Recovery of any message. A counter that has risen means that the gateway has lost its sessions."""
        counter, sender = request.message.ies.get("Recovery"), request.message.ies.get("Sender F-TEID")
        if counter is None:
            return
        peer = (
            self.address_of(sender, request)
            if sender
            else (request.source[0], self._port_of(request.source[0], request))
        )
        any_port = self._store.profile.pgw.reply_to_source_port  # then it may come back on another one
        key = (peer[0], 0) if any_port else peer
        known = self._counters.get(key)
        if known is None or 0 < (counter - known) % 256 < 128:
            self._counters.put(key, counter)
            if known is not None:
                reason = f"its gateway has restarted: Recovery went from {known} to {counter}"
                for address in [other for other in self._paths if other == peer or (any_port and other[0] == peer[0])]:
                    self.drop_all(self._paths[address].connections, reason, "TS 23.007 17.1A.1")

    @contextmanager
    def answering(self, connection: PdnConnection, command: Request) -> Iterator[None]:
        """While it lasts, a request with the Command's sequence number goes to its source (TS 29.274 4.2.1.2)."""
        key = connection, command.message.sequence
        self._commands[key] = command
        try:
            yield
        finally:
            self._commands.pop(key, None)

    async def ask(self, connection: PdnConnection, name: str, ies: IeValues, sequence: int | None = None) -> Report:
        """Sends the gateway a request, with T3 and N3. `sequence` is that of the Command which triggered it."""
        settings, access = self._store.profile.pgw, ACCESSES_BY_NAME[connection.interface]
        request = Message.new(name, ies, connection.peer_control.teid)
        command = self._commands.get((connection, sequence))
        peer, local = (command.source, command.destination) if command else (connection.peer, connection.local)
        if connection.emergency:
            request.priority = EMERGENCY_PRIORITY
        elif name in _MAY_WAIT and not command and self.gtp.overloaded_peers.cause_to_hold_back(peer[0]):
            return Report(f"the {access.gateway} has reported overload, so the {name} was held back", access.name)
        context = Context(access.name, access.gateway, connection.caller if request.type.has_teid else Caller())
        response = await self.gtp.request(request, peer, context, local, (settings.t3_seconds, settings.n3), sequence)
        if response is None:
            reason = f"the {access.gateway} did not answer {settings.n3} sends, {settings.t3_seconds:g} s apart"
        elif not response.ies and response.fatal_defect:
            reason = f"the {access.gateway}'s response is of no use: {response.fatal_defect.reason}"
        else:
            self.sets.follow(connection, response.ies)
            reason = f"the {access.gateway} answered {response.ies.get('Cause', '')}".rstrip()
        return Report(reason, access.name, name, response)

    async def echo(self, connection: PdnConnection) -> Report:
        return await self.ask(connection, "Echo Request", {"Recovery": self.gtp.restart_counter})

    def one_connection_of_each(self) -> list[PdnConnection]:
        return [next(iter(path.connections)) for path in self._paths.values()]

    def drop_all(self, connections: Iterable[PdnConnection], reason: str, clause: str) -> None:
        self._environment.tasks.in_slices(partial(self._drop, lost, reason, clause) for lost in list(connections))

    def _port_of(self, host: str, request: Request) -> int:
        is_our_own = request.destination[1] == CONTROL_PORT and (
            host == request.destination[0] or (self.gtp.address[0] in ("0.0.0.0", "::") and host.startswith("127."))
        )
        return request.source[1] if is_our_own or self._store.profile.pgw.reply_to_source_port else CONTROL_PORT

    def _schedule(self, path: _Path) -> None:
        # While supervision is off, the timer only looks whether a switch has turned it on.
        interval = self._store.profile.pgw.echo_seconds or 60
        path.timer = self._environment.clock.call_later(
            interval, lambda: self._environment.tasks.start(self._probe(path))
        )

    async def _probe(self, path: _Path) -> None:
        if path.connections and self._store.profile.pgw.echo_seconds and not self.gtp.is_down:
            report = await self.echo(next(reversed(path.connections)))
            if report.answer is None and not self.gtp.is_down:
                self.drop_all(path.connections, f"the path has failed: {report.reason}", "TS 23.007 20.2.1")
            elif self._store.profile.pgw.echo_user_plane:
                await self.probe_user_plane(list(path.connections))
        if path.connections:
            self._schedule(path)

"""The life of a PDN connection (TS 23.402 7 and 8.6 for S2b, and 16 for S2a)."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from corenet.nodes.pgw import gx, s6b
from corenet.nodes.pgw.address_pools import Addresses
from corenet.nodes.pgw.cluster_pools import ClusterAddresses
from corenet.nodes.pgw.connections import LTE, Connections, PdnConnection
from corenet.nodes.pgw.path_management import PathManagement
from corenet.nodes.session_directory import Report, SessionDirectory
from corenet.policy.decision import Decision, Refused, refuse, release
from corenet.policy.pdn_type import Families
from corenet.profile import Profile
from corenet.protocols.diameter.epc import TerminationCause
from corenet.protocols.diameter.message import Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause
from corenet.runtime.limits import has_room
from corenet.store import Store
from corenet.transport.diameter import DiameterNode

T = TypeVar("T")

ADDRESSING = "TS 23.401 5.3.1.1"


class ConnectionLifecycle:
    """The steps that the PGW's procedures share: adding a connection, giving it addresses, and releasing it.

    `Establishment` conducts a Create Session Request.
    """

    def __init__(self, diameter: DiameterNode, store: Store, directory: SessionDirectory) -> None:
        self.diameter, self.store, self._environment = diameter, store, diameter.environment
        self.path_management = PathManagement(self._environment, store, self.drop)
        self.connections = Connections(
            directory, self._environment.new_random("tunnels"), self.path_management.add, self.path_management.remove
        )
        random = self._environment.new_random("addresses")
        self.addresses = Addresses(random) if store.group is None else ClusterAddresses(store.group, random)

    def reset(self) -> None:
        for connection in self.connections.all():
            self.connections.remove(connection)
        self.addresses.clear()
        self.path_management.forget_restart_counters()

    def decide(self, connection: PdnConnection, decision: Decision) -> None:
        self._environment.decide(self.diameter.role, connection.interface, connection.caller, decision)

    async def complete(self, connection: PdnConnection, steps: Callable[[], Awaitable[T]]) -> T:
        """Runs the steps under the user's lock, and adds the connection. Raises Refused, and then leaves nothing."""
        limit = self._environment.limits.sessions
        if not has_room(len(self.connections), limit, connection.emergency):
            raise refusal(Causes.NO_RESOURCES_AVAILABLE, f"the PGW already holds {limit} connections", "TS 29.274 8.4")
        async with self.connections.lock_for(connection.user):
            try:
                outcome = await steps()
            except BaseException:
                self.give_back(connection, TerminationCause.SERVICE_NOT_PROVIDED)
                raise
            self.connections.add(connection)
        return outcome

    async def allocate(
        self, connection: PdnConnection, profile: Profile, families: Families, static: Sequence[str]
    ) -> None:
        apn, by_family = profile.apns[connection.apn], {":" in address: address for address in reversed(static)}
        if families.ipv4:
            connection.ipv4 = await self._address(connection, profile, apn.ipv4_pool, by_family.get(False))
        if families.ipv6:
            connection.ipv6 = await self._address(connection, profile, apn.ipv6_pool, by_family.get(True))

    async def move_tunnel(self, connection: PdnConnection, address: str | None, port: int | None) -> None:
        """Reports the UE's new local address to the PCRF. The connection goes on whatever that answers."""
        if address and (address, port) != (connection.ue_local_address, connection.ue_udp_port):
            connection.ue_local_address, connection.ue_udp_port = address, port
            await gx.report_local_address(self.diameter, connection)

    async def disconnect(self, connection: PdnConnection) -> None:
        """Ends a connection at the gateway's request."""
        self.connections.remove(connection)
        for answer in self.give_back(connection, TerminationCause.LOGOUT):
            await answer

    def drop(self, connection: PdnConnection, reason: str, clause: str) -> None:
        """Ends a connection without a word to the gateway."""
        if connection in self.connections:
            self.decide(connection, release(f"dropped the connection to APN {connection.apn}: {reason}", clause))
            self.connections.remove(connection)
            self.give_back(connection, TerminationCause.ADMINISTRATIVE)

    async def release(
        self,
        connection: PdnConnection,
        cause: int | None,
        why: Decision,
        termination: int = TerminationCause.ADMINISTRATIVE,
    ) -> Report:
        """Ends a connection with a Delete Bearer Request, whatever the gateway answers."""
        if connection not in self.connections:
            return connection.report(Report("the connection has ended meanwhile"))
        self.connections.remove(connection)
        return await self.tell_of_release(connection, cause, why, termination)

    async def tell_of_release(
        self, connection: PdnConnection, cause: int | None, why: Decision, termination: int
    ) -> Report:
        """Sends the Delete Bearer Request. The addresses stay taken until the gateway answers, or is given up on."""
        self.decide(connection, why)
        try:
            if connection.interface == LTE:
                return connection.report(Report("the connection on LTE has ended"))
            self.connections.leaving[connection.teid] = connection
            ies = {"Linked EBI": connection.ebi, "Cause": Cause(cause) if cause else None}
            return connection.report(await self.path_management.ask(connection, "Delete Bearer Request", ies))
        finally:
            self.connections.leaving.pop(connection.teid, None)
            self.give_back(connection, termination)

    def give_back(self, connection: PdnConnection, cause: int) -> list[asyncio.Future[Message]]:
        """Frees what the connection holds, here and in the other nodes. Their answers may be awaited."""
        for address in connection.addresses:
            self.addresses.release(address)
        sessions = ((s6b, connection.s6b_session), (gx, connection.gx_session))  # the order of TS 23.402 7.4.3.1
        return [interface.terminate(self.diameter, connection, cause) for interface, session in sessions if session]

    async def _address(self, connection: PdnConnection, profile: Profile, pool: str | None, static: str | None) -> str:
        assert pool is not None
        reserved = self.store.provisioning.static_addresses(profile)
        if static:
            if address := await self.addresses.claim(static):
                return address
            reason = f"the static address {static} is in use by another connection"
            raise refusal(Causes.MULTIPLE_PDN_CONNECTIONS_NOT_ALLOWED, reason, ADDRESSING)
        if address := await self.addresses.allocate(profile, reserved, pool, connection.emergency):
            return address
        raise refusal(Causes.ALL_DYNAMIC_ADDRESSES_OCCUPIED, f"the pool {pool} is used up", ADDRESSING)


def refusal(cause: int, reason: str, clause: str) -> Refused:
    return Refused(refuse(Cause(cause), reason, clause))

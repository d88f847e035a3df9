"""The sessions and PDN connections of the gateways, as far as the messages show them. No node is asked."""

from dataclasses import dataclass
from typing import TypeVar

from corenet.journal import Caller
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.gtp.values import Fteid
from corenet.protocols.identity import claim_key, device_key
from corenet.runtime.limits import Limits
from corenet.runtime.tables import BoundedTable

T = TypeVar("T")

_PER_USER = 32

User = str  # an IMSI that is proven, or a `device_key` or `claim_key`


@dataclass(slots=True, eq=False)
class Gateway:
    """One run of a Diameter peer: a new Origin-State-Id makes a new one."""

    state_id: int | None = None
    recovery: int | None = None
    recovery_before_restart: int | None = None


@dataclass(slots=True, eq=False)
class Authorization:
    """An access session that the AAA server has authorized, and what the gateway was told of it."""

    session_id: str
    interface: str
    gateway: Gateway
    caller: Caller
    authenticated: bool
    emergency: bool
    apns: tuple[ApnConfiguration, ...] | None  # None where the interface carries none
    has_msisdn: bool
    has_imei: bool
    mode: str | None = None  # on a trusted WLAN
    server: str | None = None  # the Origin-Host of the DEA
    awaits_s2a_report: bool = False
    owes_location: bool = False  # a TWAN has been sent RAR
    half_time: float | None = None  # of its Session-Timeout
    connections: tuple["Connection", ...] = ()
    is_open: bool = True
    spares_emergency: bool = False  # it has ended in a way that an emergency connection outlasts

    def may_have_timed_out(self, now: float) -> bool:
        """Whether half its Session-Timeout has passed. A gateway may well end a session somewhat before its time."""
        return self.half_time is not None and now >= self.half_time

    @property
    def has_connections_left(self) -> bool:
        """Whether it still has a PDN connection that must end with it."""
        return any(not (self.spares_emergency and connection.emergency) for connection in self.connections)

    @property
    def users(self) -> list[User]:
        imsi, imei = self.caller.imsi, self.caller.imei
        if self.authenticated:
            return [imsi or ""]
        return [device_key(imei), *([claim_key(imsi)] if imsi else [])]


@dataclass(slots=True, eq=False)
class Connection:
    """A PDN connection, as its Create Session Request and Response show it."""

    interface: str
    user: User
    claims_proof: bool  # it names an IMSI without UIMSI
    ebi: int
    apn: str
    emergency: bool
    handover: bool
    sender: Fteid
    user_plane: Fteid
    authorization: Authorization | None
    teid: int = 0  # the PGW's
    ipv4: str | None = None


class SessionState:
    """The known gateways, authorizations and PDN connections, in bounded tables."""

    def __init__(self, limits: Limits) -> None:
        limit = 2 * limits.sessions
        self.gateways: BoundedTable[str, Gateway] = BoundedTable(limits.gtp_peers)
        self.authorizations: BoundedTable[str, Authorization] = BoundedTable(limit)
        self.connections: BoundedTable[int, Connection] = BoundedTable(limit)
        self._authorizations_of: BoundedTable[User, tuple[Authorization, ...]] = BoundedTable(limit)
        self._connections_of: BoundedTable[User, tuple[Connection, ...]] = BoundedTable(limit)

    def clear(self) -> None:
        for table in (self.authorizations, self.connections, self._authorizations_of, self._connections_of):
            table.clear()

    def authorizations_of(self, user: User) -> tuple[Authorization, ...]:
        """The user's open authorizations, newest first."""
        return self._authorizations_of.get(user, ())

    def connections_of(self, user: User) -> tuple[Connection, ...]:
        return self._connections_of.get(user, ())

    def authorize(self, authorization: Authorization) -> None:
        """Adds an authorization. A re-authentication takes over the connections of the one that it replaces."""
        if earlier := self.end(authorization.session_id):
            authorization.connections = earlier.connections
            for connection in earlier.connections:
                connection.authorization = authorization
        self.authorizations.put(authorization.session_id, authorization)
        for user in authorization.users:
            self._authorizations_of.put(user, (authorization, *self.authorizations_of(user))[:_PER_USER])

    def end(self, session_id: str) -> Authorization | None:
        if authorization := self.authorizations.pop(session_id, None):
            authorization.is_open = False
            for user in authorization.users:
                self._authorizations_of.put_or_drop(user, _without(authorization, self.authorizations_of(user)))
        return authorization

    def connect(self, connection: Connection) -> None:
        self.connections.put(connection.teid, connection)
        self._connections_of.put(connection.user, (connection, *self.connections_of(connection.user))[:_PER_USER])
        if connection.authorization:
            connection.authorization.connections = (connection, *connection.authorization.connections)[:_PER_USER]

    def disconnect(self, connection: Connection) -> None:
        self.connections.pop(connection.teid, None)
        self._connections_of.put_or_drop(connection.user, _without(connection, self.connections_of(connection.user)))
        if connection.authorization:
            connection.authorization.connections = _without(connection, connection.authorization.connections)


def _without(item: T, items: tuple[T, ...]) -> tuple[T, ...]:
    return () if items == (item,) else tuple(other for other in items if other is not item)

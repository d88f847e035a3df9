"""What the gateways have been told, as far as the messages show it. No node is asked."""

from dataclasses import dataclass, field

from corenet.identity import equipment_key
from corenet.journal import Caller
from corenet.limits import Limits
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.gtp.values import Fteid
from corenet.tables import BoundedTable

_PER_USER = 32

User = tuple[str, str]


@dataclass(slots=True, eq=False)
class Gateway:
    """One run of a Diameter peer: a new Origin-State-Id makes a new one."""

    state_id: int | None = None
    recovery: int | None = None
    recovery_before_restart: int | None = None


@dataclass(slots=True, eq=False)
class Authorization:
    session_id: str
    interface: str
    gateway: Gateway
    caller: Caller
    authenticated: bool
    emergency: bool
    apns: list[ApnConfiguration] | None  # None where the interface carries none
    has_msisdn: bool
    has_imei: bool
    mode: str | None = None  # on a trusted WLAN
    awaits_s2a_report: bool = False
    connections: list["Connection"] = field(default_factory=list)
    is_open: bool = True

    @property
    def users(self) -> list[User]:
        imsi, imei = self.caller.imsi, self.caller.imei
        if self.authenticated:
            return [("imsi", imsi or "")]
        return [("imei", equipment_key(imei or "")), *([("claim", imsi)] if imsi else [])]


@dataclass(slots=True, eq=False)
class Connection:
    interface: str
    user: User
    ebi: int
    apn: str
    emergency: bool
    handover: bool
    sender: Fteid
    authorization: Authorization | None
    teid: int = 0  # the PGW's
    ipv4: str | None = None


class Ledger:
    def __init__(self, limits: Limits) -> None:
        limit = 2 * limits.sessions
        self.gateways: BoundedTable[str, Gateway] = BoundedTable(limits.gtp_peers)
        self.authorizations: BoundedTable[str, Authorization] = BoundedTable(limit)
        self.connections: BoundedTable[int, Connection] = BoundedTable(limit)
        self._authorizations_of: BoundedTable[User, list[Authorization]] = BoundedTable(limit)
        self._connections_of: BoundedTable[User, list[Connection]] = BoundedTable(limit)

    def authorizations_of(self, user: User) -> list[Authorization]:
        """Newest first."""
        return [known for known in self._authorizations_of.get(user) or () if known.is_open]

    def connections_of(self, user: User) -> list[Connection]:
        return self._connections_of.get(user) or []

    def authorize(self, authorization: Authorization) -> None:
        """A re-authentication takes over the connections."""
        if earlier := self.end(authorization.session_id):
            authorization.connections = earlier.connections
            for connection in earlier.connections:
                connection.authorization = authorization
        self.authorizations.put(authorization.session_id, authorization)
        for user in authorization.users:
            self._authorizations_of.put(user, [authorization, *self.authorizations_of(user)][:_PER_USER])

    def end(self, session_id: str) -> Authorization | None:
        if authorization := self.authorizations.pop(session_id, None):
            authorization.is_open = False
            for user in authorization.users:
                self._authorizations_of.put_or_drop(user, self.authorizations_of(user))
        return authorization

    def connect(self, connection: Connection) -> None:
        self.connections.put(connection.teid, connection)
        self._connections_of.put(connection.user, [connection, *self.connections_of(connection.user)][:_PER_USER])
        if connection.authorization:
            connection.authorization.connections = [connection, *connection.authorization.connections][:_PER_USER]

    def disconnect(self, connection: Connection) -> None:
        self.connections.pop(connection.teid, None)
        others = [other for other in self.connections_of(connection.user) if other is not connection]
        self._connections_of.put_or_drop(connection.user, others)
        if connection.authorization and connection in connection.authorization.connections:
            connection.authorization.connections.remove(connection)

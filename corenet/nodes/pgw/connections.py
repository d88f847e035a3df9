"""The PGW's PDN connections and their bearers."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from random import Random
from typing import Any

from corenet.journal import Address
from corenet.nodes.pgw.address_pools import AllocationKey, allocation_key
from corenet.nodes.pgw.user_lock import Queues, UserLock
from corenet.nodes.session_directory import Session, SessionDirectory
from corenet.protocols.diameter.pcc import Rule
from corenet.protocols.gtp.tft import PacketFilter
from corenet.protocols.gtp.values import FqCsid, Fteid, TwanIdentifier
from corenet.protocols.identity import device_key
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.clock import Timer
from corenet.runtime.tables import one_by_one
from corenet.transport.diameter import Origin

LTE = "S5"  # a connection on 3GPP access, which exists only to be handed over. It has no bearers here

User = str

_NO_RULES: Mapping[str, Rule] = {}


@dataclass(slots=True)
class Traffic:
    uplink_packets: int = 0
    uplink_octets: int = 0
    downlink_packets: int = 0
    downlink_octets: int = 0
    dropped_packets: int = 0


@dataclass(slots=True, eq=False)
class Bearer:
    ebi: int
    qos: Qos
    peer: Fteid  # the gateway's end of the tunnel
    teid: int = 0  # the PGW's
    filters: tuple[PacketFilter, ...] = ()  # none on the default bearer
    rules: frozenset[str] = frozenset()
    traffic: Traffic = field(default_factory=Traffic)
    source_port: int | None = None  # that the gateway's user packets come from

    def to_json(self) -> dict[str, Any]:
        identity = {"ebi": self.ebi, "qci": self.qos.qci, "arp": self.qos.arp, "rules": sorted(self.rules)}
        return identity | {"teid": self.teid, "peer_teid": self.peer.teid} | asdict(self.traffic)


@dataclass(slots=True, eq=False, kw_only=True)
class PdnConnection(Session):
    """A PDN connection, with its tunnels, addresses and rules, and its sessions on S6b and Gx."""

    apn: str
    ebi: int
    peer_control: Fteid
    peer_user_plane: Fteid
    qos: Qos
    ambr: Ambr | None
    own_address: str = ""  # in the PGW's F-TEIDs
    local: Address = ("", 0)  # where the Create Session Request came to
    peer: Address = ("", 0)  # where the PGW's own requests go
    peer_set: FqCsid | None = None  # if the gateway takes part in partial failure handling
    ue_local_address: str | None = None
    ue_udp_port: int | None = None
    mode: str | None = None  # on S2a
    wlan: TwanIdentifier | None = None
    teid: int = 0  # the PGW's, for control and for the default bearer
    ipv4: str | None = None
    ipv6: str | None = None
    charging_id: int = 0
    originated: int | None = None  # the request's Origination Time Stamp
    takes_new_pcscf: bool = False  # the UE supports the extended P-CSCF restoration
    s6b_session: str | None = None
    s6b_user_name: str | None = None
    s6b_server: Origin | None = None  # if the gateway or a redirect has named one
    s6b_features: int = 0  # that both sides have
    s6b_lifetime: int | None = None  # the last Session-Timeout
    s6b_timer: Timer | None = None
    gx_session: str | None = None
    gx_request_number: int = 0
    rules: Mapping[str, Rule] = field(default_factory=lambda: _NO_RULES)  # the PCRF's, by name; connections share them
    bearers: dict[int, Bearer] = field(default_factory=dict)  # by EBI, the default one first
    agreed_ambr: Ambr | None = None  # the one that the gateway has
    on_policy: Callable[["PdnConnection"], None] | None = None  # brings the bearers in line with a CCA
    has_media: bool = False
    inactivity: Timer | None = None

    @property
    def user(self) -> User:
        """The IMSI, or else the IMEI's key: an IMSI that is not authenticated identifies nobody (TS 29.274 7.2.1)."""
        return self.imsi or "" if self.authenticated else device_key(self.imei)

    @property
    def addresses(self) -> list[str]:
        return list(filter(None, (self.ipv4, self.ipv6)))

    @property
    def description(self) -> str:
        kind = "the emergency APN" if self.emergency else "APN"
        return f"{kind} {self.apn} with {' and '.join(self.addresses)}, QCI {self.qos.qci}, ARP {self.qos.arp}"

    def drop_rules(self, names: Iterable[str]) -> list[str]:
        """Removes rules by name, and returns those that it had."""
        if lost := sorted(self.rules.keys() & names):
            self.rules = {name: rule for name, rule in self.rules.items() if name not in lost}
        return lost

    def details(self) -> dict[str, Any]:
        return {
            "peer": self.peer[0],
            "ipv4": self.ipv4,
            "ipv6": self.ipv6,
            "ebi": self.ebi,
            "teid": self.teid,
            "peer_teid": self.peer_control.teid,
            "qci": self.qos.qci,
            "arp": self.qos.arp,
            "ue_local_address": self.ue_local_address,
            "mode": self.mode,
            "ssid": self.wlan and self.wlan.ssid,
            "bearers": [bearer.to_json() for bearer in self.bearers.values()],
        }


class Connections:
    """The PDN connections, by TEID, user, address and Session-Id."""

    def __init__(
        self,
        directory: SessionDirectory,
        random: Random,
        on_add: Callable[[PdnConnection], None],
        on_remove: Callable[[PdnConnection], None],
    ) -> None:
        self._directory, self._on_add, self._on_remove = directory, on_add, on_remove
        self._last_teid = random.getrandbits(31)
        self._by_teid: dict[int, PdnConnection] = {}
        self._by_user: dict[User, tuple[PdnConnection, ...]] = {}
        self._by_address: dict[AllocationKey, PdnConnection] = {}
        self._by_session: dict[str, PdnConnection] = {}
        self._lock_queues: Queues = {}
        self.tunnels: dict[int, tuple[PdnConnection, Bearer]] = {}  # by the PGW's user-plane TEID
        self.leaving: dict[int, PdnConnection] = {}  # by TEID: removed, and the gateway is being told

    def __len__(self) -> int:
        return len(self._by_teid)

    def __contains__(self, connection: PdnConnection) -> bool:
        return self._by_teid.get(connection.teid) is connection

    def get(self, teid: int | None) -> PdnConnection | None:
        return self._by_teid.get(teid or 0)

    def of(self, user: User) -> tuple[PdnConnection, ...]:
        return self._by_user.get(user, ())

    def at(self, address: str) -> PdnConnection | None:
        """The connection that has this IPv4 address, or the prefix of this IPv6 address."""
        return self._by_address.get(allocation_key(address))

    def in_session(self, session_id: str) -> PdnConnection | None:
        """The connection that has this Session-Id on Gx or S6b."""
        return self._by_session.get(session_id)

    def all(self) -> list[PdnConnection]:
        return list(self._by_teid.values())

    def drop_in_steps(self) -> Iterator[None]:
        return one_by_one(self._by_teid, self.remove)

    def new_teid(self) -> int:
        while True:
            teid = self._last_teid = self._last_teid + 1 & 0xFFFFFFFF
            if teid and teid not in self._by_teid and teid not in self.tunnels:
                return teid

    def add(self, connection: PdnConnection) -> None:
        connection.teid, connection.agreed_ambr = self.new_teid(), connection.ambr
        connection.charging_id = connection.charging_id or connection.teid
        self._by_teid[connection.teid], user = connection, connection.user
        self._by_user[user] = (*self._by_user.get(user, ()), connection)
        for address in connection.addresses:
            self._by_address[allocation_key(address)] = connection
        for session in _sessions_of(connection):
            self._by_session[session] = connection
        if connection.interface != LTE:
            self.add_bearer(
                connection, Bearer(connection.ebi, connection.qos, connection.peer_user_plane, connection.teid)
            )
        self._directory.add(connection)
        self._on_add(connection)

    def remove(self, connection: PdnConnection) -> None:
        del self._by_teid[connection.teid]
        if len(same_user := self._by_user.pop(connection.user)) > 1:
            self._by_user[connection.user] = tuple(other for other in same_user if other is not connection)
        for address in connection.addresses:
            del self._by_address[allocation_key(address)]
        for session in _sessions_of(connection):
            del self._by_session[session]
        for bearer in list(connection.bearers.values()):
            self.remove_bearer(connection, bearer)
        for timer in filter(None, (connection.inactivity, connection.s6b_timer)):
            timer.cancel()
        self._directory.remove(connection)
        self._on_remove(connection)

    def end_s6b_session(self, connection: PdnConnection) -> None:
        """Forgets the S6b session. The connection goes on without it."""
        self._by_session.pop(connection.s6b_session or "", None)
        connection.s6b_session = None

    def add_bearer(self, connection: PdnConnection, bearer: Bearer) -> None:
        connection.bearers[bearer.ebi], self.tunnels[bearer.teid] = bearer, (connection, bearer)

    def remove_bearer(self, connection: PdnConnection, bearer: Bearer) -> None:
        if connection.bearers.get(bearer.ebi) is bearer:
            del connection.bearers[bearer.ebi], self.tunnels[bearer.teid]

    def lock_for(self, user: User) -> UserLock:
        return UserLock(self._lock_queues, user)


def _sessions_of(connection: PdnConnection) -> Iterable[str]:
    return filter(None, (connection.gx_session, connection.s6b_session))

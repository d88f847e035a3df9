"""The PGW's PDN connections."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from random import Random
from typing import Any

from corenet.identity import equipment_key
from corenet.nodes.directory import Directory, Session
from corenet.protocols.gtp.values import Fteid, TwanIdentifier
from corenet.qos import Ambr, Qos

User = tuple[str, str]


@dataclass(slots=True, eq=False, kw_only=True)
class PdnConnection(Session):
    apn: str
    ebi: int
    peer_control: Fteid
    peer_user_plane: Fteid
    qos: Qos
    ambr: Ambr | None
    ue_local_address: str | None
    ue_udp_port: int | None
    mode: str | None = None  # on S2a
    wlan: TwanIdentifier | None = None
    teid: int = 0  # the PGW's, on both planes
    ipv4: str | None = None
    ipv6: str | None = None
    charging_id: int = 0
    s6b_session: str | None = None
    s6b_user_name: str | None = None
    gx_session: str | None = None
    gx_request_number: int = 0

    @property
    def user(self) -> User:
        """An IMSI that is not authenticated identifies nobody (TS 29.274 7.2.1)."""
        return ("imsi", self.imsi or "") if self.authenticated else ("imei", equipment_key(self.imei or ""))

    def details(self) -> dict[str, Any]:
        return {
            "peer": self.peer_control.addresses[0],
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
        }


class Connections:
    def __init__(self, directory: Directory, random: Random) -> None:
        self._directory = directory
        self._last_teid = random.getrandbits(31)
        self._by_teid: dict[int, PdnConnection] = {}
        self._by_user: dict[User, list[PdnConnection]] = {}
        self._turns: dict[User, tuple[asyncio.Lock, int]] = {}

    def __len__(self) -> int:
        return len(self._by_teid)

    def get(self, teid: int | None) -> PdnConnection | None:
        return self._by_teid.get(teid or 0)

    def of(self, user: User) -> list[PdnConnection]:
        return list(self._by_user.get(user, ()))

    def all(self) -> list[PdnConnection]:
        return list(self._by_teid.values())

    def add(self, connection: PdnConnection) -> None:
        while not connection.teid or connection.teid in self._by_teid:
            connection.teid = self._last_teid = self._last_teid + 1 & 0xFFFFFFFF
        connection.charging_id = connection.charging_id or connection.teid
        self._by_teid[connection.teid] = connection
        self._by_user.setdefault(connection.user, []).append(connection)
        self._directory.add(connection)

    def remove(self, connection: PdnConnection) -> None:
        del self._by_teid[connection.teid]
        self._by_user[connection.user].remove(connection)
        if not self._by_user[connection.user]:
            del self._by_user[connection.user]
        self._directory.remove(connection)

    @asynccontextmanager
    async def turn_of(self, user: User) -> AsyncIterator[None]:
        """One procedure at a time for each user, in the order of arrival."""
        lock, waiting = self._turns.get(user) or (asyncio.Lock(), 0)
        self._turns[user] = lock, waiting + 1
        try:
            async with lock:
                yield
        finally:
            waiting = self._turns.pop(user)[1] - 1
            if waiting:
                self._turns[user] = lock, waiting

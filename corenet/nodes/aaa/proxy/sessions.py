"""The sessions that the proxy forwards."""

from dataclasses import dataclass

from corenet.journal import Caller
from corenet.protocols.identity import equipment_key, imsi_in_user_name, parse_nai
from corenet.runtime.tables import BoundedTable, RecentTable
from corenet.transport.diameter import Origin
from corenet.transport.environment import Environment


@dataclass(slots=True, eq=False)
class ProxiedSession:
    """A roamer's session on SWm, STa or S6b, between a client here and the home AAA server."""

    session_id: str
    realm: str  # of the home network
    client: Origin
    caller: Caller
    emergency: bool = False
    is_known_at_home: bool = False
    user: str | None = None  # the permanent identity, once the home server has given it
    checked_imei: str | None = None


class ProxiedSessions:
    """The proxied sessions by Session-Id, unfinished or authorized, and the home realm of each user."""

    def __init__(self, environment: Environment) -> None:
        now, limits = environment.clock.now, environment.limits
        self._unfinished: RecentTable[str, ProxiedSession] = RecentTable(
            now, limits.unfinished_authentications, limits.eap_round_timeout
        )
        self._authorized: BoundedTable[str, ProxiedSession] = BoundedTable(limits.sessions)
        self._homes: BoundedTable[str, str] = BoundedTable(limits.sessions)

    def __len__(self) -> int:
        return len(self._unfinished) + len(self._authorized)

    def get(self, session_id: str) -> ProxiedSession | None:
        return self._authorized.get(session_id) or self._unfinished.get(session_id)

    def keep_waiting(self, session: ProxiedSession) -> None:
        if self._authorized.get(session.session_id) is None:
            self._unfinished.put(session.session_id, session)

    def authorize(self, session: ProxiedSession) -> None:
        self._unfinished.pop(session.session_id)
        self._authorized.put(session.session_id, session)

    def end(self, session_id: str) -> None:
        self._unfinished.pop(session_id)
        self._authorized.pop(session_id, None)

    def note_home(self, user_name: str, realm: str) -> None:
        """Records the user's home realm, so that S6b follows the access session."""
        if key := _key_of(user_name):
            self._homes.put(key, realm)

    def home_of(self, user_name: str) -> str | None:
        return self._homes.get(_key_of(user_name))

    def clear(self) -> None:
        for table in (self._unfinished, self._authorized, self._homes):
            table.clear()


def _key_of(user_name: str) -> str:
    imei = parse_nai(user_name).imei
    return f"imei{equipment_key(imei)}" if imei else imsi_in_user_name(user_name) or ""

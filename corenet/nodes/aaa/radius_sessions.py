"""The sessions that each UE has at a RADIUS client. RADIUS ties neither re-authentication nor accounting to one."""

from corenet.nodes.aaa.sessions import AccessSession, AccessSessions
from corenet.protocols.radius import Packet
from corenet.runtime.tables import BoundedTable

_MOST_TUNNELS = 11  # of one station, as a UE has no more bearers. Not every client accounts for those that end

Station = tuple[str, str]  # the client's address, and the UE as that client names it
Tunnel = tuple[object, object]  # Acct-Session-Id and NAS-Port, as far as the client sends them


class RadiusSessions:
    """The access sessions by station, which is a UE as one client names it."""

    def __init__(self, sessions: AccessSessions, limit: int) -> None:
        self._find = sessions.get
        self._sessions: BoundedTable[Station, list[tuple[Tunnel, str]]] = BoundedTable(limit)

    def clear(self) -> None:
        self._sessions.clear()

    def add(self, request: Packet, session: AccessSession) -> list[AccessSession]:
        """Adds a session, and returns those that it replaces.

        A station has one session at an access point. At an ePDG it has one for each tunnel, and all of them may have
        one Calling-Station-Id, which behind a NAT may also be that of another user.
        """
        station, tunnel = (session.peer, request.get("Calling-Station-Id") or session.user_name), _tunnel_of(request)
        held = self._open_at(station)
        replaced = [old for its_tunnel, old in held if session.use or (its_tunnel == tunnel and _is_like(old, session))]
        others = [old for _, old in held if old not in replaced]
        if len(others) >= _MOST_TUNNELS:
            replaced.append(min(others, key=lambda old: (old.user_name != session.user_name, old.emergency)))
        self._sessions.put(
            station,
            [(its_tunnel, one.session_id) for its_tunnel, one in (*held, (tunnel, session)) if one not in replaced],
        )
        return replaced

    def named_by(self, request: Packet, client: str, emergency: bool) -> AccessSession | None:
        """The session of an Accounting-Request without Class. Of several, the one that has most in common with it."""
        station, tunnel = (
            (client, request.get("Calling-Station-Id") or request.get("User-Name", "")),
            _tunnel_of(request),
        )

        def likeness(item: tuple[Tunnel, AccessSession]) -> tuple[int, bool, bool]:
            same = sum(ours is not None and ours == theirs for ours, theirs in zip(item[0], tunnel, strict=True))
            return same, item[1].is_for(request.get("User-Name")), item[1].emergency == emergency

        held = self._open_at(station)
        return max(held, key=likeness)[1] if held else None

    def take_all_of(self, client: str) -> list[AccessSession]:
        stations = [station for station in self._sessions if station[0] == client]
        sessions = [session for station in stations for _, session in self._open_at(station)]
        for station in stations:
            del self._sessions[station]
        return sessions

    def _open_at(self, station: Station) -> list[tuple[Tunnel, AccessSession]]:
        """The station's open sessions, the oldest first."""
        named = self._sessions.get(station, ())
        return [(tunnel, session) for tunnel, session_id in named if (session := self._find(session_id))]


def _tunnel_of(request: Packet) -> Tunnel:
    return request.get("Acct-Session-Id"), request.get("NAS-Port")


def _is_like(old: AccessSession, new: AccessSession) -> bool:
    return (old.user_name, old.emergency) == (new.user_name, new.emergency)

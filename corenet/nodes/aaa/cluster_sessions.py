"""Tells the other processes of a shared store whom this AAA server has authorized, and asks whom they have."""

import json
from collections.abc import Iterable

from corenet.nodes.aaa.sessions import AccessSession, AccessSessions
from corenet.store import ProcessGroup, Unavailable

_NONE, _SOME, _EXACT = range(3)

Purpose = tuple[bool, str | None]  # whether it is for an emergency, and the APN if it is tied to one


class ClusterSessions:
    """The index of access sessions that the processes of a cluster keep in their store, by user and Session-Id."""

    def __init__(self, group: ProcessGroup, sessions: AccessSessions) -> None:
        self._group, self._sessions = group, sessions
        sessions.on_change = self._publish

    async def until_known(self, session: AccessSession) -> None:
        """Waits until S6b finds the session at any process. Raises Unavailable, except for an emergency."""
        try:
            await self._group.flush()
        except Unavailable:
            if not session.emergency:
                raise

    async def holder_of_session(self, session_id: str) -> str | None:
        """The other process that has the session. None if none has, or the store cannot say."""
        try:
            return next(iter(await self._group.find(f"session/{session_id}")), None)
        except Unavailable:
            return None

    async def is_held_elsewhere(self, user: str) -> bool:
        """Whether another process has a session of the user. False also if the store cannot say."""
        try:
            return bool(await self._group.find(f"user/{user}"))
        except Unavailable:
            return False

    def is_exact_here(self, user: str, wanted: Purpose) -> bool:
        return _fit(self._purposes(user), wanted) == _EXACT

    async def better_holder(self, user: str, wanted: Purpose) -> str | None:
        """The process whose access session suits the PDN connection better than any here. Raises Unavailable."""
        here = _fit(self._purposes(user), wanted)
        try:
            found = await self._group.find(f"user/{user}")
        except Unavailable:
            if here == _NONE:
                raise
            return None
        fit, name = max(((_fit(json.loads(text), wanted), name) for name, text in found.items()), default=(_NONE, ""))
        return name if fit > here else None

    def _purposes(self, user: str) -> list[Purpose]:
        return list({(session.emergency, session.apn) for session in self._sessions.of_user(user)})

    def _publish(self, session: AccessSession) -> None:
        user = session.keys[0]
        if purposes := self._purposes(user):
            self._group.hold(f"user/{user}", json.dumps(purposes))
        else:
            self._group.drop(f"user/{user}")
        (self._group.drop if session.has_ended else self._group.hold)(f"session/{session.session_id}")


def _fit(purposes: Iterable[Purpose], wanted: Purpose) -> int:
    fits = (
        _EXACT if emergency == wanted[0] and (emergency or apn in (wanted[1], None)) else _SOME
        for emergency, apn in purposes
    )
    return max(fits, default=_NONE)

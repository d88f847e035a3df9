"""The S6b sessions that the AAA server has authorized, and its requests to their PGWs (TS 29.273 9.1.2.4, 9.1.2.5)."""

import asyncio
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from corenet.journal import Caller
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.swx import HssClient, Registration
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.runtime.clock import Timer
from corenet.runtime.tables import RecentTable, one_by_one
from corenet.transport.diameter import DiameterNode, Origin


@dataclass(slots=True, eq=False)
class S6bSession:
    """The authorization of one PDN connection at a PGW."""

    session_id: str
    caller: Caller
    origin: Origin
    access: AccessSession  # it may have ended since
    user_name: str
    apn: str
    emergency: bool
    features: int  # the PGW's
    originated: int | None
    is_stored_in_hss: bool = False  # as the PGW of its APN
    registration: Registration | None = None
    postponed: Timer | None = None  # a RAR

    def is_for(self, user_name: str | None) -> bool:
        return user_name == self.user_name or self.access.is_for(user_name)


class S6bSessions:
    """The S6b sessions by Session-Id. Each holds its user's registration at the HSS, if there is one."""

    def __init__(self, diameter: DiameterNode, hss: HssClient) -> None:
        self._diameter, self._hss, self._environment = diameter, hss, diameter.environment
        self._by_id: dict[str, S6bSession] = {}
        self.get = self._by_id.get
        # The ASA ends a session, and its STR is still answered with 2001.
        limits = self._environment.limits
        self.aborted: RecentTable[str, bool] = RecentTable(
            self._environment.clock.now, limits.waiting_terminations, limits.stale_session_time
        )

    def __len__(self) -> int:
        return len(self._by_id)

    def __contains__(self, session_id: str) -> bool:
        return session_id in self._by_id

    def __iter__(self) -> Iterator[S6bSession]:
        return iter(self._by_id.values())

    def named(self, session_ids: Iterable[str]) -> list[S6bSession]:
        return [self._by_id[session_id] for session_id in session_ids]

    def add(self, session: S6bSession) -> None:
        self._by_id[session.session_id] = session
        session.access.s6b_sessions.append(session.session_id)
        if (user := session.access.registration) and self._hss.is_current(user):
            session.registration = self._hss.hold(user.imsi)
            user.s6b_sessions += (session.session_id,)

    def remove(self, session: S6bSession) -> bool:
        """Ends a session, and releases its hold on the registration. False if it had gone already."""
        if self.get(session.session_id) is not session:
            return False
        del self._by_id[session.session_id]
        access = session.access
        access.s6b_sessions.remove(session.session_id)
        if access.has_ended and not access.s6b_sessions:
            access.cancel_follow_up()
        _cancel_postponed(session)
        self.release_registration(session)
        return True

    def release_registration(self, session: S6bSession) -> None:
        user, session.registration = session.registration, None
        if user:
            user.s6b_sessions = tuple(other for other in user.s6b_sessions if other != session.session_id)
            self._hss.release(user, session.caller, session.emergency)

    def clear(self) -> None:
        for session in list(self):
            self._drop(session)
        self.aborted.clear()

    def drop_in_steps(self) -> Iterator[None]:
        return one_by_one(self._by_id, self._drop)

    def _drop(self, session: S6bSession) -> None:
        """Deletes a session. Unlike `remove`, it tells the HSS nothing."""
        del self._by_id[session.session_id]
        session.access.s6b_sessions.remove(session.session_id)
        if user := session.registration:
            user.s6b_sessions = tuple(other for other in user.s6b_sessions if other != session.session_id)
        _cancel_postponed(session)
        session.access.cancel_follow_up()

    def forget(self, session: S6bSession) -> None:
        """Ends a session here, while its PGW may yet send STR."""
        if self.remove(session):
            self.aborted.put(session.session_id, True)

    def abort_all_of(self, access: AccessSession, spare_emergency: bool = False) -> None:
        for session in self.named(access.s6b_sessions):
            if not (spare_emergency and session.emergency):
                self._environment.tasks.start(self.abort(session))

    async def abort(self, session: S6bSession) -> None:
        """Sends ASR. Only a PGW that says it cannot comply keeps the session (TS 29.273 9.1.2.4.3)."""
        if self.get(session.session_id) is session:
            answer = await self._ask(session, "ASR", {})
            if answer.result != results.UNABLE_TO_COMPLY:
                self.forget(session)

    def reauthorize(self, session: S6bSession, avps: AvpValues, delay: float = 0) -> None:
        if delay:
            _cancel_postponed(session)
            session.postponed = self._environment.clock.call_later(delay, self.reauthorize, session, avps)
        else:
            self._environment.tasks.start(self._reauthorize(session, avps))

    async def _reauthorize(self, session: S6bSession, avps: AvpValues) -> None:
        avps = {"Re-Auth-Request-Type": epc.ReAuthRequestType.AUTHORIZE_ONLY, **avps}
        if (await self._ask(session, "RAR", avps)).result == results.UNKNOWN_SESSION_ID:
            self.remove(session)

    def _ask(self, session: S6bSession, name: str, avps: AvpValues) -> asyncio.Future[Message]:
        avps = {"Session-Id": session.session_id, "User-Name": session.user_name, **avps}
        return self._diameter.request_back(session.origin, "S6b", name, avps, session.caller, session.emergency)


def _cancel_postponed(session: S6bSession) -> None:
    if session.postponed:
        session.postponed.cancel()

"""What the AAA server's interfaces share."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from corenet.clock import Timer
from corenet.journal import Caller
from corenet.limits import has_room
from corenet.nodes.aaa.conversation import Conversation, Conversations
from corenet.nodes.aaa.sessions import AccessSession, AccessSessions
from corenet.nodes.aaa.shared_sessions import SharedSessions
from corenet.nodes.aaa.swx import HssClient
from corenet.nodes.directory import Directory
from corenet.policy.congestion import Gate
from corenet.policy.decision import Decision, Refused, refuse
from corenet.profile import Profile
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import Message
from corenet.protocols.eap.identities import TemporaryIdentities
from corenet.store import Store
from corenet.tables import RecentTable
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.overload import Reporter


class AwaitingImei(NamedTuple):
    """A caller who was answered 3GPP 5001 and may come back with its IMEI (TS 33.402 13.3)."""

    identity: bytes
    imsi: str
    ordinary: Decision
    caller: Caller


class AaaState:
    abort: Callable[[AccessSession, str], None]  # given the reason

    def __init__(self, diameter: DiameterNode, store: Store, directory: Directory) -> None:
        self.diameter, self.store = diameter, store
        self.environment = environment = diameter.environment
        limits = environment.limits
        self.sessions = AccessSessions(directory)
        self.shared = None if store.group is None else SharedSessions(store.group, self.sessions)
        self.conversations = Conversations(environment.clock, limits.eap_round_timeout)
        self.awaiting_imei: RecentTable[str, AwaitingImei] = RecentTable(
            environment.clock.now, limits.unfinished_authentications, limits.eap_round_timeout
        )
        self._follow_ups: dict[AccessSession, Timer] = {}  # for gateways that should end a session
        self.hss = HssClient(diameter)
        self.random = environment.new_random("eap")
        self.identities = TemporaryIdentities(
            self.random,
            RecentTable(environment.clock.now, limits.reauthentication_contexts, limits.reauthentication_time),
        )
        self._gate = Gate("the AAA server", results.TOO_BUSY, "TS 23.402 7.2.5", environment.clock.now)
        self.reporter = Reporter(environment.clock, store, self._reduction)

    def knows(self, session_id: str) -> bool:
        """Whether it is that of an access session here, finished or not."""
        return bool(self.conversations.get(session_id) or self.sessions.get(session_id))

    def admit_new_session(self, profile: Profile, conversation: Conversation, emergency: bool, priority: int) -> None:
        """Raises Refused."""
        limits = self.environment.limits
        self._gate.admit(profile.congestion.aaa, emergency, priority)
        if not has_room(len(self.sessions), limits.sessions, emergency):
            raise _too_many(f"{limits.sessions} sessions")
        has_place = has_room(len(self.conversations) - 1, limits.unfinished_authentications, emergency)
        if not (has_place or self.conversations.make_room_for(conversation)):
            raise _too_many(
                f"{limits.unfinished_authentications} unfinished authentications, and no peer has more than this one"
            )

    def establish(self, session: AccessSession) -> None:
        """A re-authentication replaces the session that had its Session-Id."""
        if earlier := self.sessions.add(session):
            self.call_off(earlier)
            if earlier.registration:
                earlier.registration.release()

    def start_timeout(self, session: AccessSession, profile: Profile) -> int | None:
        """Anew. Returns the Session-Timeout; an emergency has none."""
        seconds = None if session.emergency else profile.aaa.session_timeout
        if session.expiry:
            session.expiry.cancel()
        if seconds and self.sessions.is_open(session):
            # The gateway counts the same time, and is given a moment to act first.
            delay, reason = (
                seconds + self.environment.limits.termination_time,
                f"its Session-Timeout of {seconds} s has passed",
            )
            session.expiry = self.environment.clock.call_later(delay, self.abort, session, reason)
        return seconds

    def follow_up(self, session: AccessSession, delay: float, action: Callable[[], None]) -> None:
        def run() -> None:
            self.call_off(session)
            action()

        self.call_off(session)
        self._follow_ups[session] = self.environment.clock.call_later(delay, run)

    def call_off(self, session: AccessSession) -> None:
        if timer := self._follow_ups.pop(session, None):
            timer.cancel()

    def end(self, session: AccessSession | None) -> asyncio.Future[Message] | None:
        """Returns the HSS's answer to come, if the user was deregistered."""
        if session and not (session.is_aborted and session.gateway_sessions):
            self.call_off(session)
        if session and self.sessions.remove(session) and session.registration:
            return session.registration.release()
        return None

    def reset(self) -> None:
        for session in list(self._follow_ups):
            self.call_off(session)
        self.sessions.clear()
        self.awaiting_imei.clear()
        self.hss.reset()
        self.identities.forget_contexts()

    def _reduction(self, to_own_pgw: bool) -> tuple[int, int]:
        """Our own PGW is asked for nothing: its requests are for users who have been let in already."""
        congestion = self.store.profile.congestion
        return 0 if to_own_pgw else self._gate.reduction(congestion.aaa), congestion.validity_seconds


def _too_many(what: str) -> Refused:
    return Refused(refuse(results.TOO_BUSY, f"the AAA server already holds {what}", "RFC 6733 7.1.3"))

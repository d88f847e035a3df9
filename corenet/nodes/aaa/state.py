"""What the AAA server's interfaces share."""

import asyncio
from typing import NamedTuple

from corenet.journal import Caller
from corenet.limits import has_room
from corenet.nodes.aaa.conversation import Conversations
from corenet.nodes.aaa.sessions import AccessSession, AccessSessions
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


class AwaitingImei(NamedTuple):
    """A caller who was answered 3GPP 5001 and may come back with its IMEI (TS 33.402 13.3)."""

    identity: bytes
    imsi: str
    ordinary: Decision
    caller: Caller


class AaaState:
    def __init__(self, diameter: DiameterNode, store: Store, directory: Directory) -> None:
        self.diameter, self.store = diameter, store
        self.environment = environment = diameter.environment
        limits = environment.limits
        self.sessions = AccessSessions(directory)
        self.conversations = Conversations(environment.clock, limits.eap_round_timeout)
        self.awaiting_imei: RecentTable[str, AwaitingImei] = RecentTable(
            environment.clock.now, limits.unfinished_authentications, limits.eap_round_timeout
        )
        self.hss = HssClient(diameter)
        self.random = environment.new_random("eap")
        self.identities = TemporaryIdentities(
            self.random,
            RecentTable(environment.clock.now, limits.reauthentication_contexts, limits.reauthentication_time),
        )
        self._gate = Gate("AAA server", results.TOO_BUSY, "TS 23.402 7.2.5")

    def admit_new_session(self, profile: Profile, emergency: bool) -> None:
        """Raises Refused."""
        limits = self.environment.limits
        self._gate.admit(profile.congestion.aaa, self.environment.clock.now(), emergency)
        for used, limit, what in (
            (len(self.conversations) - 1, limits.unfinished_authentications, "unfinished authentications"),
            (len(self.sessions), limits.sessions, "sessions"),
        ):
            if not has_room(used, limit, emergency):
                raise Refused(
                    refuse(results.TOO_BUSY, f"the AAA server already holds {limit} {what}", "RFC 6733 7.1.3")
                )

    def establish(self, session: AccessSession) -> None:
        """A re-authentication replaces the session that had its Session-Id."""
        self.end(self.sessions.get(session.session_id))
        self.sessions.add(session)

    def end(self, session: AccessSession | None) -> asyncio.Future[Message] | None:
        """Returns the HSS's answer to come, if the user was deregistered."""
        if session and self.sessions.remove(session) and session.registration:
            return session.registration.release()
        return None

    def reset(self) -> None:
        self.sessions.clear()
        self.awaiting_imei.clear()
        self.hss.reset()
        self.identities.forget_contexts()

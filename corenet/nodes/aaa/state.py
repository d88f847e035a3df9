"""What the AAA server's interfaces share."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from corenet.journal import Caller
from corenet.nodes.aaa.cluster_sessions import ClusterSessions
from corenet.nodes.aaa.eap_conversation import EapConversation, EapConversations
from corenet.nodes.aaa.s6b_sessions import S6bSession, S6bSessions
from corenet.nodes.aaa.sessions import AccessSession, AccessSessions
from corenet.nodes.aaa.swx import HssClient, Registration
from corenet.nodes.session_directory import SessionDirectory
from corenet.policy.congestion import AdmissionControl, Shed
from corenet.policy.decision import Decision, Refused, refuse
from corenet.profile import Profile
from corenet.protocols.diameter import results
from corenet.protocols.diameter.epc import ServerAssignment
from corenet.protocols.diameter.message import Message
from corenet.protocols.eap.identities import TemporaryIdentities
from corenet.protocols.eap.packet import identity_in
from corenet.protocols.identity import NaiKind, parse_nai
from corenet.runtime.limits import has_room
from corenet.runtime.tables import RecentTable
from corenet.store import Store
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.doic_reporting import Reporter


class AwaitingImei(NamedTuple):
    """A caller who was answered 3GPP 5001 and may come back with its IMEI (TS 33.402 13.3)."""

    identity: bytes
    imsi: str
    ordinary: Decision
    caller: Caller


class AaaState:
    """The AAA server's sessions, EAP conversations and SWx client, and the rules that begin and end a session."""

    abort: Callable[[AccessSession, str], None]  # given the reason

    def __init__(self, diameter: DiameterNode, store: Store, directory: SessionDirectory) -> None:
        self.diameter, self.store = diameter, store
        self.environment = environment = diameter.environment
        limits = environment.limits
        self.sessions = AccessSessions(directory)
        self.cluster = None if store.group is None else ClusterSessions(store.group, self.sessions)
        self.conversations = EapConversations(environment.clock, limits.eap_round_timeout)
        self.awaiting_imei: RecentTable[str, AwaitingImei] = RecentTable(
            environment.clock.now, limits.unfinished_authentications, limits.eap_round_timeout
        )
        self.hss = HssClient(diameter)
        self.s6b_sessions = S6bSessions(diameter, self.hss)
        self.random = environment.new_random("eap")
        self.identities = TemporaryIdentities(
            self.random,
            RecentTable(environment.clock.now, limits.reauthentication_contexts, limits.reauthentication_time),
        )
        self._gate = AdmissionControl("the AAA server", results.TOO_BUSY, "RFC 7683 8", environment.clock.now)
        self.reporter = Reporter(environment.clock, store, self._reduction, diameter.overload)
        # Real overload is reported where calls begin: an AAR that is held back wastes one (TS 29.273 C.4).
        self.s6b_reporter = Reporter(environment.clock, store, self._reduction)

    @property
    def grace(self) -> float:
        """The seconds that a gateway has to end a session, before the AAA server does."""
        return self.store.profile.aaa.grace_seconds or self.environment.limits.termination_time

    def knows(self, session_id: str) -> bool:
        """Whether the Session-Id is that of an access session here, finished or not."""
        return bool(self.conversations.get(session_id) or self.sessions.get(session_id))

    def is_in_service(self, identity: bytes) -> bool:
        """Whether the EAP identity claims a user who has an ordinary session here, and so may be moving it."""
        nai = parse_nai(identity.decode(errors="replace"))
        is_temporary = nai.kind in (NaiKind.PSEUDONYM, NaiKind.REAUTHENTICATION)
        imsi = self.identities.imsi_of(nai) if is_temporary else nai.imsi
        return any(not session.emergency for session in self.sessions.of_user(imsi or ""))

    def check_congestion(
        self, profile: Profile, conversation: EapConversation, emergency: bool, priority: int | None
    ) -> None:
        """Applies declared congestion to a new session. A registered user is spared (TS 29.273 C.2). Raises Shed."""
        congestion, channel = profile.congestion, conversation.trace.channel
        if not congestion.aaa.is_declared:
            return
        if self.is_in_service(identity_in(conversation.request.get("EAP-Payload", b"")) or b""):
            return
        is_thinned = channel is not None and channel.sent_reports.covers(conversation.request)
        self._gate.admit(congestion.aaa, emergency, priority, is_thinned, default=congestion.default_priority)

    def check_room(self, conversation: EapConversation, emergency: bool) -> None:
        """Checks that the limits leave room for a new session. Raises Shed."""
        limits = self.environment.limits
        if not has_room(len(self.sessions), limits.sessions, emergency):
            raise _too_many(f"{limits.sessions} sessions")
        has_place = has_room(len(self.conversations) - 1, limits.unfinished_authentications, emergency)
        if not (has_place or self.conversations.make_room_for(conversation)):
            raise _too_many(
                f"{limits.unfinished_authentications} unfinished authentications, and no peer has more than this one"
            )

    def establish(self, session: AccessSession) -> None:
        """Adds a session. That of a re-authentication replaces the one that had its Session-Id."""
        if earlier := self.sessions.add(session):
            earlier.cancel_follow_up()
            for s6b_session in self.s6b_sessions.named(session.s6b_sessions):
                s6b_session.access = session
            if earlier.registration:
                self.hss.release(earlier.registration, earlier.caller, earlier.emergency)

    def start_timeout(self, session: AccessSession, profile: Profile) -> int | None:
        """Starts the Session-Timeout anew, and returns it. This server does not enforce it on an emergency."""
        seconds = session.timeout(profile, session.emergency)
        if session.expiry:
            session.expiry.cancel()
        if seconds and not (session.emergency or session.has_ended):
            # The gateway counts the same time, and is given a moment to act first.
            delay = seconds + self.grace
            session.expiry = self.environment.clock.call_later(delay, self._expire, session, seconds)
        return seconds

    def follow_up(self, session: AccessSession, action: Callable[[], None]) -> None:
        """Schedules `action`, for the case that the gateway does not act in time."""
        session.cancel_follow_up()
        session.follow_up = self.environment.clock.call_later(self.grace, action)

    def end(
        self, session: AccessSession | None, kind: int = ServerAssignment.USER_DEREGISTRATION
    ) -> asyncio.Future[Message] | None:
        """Ends a session. Returns the HSS's answer to come, if the user was deregistered."""
        if session and not (session.is_aborted and session.s6b_sessions):
            session.cancel_follow_up()
        if session and self.sessions.remove(session) and session.registration:
            return self.hss.release(session.registration, session.caller, session.emergency, kind)
        return None

    def end_locally(self, session: AccessSession) -> None:
        """Ends a session for which no STR is due. The gateway is to release the connection (TS 29.273 7.1.2.2.2)."""
        session.is_aborted = True
        self.end(session)
        if session.s6b_sessions:
            self.follow_up(session, partial(self.s6b_sessions.abort_all_of, session))

    def end_after_failed_reauthentication(self, session: AccessSession, kind: int) -> None:
        """Ends a session and its PDN connections (TS 29.273 5.1.2.3.2).

        An emergency connection stays (5.1.2.3.4), and does not keep the user registered.
        """
        connections = self.s6b_sessions.named(session.s6b_sessions)
        known = next((connection.registration for connection in connections if connection.registration), None)
        user = self.hss.hold(known.imsi) if known and self.hss.is_current(known) else None
        self.end(session, kind)
        if connections:
            self.environment.tasks.start(self._end_connections(connections, user, session.caller, kind))

    async def _end_connections(
        self, connections: list[S6bSession], user: Registration | None, caller: Caller, kind: int
    ) -> None:
        ordinary = [connection for connection in connections if not connection.emergency]
        await asyncio.gather(*map(self.s6b_sessions.abort, ordinary))
        for connection in connections:
            self.s6b_sessions.release_registration(connection)
        if user is None:
            return
        for apn in dict.fromkeys(connection.apn for connection in ordinary if connection.is_stored_in_hss):
            if all(other.apn != apn for other in self.s6b_sessions.named(user.s6b_sessions)):
                with suppress(Refused):  # the deregistration matters more
                    await self.hss.update_pgw(user, {"Service-Selection": apn}, caller, False, "TS 29.273 5.1.2.3.2")
        self.hss.release(user, caller, False, kind)

    def reset(self) -> None:
        self.s6b_sessions.clear()
        self.sessions.clear()
        self.awaiting_imei.clear()
        self.hss.reset()
        self.identities.forget_contexts()

    def _expire(self, session: AccessSession, seconds: int) -> None:
        self.abort(session, f"its Session-Timeout of {seconds} s has passed")

    def _reduction(self, to_own_pgw: bool) -> tuple[int, int]:
        """The reduction and validity to report. Our own PGW is asked for none: its users have been let in already."""
        congestion = self.store.profile.congestion
        return 0 if to_own_pgw else self._gate.reduction(congestion.aaa), congestion.validity_seconds


def _too_many(what: str) -> Refused:
    return Shed(refuse(results.TOO_BUSY, f"the AAA server already holds {what}", "RFC 7683 8"))

"""What the AAA server asks of gateways, by itself or for the HSS (TS 29.273 5.1.2, 7.1.2, 8.1.2.2.3 and 8.1.2.3)."""

from collections.abc import Iterator
from functools import partial

from corenet.journal import Trace
from corenet.nodes.aaa.s6b import S6b
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swx import FEATURES, Registration
from corenet.nodes.callers import caller_in
from corenet.nodes.session_directory import Action, Inapplicable, Report
from corenet.nodes.stale_sessions import ClientSession
from corenet.policy.decision import Refused, accept, refuse, release
from corenet.profile.fields import Request
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.identity import imsi_in_user_name
from corenet.transport.diameter import Service
from corenet.transport.diameter.answers import explain, is_unanswered

_NEW_SERVER, _RESTORATION = names_in("Reason-Code").NEW_SERVER_ASSIGNED, names_in("PPR-Flags").PCSCF_RESTORATION
_PUSH = "TS 29.273 8.1.2.3.3"
_LEFT_ALONE = "the HSS's word does not apply to an emergency session", "TS 23.402 4.5.7.2.1"


class Abort(Request):
    """The AAA server sends ASR. The gateway is to delete the PDN connection and send STR."""


class Reauthorize(Request):
    """The AAA server sends RAR. The gateway is to send AAR."""


class Reauthenticate(Request):
    """The AAA server sends RAR with AUTHORIZE_AUTHENTICATE. The gateway is to start EAP anew."""


class ServerInitiatedProcedures:
    """Sends ASR and RAR on SWm and STa, and serves the HSS's RTR and PPR."""

    def __init__(self, aaa: AaaState, s6b: S6b) -> None:
        self._aaa, self._s6b, self._environment = aaa, s6b, aaa.environment
        aaa.abort = self.abort_soon
        aaa.diameter.offer(
            Service("SWx", {"RTR": self._deregister, "PPR": self._take_profile}, caller_in, is_client=True)
        )
        kinds = epc.ReAuthRequestType
        self.actions = {
            "abort": Action(False, Abort, lambda session, _: self.abort(_in_diameter(session), "a tester aborted it")),
            "reauthorize": Action(
                False, Reauthorize, lambda session, _: self._renew(_in_diameter(session), kinds.AUTHORIZE_ONLY)
            ),
            "reauthenticate": Action(
                False,
                Reauthenticate,
                lambda session, _: self._renew(_in_diameter(session), kinds.AUTHORIZE_AUTHENTICATE),
            ),
        }

    def client_sessions(self) -> Iterator[ClientSession]:
        yield from (
            (session.origin, partial(self._end, session)) for session in self._aaa.sessions.all() if session.origin
        )
        yield from self._s6b.client_sessions()

    def abort_soon(self, session: AccessSession, reason: str) -> None:
        self._environment.tasks.start(self.abort(session, reason))

    async def abort(self, session: AccessSession, reason: str) -> Report:
        """Aborts a session with ASR. The session and its PDN connections end, whatever the gateway does."""
        if session.has_ended:
            return session.report(Report("the session has ended meanwhile"))
        if session.origin is None:
            self._end(session, reason)
            return session.report(Report("the session has ended; RADIUS has no way to tell the client"))
        self._decide(session, f"aborting the session: {reason}")
        session.is_aborted = True
        report = await self._ask(session, "ASR", {})
        if report.answer is None or not report.answer.succeeded:
            self._end(session, report.reason)
        elif not session.has_ended or session.s6b_sessions:
            grace = self._aaa.grace
            self._aaa.follow_up(session, partial(self._end, session, f"the gateway did not end it within {grace:g} s"))
        return session.report(report)

    async def _renew(self, session: AccessSession, kind: int) -> Report:
        return session.report(await self._ask(session, "RAR", {"Re-Auth-Request-Type": kind}))

    async def _ask(self, session: AccessSession, name: str, avps: AvpValues) -> Report:
        assert session.origin is not None
        avps = {"Session-Id": session.session_id, "User-Name": session.user_name, **avps}
        timeout = self._aaa.store.profile.aaa.answer_seconds
        answer = await self._aaa.diameter.request_back(
            session.origin, session.interface, name, avps, session.caller, session.emergency, timeout
        )
        if answer.result in (results.UNKNOWN_SESSION_ID, results.USER_UNKNOWN):
            self._end(session, "the gateway does not know it")
        return Report(explain(answer, "gateway"), session.interface, name, None if is_unanswered(answer) else answer)

    def _end(self, session: AccessSession, reason: str) -> None:
        if not session.has_ended:
            self._decide(session, f"the session has ended: {reason}")
        # A TWAN may keep an emergency connection that the UE has added in MCM (TS 29.273 5.1.2.2.2).
        self._aaa.s6b_sessions.abort_all_of(session, spare_emergency=session.mode == "mcm" and not session.emergency)
        self._aaa.end(session)

    def _decide(self, session: AccessSession, reason: str) -> None:
        clause = "TS 29.273 5.1.2.2.2" if session.use else "TS 29.273 7.1.2.4.2"
        self._environment.decide("AAA", session.interface, session.caller, release(reason, clause))

    def _deregister(self, request: Message, trace: Trace) -> AvpValues:
        aaa, user = self._aaa, self._user_of(request, "TS 29.273 8.1.2.2.3.2")
        has_moved = request.group("Deregistration-Reason").get("Reason-Code") == _NEW_SERVER
        aaa.hss.forget(user.imsi)
        for connection in aaa.s6b_sessions.named(user.s6b_sessions):
            aaa.s6b_sessions.release_registration(connection)
            if has_moved and not connection.emergency:
                aaa.s6b_sessions.forget(connection)
            elif connection.access.has_ended and not connection.emergency:
                self._environment.tasks.start(aaa.s6b_sessions.abort(connection))
        for session in aaa.sessions.of_user(user.imsi):
            session.registration = None
            if session.emergency:
                self._leave_alone(session, trace)
            elif has_moved:
                aaa.end(session)
                session.report(Report("another AAA server has the user, so this one only forgets the session"))
            else:
                self.abort_soon(session, "the HSS has deregistered the user")
        return {"Supported-Features": FEATURES}

    def _take_profile(self, request: Message, trace: Trace) -> AvpValues:
        user, data = self._user_of(request, _PUSH), request.group("Non-3GPP-User-Data")
        if request.has_flag("PPR-Flags", _RESTORATION) and not self._s6b.restore_pcscf(user):
            reason = "no IMS connection of the user is at a PGW that has announced P-CSCF restoration"
            trace.decide(accept(reason, _PUSH))
        if data and user.subscription:
            user.subscription = user.subscription.updated(data)
            for session in self._aaa.sessions.of_user(user.imsi):
                self._apply_profile(session, user.subscription, trace)
            self._s6b.follow_profile(user)
        return {"Supported-Features": FEATURES}

    def _apply_profile(self, session: AccessSession, subscription: Subscription, trace: Trace) -> None:
        """Re-authorizes a session under a pushed profile.

        The gateway learns of a loss from its AAR. One that sends none is aborted in the end.
        """
        if session.emergency:
            self._leave_alone(session, trace)
            return
        try:
            session.reauthorize(subscription, self._aaa.store.profile.emergency.apn)
        except Refused as refusal:
            if session.origin is None:
                self.abort_soon(session, refusal.decision.reason)
                return
            if not session.is_aborted:
                self._aaa.follow_up(session, partial(self.abort_soon, session, refusal.decision.reason))
        if session.origin:
            self._environment.tasks.start(self._renew(session, epc.ReAuthRequestType.AUTHORIZE_ONLY))
        else:
            session.report(Report("the subscription still allows the session"))

    def _leave_alone(self, session: AccessSession, trace: Trace) -> None:
        trace.decide(accept(*_LEFT_ALONE))
        session.report(Report("{} ({})".format(*_LEFT_ALONE)))

    def _user_of(self, request: Message, clause: str) -> Registration:
        if user := self._aaa.hss.users.get(imsi_in_user_name(request.get("User-Name")) or ""):
            return user
        raise Refused(refuse(results.USER_UNKNOWN, "this AAA server does not serve the user", clause))


def _in_diameter(session: AccessSession) -> AccessSession:
    if session.origin is None:
        raise Inapplicable("the AAA server sends no requests to a RADIUS client")
    return session

"""What the AAA server asks of gateways: ASR and RAR on SWm and STa (TS 29.273 5.1.2 and 7.1.2)."""

from collections.abc import Iterator
from functools import partial

from corenet.nodes.aaa.s6b import S6b
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.session_directory import Action, Inapplicable, Report
from corenet.nodes.stale_sessions import ClientSession
from corenet.policy.decision import release
from corenet.profile.fields import Request
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues
from corenet.transport.diameter.answers import explain, is_unanswered


class Abort(Request):
    """The AAA server sends ASR. The gateway is to delete the PDN connection and send STR."""


class Reauthorize(Request):
    """The AAA server sends RAR. The gateway is to send AAR."""


class Reauthenticate(Request):
    """The AAA server sends RAR with AUTHORIZE_AUTHENTICATE. The gateway is to start EAP anew."""


class ServerInitiatedProcedures:
    """Sends ASR and RAR on SWm and STa."""

    def __init__(self, aaa: AaaState, s6b: S6b) -> None:
        self._aaa, self._s6b, self._environment = aaa, s6b, aaa.environment
        aaa.abort = self.abort_soon
        kinds = epc.ReAuthRequestType
        self.actions = {
            "abort": Action(False, Abort, lambda session, _: self.abort(_in_diameter(session), "a tester aborted it")),
            "reauthorize": Action(
                False, Reauthorize, lambda session, _: self.reauthorize(_in_diameter(session), kinds.AUTHORIZE_ONLY)
            ),
            "reauthenticate": Action(
                False,
                Reauthenticate,
                lambda session, _: self.reauthorize(_in_diameter(session), kinds.AUTHORIZE_AUTHENTICATE),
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

    async def reauthorize(self, session: AccessSession, kind: int) -> Report:
        """Sends RAR with that Re-Auth-Request-Type."""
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


def _in_diameter(session: AccessSession) -> AccessSession:
    if session.origin is None:
        raise Inapplicable("the AAA server sends no requests to a RADIUS client")
    return session

"""What the HSS asks of the AAA server on SWx: RTR and PPR (TS 29.273 8.1.2.2.3 and 8.1.2.3)."""

from functools import partial

from corenet.journal import Trace
from corenet.nodes.aaa.s6b import S6b
from corenet.nodes.aaa.server_initiated import ServerInitiatedProcedures
from corenet.nodes.aaa.sessions import AccessSession
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swx import FEATURES, Registration
from corenet.nodes.callers import caller_in
from corenet.nodes.session_directory import Report
from corenet.policy.decision import Refused, accept, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.identity import imsi_in_user_name
from corenet.transport.diameter import Service

_NEW_SERVER, _RESTORATION = names_in("Reason-Code").NEW_SERVER_ASSIGNED, names_in("PPR-Flags").PCSCF_RESTORATION
_PUSH = "TS 29.273 8.1.2.3.3"
_LEFT_ALONE = "the HSS's word does not apply to an emergency session", "TS 23.402 4.5.7.2.1"


class HssInitiatedProcedures:
    """Serves a deregistration and a pushed profile, and carries each on to the gateways and the PGWs."""

    def __init__(self, aaa: AaaState, s6b: S6b, gateways: ServerInitiatedProcedures) -> None:
        self._aaa, self._s6b, self._gateways, self._environment = aaa, s6b, gateways, aaa.environment
        aaa.diameter.offer(
            Service("SWx", {"RTR": self._deregister, "PPR": self._take_profile}, caller_in, is_client=True)
        )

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
                self._gateways.abort_soon(session, "the HSS has deregistered the user")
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
                self._gateways.abort_soon(session, refusal.decision.reason)
                return
            if not session.is_aborted:
                self._aaa.follow_up(session, partial(self._gateways.abort_soon, session, refusal.decision.reason))
        if session.origin:
            self._environment.tasks.start(self._gateways.reauthorize(session, epc.ReAuthRequestType.AUTHORIZE_ONLY))
        else:
            session.report(Report("the subscription still allows the session"))

    def _leave_alone(self, session: AccessSession, trace: Trace) -> None:
        trace.decide(accept(*_LEFT_ALONE))
        session.report(Report("{} ({})".format(*_LEFT_ALONE)))

    def _user_of(self, request: Message, clause: str) -> Registration:
        if user := self._aaa.hss.users.get(imsi_in_user_name(request.get("User-Name")) or ""):
            return user
        raise Refused(refuse(results.USER_UNKNOWN, "this AAA server does not serve the user", clause))

"""An open S6b session: the AAA server's ASR and RAR, and the Session-Timeout (TS 29.273 9.1.2.4 and 9.1.2.5)."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from corenet.journal import Trace
from corenet.nodes.pgw import s6b
from corenet.nodes.pgw.bearers import Bearers
from corenet.nodes.pgw.connection_lifecycle import ConnectionLifecycle
from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.session_directory import Report
from corenet.policy.decision import Refused, accept, discard, refuse, release
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.epc import TerminationCause
from corenet.protocols.diameter.features import S6B_PCSCF_RESTORATION
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.interfaces import ACCESSES_BY_NAME
from corenet.protocols.gtp.numbers import Causes, Container
from corenet.protocols.gtp.pco import answer_options
from corenet.protocols.identity import equipment_key, imsi_in_user_name, parse_nai
from corenet.runtime.text import quoted
from corenet.transport.diameter.answers import explain

_ABORT, _UPDATE = "TS 29.273 9.1.2.4.2", "TS 29.273 9.1.2.5.2"
_RESTORATION = names_in("RAR-Flags").PCSCF_RESTORATION
_NO_STATE = names_in("Auth-Session-State").NO_STATE_MAINTAINED
_ASK_FOR_PCSCF = ((Container.PCSCF_IPV4, b""), (Container.PCSCF_IPV6, b""))
_RENEWAL_AT = 0.9  # of the Session-Timeout
_PERMANENT = 5000  # and above (RFC 6733 7.1.5)
_ENDED = Report("the connection or its S6b session has ended meanwhile")


class S6bSessions:
    """Re-authorizes and ends the PGW's S6b sessions. A request is answered first, and carried out afterwards."""

    def __init__(self, procedures: ConnectionLifecycle, bearers: Bearers) -> None:
        self._procedures, self._connections, self._bearers = procedures, procedures.connections, bearers
        self._diameter, self._environment = procedures.diameter, procedures.diameter.environment

    def watch(self, connection: PdnConnection) -> None:
        """Schedules an AAR for shortly before the authorization lapses. A Session-Timeout of zero never lapses."""
        seconds = connection.s6b_lifetime or 0
        self._set_timer(connection, seconds * _RENEWAL_AT or None, self._renew)

    def on_abort(self, request: Message, trace: Trace) -> AvpValues:
        connection = self._connection_of(request, _ABORT)
        if (user_name := request.get("User-Name")) and not _belongs_to(connection, user_name):
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, f"the session is not that of {quoted(user_name)}", _ABORT))
        trace.decide(release("the S6b session ends, and its connection is left to the gateway", _ABORT))
        self._after_the_answer(partial(self._abort, connection, request.get("Auth-Session-State") != _NO_STATE))
        return {}

    def on_re_auth(self, request: Message, trace: Trace) -> AvpValues:
        connection, kind = self._connection_of(request, "RFC 6733 7.1.5"), request.get("Re-Auth-Request-Type")
        if kind != epc.ReAuthRequestType.AUTHORIZE_ONLY:
            decision = refuse(results.INVALID_AVP_VALUE, "a PGW cannot authenticate; ask for AUTHORIZE_ONLY", _UPDATE)
            raise Refused(decision, {"Failed-AVP": {"Re-Auth-Request-Type": kind}})
        is_restoration = request.has_flag("RAR-Flags", _RESTORATION)
        if is_restoration and not connection.s6b_features & S6B_PCSCF_RESTORATION:
            is_restoration, reason = False, "the AAA server has not announced P-CSCF restoration, so its bit is ignored"
            trace.decide(discard(reason, "TS 29.273 9.2.3.5"))
            connection.report(Report(reason))
        self._after_the_answer(partial(self._restore_pcscf if is_restoration else self._reauthorize, connection))
        return {}

    def _after_the_answer(self, procedure: Callable[[], Awaitable[object]]) -> None:
        async def deferred() -> None:
            await asyncio.sleep(0)  # between nodes of one process, a request would overtake the answer
            await procedure()

        self._environment.tasks.start(deferred())

    async def _abort(self, connection: PdnConnection, needs_str: bool) -> None:
        """Ends the S6b session, and gives the gateway a grace time to delete the connection, lest it stay for ever.

        A TWAN keeps an emergency connection (5.1.2.2.2).
        """
        if not self._is_open(connection):
            return
        if needs_str:
            s6b.terminate(self._diameter, connection, TerminationCause.ADMINISTRATIVE)
        self._connections.end_s6b_session(connection)
        is_kept = connection.emergency and ACCESSES_BY_NAME[connection.interface].trusted
        grace = None if is_kept else self._procedures.store.profile.pgw.abort_grace_seconds or None
        self._set_timer(connection, grace, self._release_abandoned)

    async def _reauthorize(self, connection: PdnConnection, is_restoration: bool = False) -> bool:
        """Sends AAR, and returns whether the connection goes on. Silence and a transient failure do not end it."""
        answer = await s6b.reauthorize(self._diameter, connection) if self._is_open(connection) else None
        if answer is None or not self._is_open(connection):
            return False
        if answer.result.code >= _PERMANENT or answer.result == results.AUTHENTICATION_REJECTED:
            await self._procedures.release(connection, None, release(explain(answer, "AAA server"), _UPDATE))
            return False
        seconds = answer.get("Session-Timeout")
        if answer.succeeded and not (is_restoration and seconds is None):  # that answer may hold only what is mandatory
            connection.s6b_lifetime = seconds
            self.watch(connection)
        return True

    async def _restore_pcscf(self, connection: PdnConnection) -> None:
        """P-CSCF restoration: the extended form follows an AAR, and the basic one ends in an STR (TS 23.380 5.6)."""
        apn = self._procedures.store.profile.apns.get(connection.apn)
        if not (apn and apn.pcscf and connection.takes_new_pcscf):
            decision = release("the UE must connect anew to get a P-CSCF", _UPDATE)
            await self._procedures.release(connection, Causes.REACTIVATION_REQUESTED, decision)
        elif await self._reauthorize(connection, is_restoration=True):
            self._procedures.decide(connection, accept("the UE gets the P-CSCF list anew", _UPDATE))
            options = {"PCO" if connection.mode else "APCO": answer_options(_ASK_FOR_PCSCF, (), apn.pcscf, apn.mtu)}
            connection.report(await self._bearers.update_default(connection, options))
        else:
            connection.report(_ENDED)

    def _renew(self, connection: PdnConnection) -> None:
        self._set_timer(connection, (connection.s6b_lifetime or 0) * (1 - _RENEWAL_AT), self._time_out)
        self._environment.tasks.start(self._reauthorize(connection))

    def _time_out(self, connection: PdnConnection) -> None:
        decision = release(f"its S6b Session-Timeout of {connection.s6b_lifetime} s has passed", "RFC 6733 8.13")
        ending = self._procedures.release(connection, None, decision, TerminationCause.SESSION_TIMEOUT)
        self._environment.tasks.start(ending)

    def _release_abandoned(self, connection: PdnConnection) -> None:
        reason = "the AAA server has ended its session, and the gateway has not deleted it"
        decision = release(reason, ACCESSES_BY_NAME[connection.interface].clauses.release)
        self._environment.tasks.start(self._procedures.release(connection, None, decision))

    def _set_timer(
        self, connection: PdnConnection, seconds: float | None, due: Callable[[PdnConnection], None]
    ) -> None:
        if connection.s6b_timer:
            connection.s6b_timer.cancel()
        connection.s6b_timer = None if seconds is None else self._environment.clock.call_later(seconds, due, connection)

    def _is_open(self, connection: PdnConnection) -> bool:
        return connection in self._connections and connection.s6b_session is not None

    def _connection_of(self, request: Message, clause: str) -> PdnConnection:
        session_id = request.get("Session-Id")
        if (connection := self._connections.in_session(session_id)) and connection.s6b_session == session_id:
            return connection
        reason = f"no connection has the Session-Id {quoted(session_id)}"
        raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, clause))


def _belongs_to(connection: PdnConnection, user_name: str) -> bool:
    if imei := parse_nai(user_name).imei:
        return equipment_key(imei) == equipment_key(connection.imei or "")
    # The leading digit that should not be there looks like a part of an IMSI with fewer than 15 digits.
    return connection.imsi is not None and connection.imsi in (imsi_in_user_name(user_name), parse_nai(user_name).imsi)

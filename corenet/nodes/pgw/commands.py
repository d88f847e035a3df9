"""What the PCRF and the AAA server ask of the PGW (TS 29.212 4.5.2, TS 29.273 9.1.2.4 and 9.1.2.5)."""

from corenet.journal import Caller, Trace
from corenet.nodes.directory import Report
from corenet.nodes.pgw.bearers import Bearers
from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.procedures import Procedures
from corenet.policy.decision import Refused, accept, refuse, release
from corenet.protocols.diameter import results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.numbers import Causes, Container
from corenet.protocols.gtp.options import answer_options
from corenet.text import quoted
from corenet.transport.diameter import Service

_RESTORATION = names_in("RAR-Flags").PCSCF_RESTORATION
_ASK_FOR_PCSCF = ((Container.PCSCF_IPV4, b""), (Container.PCSCF_IPV6, b""))


class Commands:
    """Each is answered first, and carried out afterwards."""

    def __init__(self, procedures: Procedures, bearers: Bearers) -> None:
        self._procedures, self._bearers = procedures, bearers
        self._tasks = procedures.diameter.environment.tasks
        offer = procedures.diameter.offer
        offer(Service("Gx", {"RAR": self._change_policy}, self._recognise, is_client=True))
        offer(Service("S6b", {"ASR": self._abort, "RAR": self._reauthorize}, self._recognise, is_client=True))

    def _recognise(self, request: Message) -> Caller:
        connection = self._procedures.connections.in_session(request.get("Session-Id"))
        return connection.caller if connection else Caller()

    def _change_policy(self, request: Message, trace: Trace) -> AvpValues:
        connection = self._connection_of(request)
        if request.get("Session-Release-Cause") is None:
            return self._bearers.change_policy(request, connection)
        decision = release("the PCRF ended the session", "TS 29.212 4.5.9")
        self._tasks.start(self._procedures.release(connection, None, decision))
        return {}

    def _abort(self, request: Message, trace: Trace) -> AvpValues:
        decision = release("the AAA server aborted the session", "TS 29.273 9.1.2.4")
        self._tasks.start(self._procedures.release(self._connection_of(request), None, decision))
        return {}

    def _reauthorize(self, request: Message, trace: Trace) -> AvpValues:
        connection = self._connection_of(request)
        is_restoration = request.has_flag("RAR-Flags", _RESTORATION)
        self._tasks.start(
            self._restore_pcscf(connection) if is_restoration else self._procedures.reauthorize(connection)
        )
        return {}

    async def _restore_pcscf(self, connection: PdnConnection) -> None:
        """TS 23.380 5.6 and 5.7."""
        apn = self._procedures.store.profile.apns.get(connection.apn)
        if connection not in self._procedures.connections:
            connection.report(Report("the connection has ended meanwhile"))
        elif apn and apn.pcscf and connection.takes_new_pcscf:
            self._procedures.decide(connection, accept("the UE gets the P-CSCF list anew", "TS 23.380 5.6"))
            options = {"PCO" if connection.mode else "APCO": answer_options(_ASK_FOR_PCSCF, (), apn.pcscf, apn.mtu)}
            connection.report(await self._bearers.update_default(connection, options))
        else:
            decision = release("the UE must connect anew to get a P-CSCF", "TS 23.380 5.6")
            await self._procedures.release(connection, Causes.REACTIVATION_REQUESTED, decision)

    def _connection_of(self, request: Message) -> PdnConnection:
        if connection := self._procedures.connections.in_session(request.get("Session-Id")):
            return connection
        reason = f"no connection has the Session-Id {quoted(request.get('Session-Id'))}"
        raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))

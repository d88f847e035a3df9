"""What the PCRF and the AAA server ask of the PGW (TS 29.212 4.5.2, TS 29.273 9.1.2.4 and 9.1.2.5)."""

from corenet.journal import Caller, Trace
from corenet.nodes.pgw.bearers import Bearers
from corenet.nodes.pgw.connection_lifecycle import ConnectionLifecycle
from corenet.nodes.pgw.s6b_sessions import S6bSessions
from corenet.policy.decision import Refused, refuse, release
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.runtime.text import quoted
from corenet.transport.diameter import Service


class RarAsrHandlers:
    """Serves RAR on Gx, and ASR and RAR on S6b. Each is answered first, and carried out afterwards."""

    def __init__(self, procedures: ConnectionLifecycle, bearers: Bearers, s6b: S6bSessions) -> None:
        self._procedures, self._bearers = procedures, bearers
        self._tasks = procedures.diameter.environment.tasks
        offer = procedures.diameter.offer
        offer(Service("Gx", {"RAR": self._change_policy}, self._recognise, is_client=True))
        offer(Service("S6b", {"ASR": s6b.on_abort, "RAR": s6b.on_re_auth}, self._recognise, is_client=True))

    def _recognise(self, request: Message) -> Caller:
        connection = self._procedures.connections.in_session(request.get("Session-Id"))
        return connection.caller if connection else Caller()

    def _change_policy(self, request: Message, trace: Trace) -> AvpValues:
        session_id = request.get("Session-Id")
        connection = self._procedures.connections.in_session(session_id)
        if connection is None or connection.gx_session != session_id:
            reason = f"no connection has the Session-Id {quoted(session_id)}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        if request.get("Session-Release-Cause") is None:
            return self._bearers.change_policy(request, connection)
        decision = release("the PCRF ended the session", "TS 29.212 4.5.9")
        self._tasks.start(self._procedures.release(connection, None, decision))
        return {}

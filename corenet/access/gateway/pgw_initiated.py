"""A gateway's side of the bearer procedures that the PGW starts (TS 23.402 7.9.2, 7.10 and 7.11)."""

from collections.abc import Callable, Mapping

from corenet.access.gateway.attachment import Attachment
from corenet.access.gateway.bearer_ids import EbiAllocator
from corenet.journal import Caller, Trace
from corenet.policy.decision import Refused, refuse
from corenet.protocols.gtp.interfaces import Access
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, Fteid, Options
from corenet.runtime.clock import Clock
from corenet.transport.dispatcher import Handler
from corenet.transport.gtp import Context, Request

_ACCEPTED, _NOT_FOUND = Cause(Causes.REQUEST_ACCEPTED), Cause(Causes.CONTEXT_NOT_FOUND)
_SYNTACTIC_ERROR_IN_TFT = 75


class PgwInitiatedProcedures:
    """Answers Create, Update and Delete Bearer Requests for `connections`, which are by the gateway's own TEID."""

    def __init__(
        self,
        access: Access,
        clock: Clock,
        connections: Mapping[int, Attachment],
        ebis: EbiAllocator,
        *,
        new_user_fteid: Callable[[], Fteid],
        on_new_pcscfs: Callable[[Attachment, Options], None],
        on_bearer_change: Callable[[Attachment, int, IeValues | None], None],
        on_deleted: Callable[[Attachment, Cause | None], None],
    ) -> None:
        self._access, self._clock, self._connections, self._ebis = access, clock, connections, ebis
        self._new_user_fteid, self._on_new_pcscfs, self._on_deleted = new_user_fteid, on_new_pcscfs, on_deleted
        self._on_bearer_change = on_bearer_change
        self.handlers: dict[str, Handler[Request]] = {
            "Create Bearer Request": self._on_create_bearer,
            "Update Bearer Request": self._on_update_bearer,
            "Delete Bearer Request": self._on_delete_bearer,
        }

    def recognise(self, message: GtpMessage) -> Context:
        connection = self._connections.get(message.teid or 0)
        return Context(self._access.name, "PGW", Caller(), connection.pgw_teid if connection else 0)

    def _on_create_bearer(self, request: Request, trace: Trace) -> IeValues:
        connection, asked = self._connection_of(request), request.message.ies["Bearer Context"]
        access, ebi = self._access, self._ebis.take(connection.user)
        if ebi is None:
            raise Refused(refuse(Cause(Causes.NO_RESOURCES_AVAILABLE), "every EBI is taken", "TS 29.274 7.2.4"))
        members = {
            "EBI": ebi,
            "Cause": _ACCEPTED,
            access.user_role: self._new_user_fteid(),
            access.pgw_user_role: asked.get(access.pgw_user_role),
        }
        try:
            self._change(connection, ebi, asked | members)
        except Refused:
            self._ebis.free(connection.user, [ebi])
            raise
        connection.dedicated[ebi] = asked
        return {"Cause": _ACCEPTED, "Bearer Context": members, **connection.location}

    def _on_update_bearer(self, request: Request, trace: Trace) -> IeValues:
        connection, changes = self._connection_of(request), request.message.ies["Bearer Context"]
        ebi = changes["EBI"]
        cause = _ACCEPTED if ebi == connection.ebi or ebi in connection.dedicated else _NOT_FOUND
        if cause.is_success:
            self._change(connection, ebi, changes)
        if ebi in connection.dedicated:
            connection.dedicated[ebi] |= changes
        if cause.is_success and (options := changes.get("APCO")):
            self._on_new_pcscfs(connection, options)
        return {"Cause": cause, "Bearer Context": {"EBI": ebi, "Cause": cause}, **connection.location}

    def _on_delete_bearer(self, request: Request, trace: Trace) -> IeValues:
        connection, ies = self._connection_of(request), request.message.ies
        location = connection.last_location(self._clock.wall())
        if "Linked EBI" not in ies:
            ebi = ies.get("EBI", 0)
            cause = _ACCEPTED if connection.dedicated.pop(ebi, None) else _NOT_FOUND
            if cause.is_success:
                self._ebis.free(connection.user, [ebi])
                self._on_bearer_change(connection, ebi, None)
            return {"Cause": cause, "Bearer Context": {"EBI": ebi, "Cause": cause}, **location}
        self._on_deleted(connection, ies.get("Cause"))
        return {"Cause": _ACCEPTED, "Linked EBI": connection.ebi, **location}

    def _change(self, connection: Attachment, ebi: int, members: IeValues) -> None:
        try:
            self._on_bearer_change(connection, ebi, members)
        except ValueError as error:
            cause = Cause(_SYNTACTIC_ERROR_IN_TFT)
            reason = f"the TFT cannot be read: {error}"
            context = {"EBI": ebi if ebi == connection.ebi or ebi in connection.dedicated else 0, "Cause": cause}
            values = {"Bearer Context": context, **connection.location}
            raise Refused(refuse(cause, reason, "TS 24.008 10.5.6.12"), values) from None

    def _connection_of(self, request: Request) -> Attachment:
        if connection := self._connections.get(request.message.teid or 0):
            return connection
        raise Refused(refuse(_NOT_FOUND, "no connection has this TEID", "TS 29.274 5.5.2"))

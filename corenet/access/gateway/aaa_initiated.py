"""What a reference gateway does when the network starts a procedure.

TS 23.402 7.4.4, 7.9.2, 7.10 and 7.11 give the procedures, and TS 29.273 5.1.2 and 7.1.2 the details on STa and SWm.
"""

from typing import TYPE_CHECKING

from corenet.journal import Caller, Trace
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.epc import ApnConfiguration, TerminationCause
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.results import Result
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, Fteid, whole_kilobits
from corenet.protocols.identity import WILDCARD_APN
from corenet.transport.diameter import Service
from corenet.transport.diameter.answers import is_unanswered
from corenet.transport.dispatcher import Handler
from corenet.transport.gtp import Context, Request

if TYPE_CHECKING:
    from corenet.access.gateway.base import Attachment, Gateway

_ACCEPTED, _NOT_FOUND = Cause(Causes.REQUEST_ACCEPTED), Cause(Causes.CONTEXT_NOT_FOUND)
_NO_STATE = names_in("Auth-Session-State").NO_STATE_MAINTAINED
_UNKNOWN_SESSION = results.UNKNOWN_SESSION_ID, "RFC 6733 7.1.5"
_UNKNOWN_AT_TWAN = results.USER_UNKNOWN, "TS 29.273 5.1.2.2.2"


class NetworkInitiatedProcedures:
    def __init__(self, gateway: "Gateway") -> None:
        self._gateway, self._start = gateway, gateway.environment.tasks.start
        self.service = Service(
            gateway.application, {"ASR": self._on_abort, "RAR": self._on_re_auth}, lambda request: Caller()
        )
        self.handlers: dict[str, Handler[Request]] = {
            "Create Bearer Request": self._on_create_bearer,
            "Update Bearer Request": self._on_update_bearer,
            "Delete Bearer Request": self._on_delete_bearer,
        }

    def recognise(self, message: GtpMessage) -> Context:
        connection = self._gateway.connections.get(message.teid or 0)
        return Context(self._gateway.access.name, "PGW", Caller(), connection.pgw_teid if connection else 0)

    def _on_abort(self, request: Message, trace: Trace) -> AvpValues:
        """A TWAN keeps an emergency connection, and has its own result for an unknown user (TS 29.273 5.1.2.2.2)."""
        cause = None if request.get("Auth-Session-State") == _NO_STATE else TerminationCause.ADMINISTRATIVE
        if self._gateway.access.trusted:
            attachment = self._attachment_of(request, _UNKNOWN_AT_TWAN)
            self._start(self._gateway.detach(attachment, cause, spares_emergency=True))
        else:
            self._start(self._gateway.detach(self._attachment_of(request), cause))
        return {}

    def _on_re_auth(self, request: Message, trace: Trace) -> AvpValues:
        authenticates = request.get("Re-Auth-Request-Type") == epc.ReAuthRequestType.AUTHORIZE_AUTHENTICATE
        attachment = self._attachment_of(request)
        self._start((self.reauthenticate if authenticates else self._reauthorize)(attachment))
        return {"User-Name": attachment.user_name or request.get("User-Name")}

    async def reauthenticate(self, attachment: "Attachment") -> None:
        """IKEv2 has no way to ask a UE for it, so there the tunnel ends."""
        renewed = await attachment.renew() if attachment.renew else None
        attachment.keys_match = renewed is not None and renewed.keys_match
        if renewed and renewed.is_authorized:
            await self._follow(attachment, renewed.answers[-1])
        else:
            await self._withdraw(attachment, TerminationCause.AUTH_EXPIRED)

    async def _reauthorize(self, attachment: "Attachment") -> None:
        gateway = self._gateway
        answer = await gateway.ask_aaa("AAR", gateway.aar_avps(attachment), attachment.emergency)
        if not answer.succeeded:
            # A refusal on SWm ends the session on both sides (TS 29.273 7.1.2.2.4). Silence does not.
            ends_locally = not (gateway.access.trusted or is_unanswered(answer))
            await self._withdraw(attachment, None if ends_locally else TerminationCause.ADMINISTRATIVE)
            return
        gateway.restart_timeout(attachment, answer)
        await self._follow(attachment, answer)

    async def _follow(self, attachment: "Attachment", answer: Message) -> None:
        """The answer's APNs replace the earlier ones (TS 29.273 5.1.2.3.4 and 7.1.2.2.4)."""
        gateway, attachment.renewal = self._gateway, answer
        apns = {apn.name: apn for apn in map(ApnConfiguration.read, answer.groups("APN-Configuration"))}
        for connection in gateway.connections_of(attachment):
            if connection.emergency or not connection.is_connected:
                continue
            if apn := apns.get(connection.settings.apn) or apns.get(WILDCARD_APN):
                await self._follow_qos(connection, apn)
            elif gateway.access.trusted and connection.ends_with_its_connection:
                await gateway.detach(attachment, TerminationCause.ADMINISTRATIVE)
            elif gateway.access.trusted:
                await gateway.disconnect(connection)

    async def _withdraw(self, attachment: "Attachment", cause: int | None) -> None:
        """A TWAN keeps an emergency connection, and with it the session (TS 29.273 5.1.2.3.4)."""
        gateway, connections = self._gateway, self._gateway.connections_of(attachment)
        if not (gateway.access.trusted and any(connection.emergency for connection in connections)):
            await gateway.detach(attachment, cause)
            return
        for connection in connections:
            if connection.is_connected and not connection.emergency:
                await gateway.disconnect(connection)

    async def _follow_qos(self, connection: "Attachment", apn: ApnConfiguration) -> None:
        asked = connection.settings
        if apn.qos and apn.ambr and (apn.qos, apn.ambr) != (asked.qos, asked.ambr):
            connection.settings = asked._replace(qos=apn.qos, ambr=apn.ambr)
            ies = {"AMBR": whole_kilobits(apn.ambr), "Bearer Context": {"EBI": connection.ebi, "Bearer QoS": apn.qos}}
            await self._gateway.ask_pgw("Modify Bearer Command", ies, connection.pgw_teid, connection.pgw)

    def _on_create_bearer(self, request: Request, trace: Trace) -> IeValues:
        gateway, connection, asked = self._gateway, self._connection_of(request), request.message.ies["Bearer Context"]
        access, ebi = gateway.access, gateway.take_ebi(connection)
        if ebi is None:
            raise Refused(refuse(Cause(Causes.NO_RESOURCES_AVAILABLE), "every EBI is taken", "TS 29.274 7.2.4"))
        connection.dedicated[ebi] = asked
        own = Fteid.at(access.user_type, gateway.new_teid(), gateway.gtp.address[0])
        members = {
            "EBI": ebi,
            "Cause": _ACCEPTED,
            access.user_role: own,
            access.pgw_user_role: asked.get(access.pgw_user_role),
        }
        return {"Cause": _ACCEPTED, "Bearer Context": members, **connection.location}

    def _on_update_bearer(self, request: Request, trace: Trace) -> IeValues:
        connection, changes = self._connection_of(request), request.message.ies["Bearer Context"]
        ebi = changes["EBI"]
        cause = _ACCEPTED if ebi == connection.ebi or ebi in connection.dedicated else _NOT_FOUND
        if ebi in connection.dedicated:
            connection.dedicated[ebi] |= changes
        if cause.is_success and (options := changes.get("APCO")):
            self._gateway.on_new_pcscfs(connection, options)
        return {"Cause": cause, "Bearer Context": {"EBI": ebi, "Cause": cause}, **connection.location}

    def _on_delete_bearer(self, request: Request, trace: Trace) -> IeValues:
        gateway, connection, ies = self._gateway, self._connection_of(request), request.message.ies
        location = gateway.last_location(connection)
        if "Linked EBI" not in ies:
            ebi = ies.get("EBI", 0)
            cause = _ACCEPTED if connection.dedicated.pop(ebi, None) else _NOT_FOUND
            gateway.free_ebis(connection, [ebi] if cause.is_success else [])
            return {"Cause": cause, "Bearer Context": {"EBI": ebi, "Cause": cause}, **location}
        gateway.on_deleted_by_pgw(connection, ies.get("Cause"))
        if connection.ends_with_its_connection:
            has_moved = ies.get("Cause") == Cause(Causes.MOVED_TO_3GPP)
            self._start(
                gateway.detach(
                    connection, TerminationCause.USER_MOVED if has_moved else TerminationCause.ADMINISTRATIVE
                )
            )
        return {"Cause": _ACCEPTED, "Linked EBI": connection.ebi, **location}

    def _attachment_of(self, request: Message, otherwise: tuple[Result, str] = _UNKNOWN_SESSION) -> "Attachment":
        attachment, name = self._gateway.attachments.get(request.get("Session-Id")), request.get("User-Name")
        if attachment and (name is None or attachment.belongs_to(name)):
            return attachment
        reason = "the session is another user's" if attachment else "no session has this Session-Id"
        result, clause = otherwise
        raise Refused(refuse(result, reason, clause))

    def _connection_of(self, request: Request) -> "Attachment":
        if connection := self._gateway.connections.get(request.message.teid or 0):
            return connection
        raise Refused(refuse(_NOT_FOUND, "no connection has this TEID", "TS 29.274 5.5.2"))

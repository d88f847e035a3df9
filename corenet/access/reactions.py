"""What a reference gateway does when the network starts a procedure (TS 23.402 7.4.2, 7.9.2, 7.10 and 7.11)."""

from typing import TYPE_CHECKING

from corenet.identity import WILDCARD_APN
from corenet.journal import Caller, Trace
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration, TerminationCause
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, Fteid, whole_kilobits
from corenet.transport.diameter import Service
from corenet.transport.gtp import Context, Request
from corenet.transport.work import Handler

if TYPE_CHECKING:
    from corenet.access.gateway import Attachment, Gateway

_ACCEPTED = Cause(Causes.REQUEST_ACCEPTED)


class Reactions:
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
        self._start(self._gateway.detach(self._attachment_of(request), TerminationCause.ADMINISTRATIVE))
        return {}

    def _on_re_auth(self, request: Message, trace: Trace) -> AvpValues:
        authenticates = request.get("Re-Auth-Request-Type") == epc.ReAuthRequestType.AUTHORIZE_AUTHENTICATE
        self._start((self._reauthenticate if authenticates else self._reauthorize)(self._attachment_of(request)))
        return {}

    async def _reauthenticate(self, attachment: "Attachment") -> None:
        """IKEv2 has no way to ask a UE for it, so there the tunnel ends."""
        renewed = await attachment.renew() if attachment.renew else None
        attachment.keys_match = renewed is not None and renewed.keys_match
        if not (renewed and renewed.is_authorized):
            await self._gateway.detach(attachment, TerminationCause.AUTH_EXPIRED)

    async def _reauthorize(self, attachment: "Attachment") -> None:
        avps = {"Session-Id": attachment.session_id, "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_ONLY}
        answer = await self._gateway.ask_aaa("AAR", avps | {"User-Name": attachment.user_name}, attachment.emergency)
        if not answer.succeeded:
            await self._gateway.detach(attachment, TerminationCause.ADMINISTRATIVE)
            return
        apns = {apn.name: apn for apn in map(ApnConfiguration.read, answer.groups("APN-Configuration"))}
        for connection in self._gateway.connections_of(attachment):
            asked = connection.settings
            apn = apns.get(asked.apn) or apns.get(WILDCARD_APN)
            if (
                apn
                and apn.qos
                and apn.ambr
                and (apn.qos, apn.ambr) != (asked.qos, asked.ambr)
                and not connection.emergency
            ):
                connection.settings = asked._replace(qos=apn.qos, ambr=apn.ambr)
                ies = {
                    "AMBR": whole_kilobits(apn.ambr),
                    "Bearer Context": {"EBI": connection.ebi, "Bearer QoS": apn.qos},
                }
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
        return {"Cause": _ACCEPTED, "Bearer Context": members, **connection.location_ies}

    def _on_update_bearer(self, request: Request, trace: Trace) -> IeValues:
        connection, changes = self._connection_of(request), request.message.ies["Bearer Context"]
        if changes["EBI"] in connection.dedicated:
            connection.dedicated[changes["EBI"]] |= changes
        return {"Cause": _ACCEPTED, "Bearer Context": {"EBI": changes["EBI"], "Cause": _ACCEPTED}}

    def _on_delete_bearer(self, request: Request, trace: Trace) -> IeValues:
        gateway, connection, ies = self._gateway, self._connection_of(request), request.message.ies
        if "Linked EBI" not in ies:
            ebi = ies.get("EBI", 0)
            gateway.free_ebis(connection, [ebi] if connection.dedicated.pop(ebi, None) else [])
            return {"Cause": _ACCEPTED, "Bearer Context": {"EBI": ebi, "Cause": _ACCEPTED}, **connection.location_ies}
        gateway.forget_connection(connection)
        if connection.ends_with_its_connection:
            has_moved = ies.get("Cause") == Cause(Causes.MOVED_TO_3GPP)
            self._start(
                gateway.detach(
                    connection, TerminationCause.USER_MOVED if has_moved else TerminationCause.ADMINISTRATIVE
                )
            )
        return {"Cause": _ACCEPTED, "Linked EBI": connection.ebi, **connection.location_ies}

    def _attachment_of(self, request: Message) -> "Attachment":
        if attachment := self._gateway.attachments.get(request.get("Session-Id")):
            return attachment
        raise Refused(refuse(results.UNKNOWN_SESSION_ID, "no session has this Session-Id", "RFC 6733 7.1.5"))

    def _connection_of(self, request: Request) -> "Attachment":
        if connection := self._gateway.connections.get(request.message.teid or 0):
            return connection
        raise Refused(refuse(Cause(Causes.CONTEXT_NOT_FOUND), "no connection has this TEID", "TS 29.274 5.5.2"))

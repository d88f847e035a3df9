"""A gateway's side of the procedures that the AAA server starts: abort, re-authentication and re-authorization.

TS 23.402 7.4.4 and 7.11 give the procedures, and TS 29.273 5.1.2 and 7.1.2 the details on STa and SWm.
"""

from collections.abc import Awaitable, Callable
from typing import Protocol

from corenet.access.gateway.aaa_sessions import AaaSessions
from corenet.access.gateway.attachment import Attachment
from corenet.journal import Caller, Trace
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.epc import ApnConfiguration, TerminationCause
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.results import Result
from corenet.protocols.identity import WILDCARD_APN
from corenet.runtime.background_tasks import BackgroundTasks
from corenet.transport.diameter import Service
from corenet.transport.diameter.answers import is_unanswered

_NO_STATE = names_in("Auth-Session-State").NO_STATE_MAINTAINED
_UNKNOWN_SESSION = results.UNKNOWN_SESSION_ID, "RFC 6733 7.1.5"
_UNKNOWN_AT_TWAN = results.USER_UNKNOWN, "TS 29.273 5.1.2.2.2"


class Detach(Protocol):
    """Ends a session and its PDN connections, with this Termination-Cause or else without an STR."""

    async def __call__(self, attachment: Attachment, cause: int | None, spares_emergency: bool = False) -> bool: ...


class AaaInitiatedProcedures:
    """Answers ASR and RAR for `sessions`, and then takes the steps that they call for."""

    def __init__(
        self,
        application: str,
        is_trusted: bool,
        sessions: AaaSessions,
        tasks: BackgroundTasks,
        *,
        send_aar: Callable[[Attachment], Awaitable[Message]],
        modify_bearer: Callable[[Attachment], Awaitable[None]],
        disconnect: Callable[[Attachment], Awaitable[bool]],
        detach: Detach,
    ) -> None:
        self._is_trusted, self._sessions, self._start = is_trusted, sessions, tasks.start
        self._send_aar, self._modify_bearer = send_aar, modify_bearer
        self._disconnect, self._detach = disconnect, detach
        self.service = Service(application, {"ASR": self._on_abort, "RAR": self._on_re_auth}, lambda request: Caller())

    def _on_abort(self, request: Message, trace: Trace) -> AvpValues:
        """Answers an ASR, and detaches.

        A TWAN keeps an emergency connection, and has its own result for an unknown user (TS 29.273 5.1.2.2.2).
        """
        cause = None if request.get("Auth-Session-State") == _NO_STATE else TerminationCause.ADMINISTRATIVE
        if self._is_trusted:
            attachment = self._attachment_of(request, _UNKNOWN_AT_TWAN)
            self._start(self._detach(attachment, cause, spares_emergency=True))
        else:
            self._start(self._detach(self._attachment_of(request), cause))
        return {}

    def _on_re_auth(self, request: Message, trace: Trace) -> AvpValues:
        authenticates = request.get("Re-Auth-Request-Type") == epc.ReAuthRequestType.AUTHORIZE_AUTHENTICATE
        attachment = self._attachment_of(request)
        self._start((self.reauthenticate if authenticates else self._reauthorize)(attachment))
        return {"User-Name": attachment.user_name or request.get("User-Name")}

    async def reauthenticate(self, attachment: Attachment) -> None:
        """Authenticates the UE again. IKEv2 has no way to ask a UE for that, so there the tunnel ends."""
        renewed = await attachment.renew() if attachment.renew else None
        attachment.keys_match = renewed is not None and renewed.keys_match
        if renewed and renewed.is_authorized:
            await self._apply_authorization(attachment, renewed.answers[-1])
        else:
            await self._withdraw(attachment, TerminationCause.AUTH_EXPIRED)

    async def _reauthorize(self, attachment: Attachment) -> None:
        answer = await self._send_aar(attachment)
        if not answer.succeeded:
            # A refusal on SWm ends the session on both sides (TS 29.273 7.1.2.2.4). Silence does not.
            ends_locally = not (self._is_trusted or is_unanswered(answer))
            await self._withdraw(attachment, None if ends_locally else TerminationCause.ADMINISTRATIVE)
            return
        self._sessions.restart_timeout(attachment, answer)
        await self._apply_authorization(attachment, answer)

    async def _apply_authorization(self, attachment: Attachment, answer: Message) -> None:
        """Applies the answer's APNs, which replace the earlier ones (TS 29.273 5.1.2.3.4 and 7.1.2.2.4)."""
        attachment.renewal = answer
        apns = {apn.name: apn for apn in map(ApnConfiguration.read, answer.groups("APN-Configuration"))}
        for connection in attachment.pdn_connections:
            if connection.emergency or not connection.is_connected:
                continue
            if apn := apns.get(connection.settings.apn) or apns.get(WILDCARD_APN):
                await self._apply_qos(connection, apn)
            elif self._is_trusted and connection.ends_with_its_connection:
                await self._detach(attachment, TerminationCause.ADMINISTRATIVE)
            elif self._is_trusted:
                await self._disconnect(connection)

    async def _withdraw(self, attachment: Attachment, cause: int | None) -> None:
        """Ends a session that is no longer authorized, unless it has a TWAN's emergency call (TS 29.273 5.1.2.3.4)."""
        connections = attachment.pdn_connections
        if not (self._is_trusted and any(connection.emergency for connection in connections)):
            await self._detach(attachment, cause)
            return
        for connection in connections:
            if connection.is_connected and not connection.emergency:
                await self._disconnect(connection)

    async def _apply_qos(self, connection: Attachment, apn: ApnConfiguration) -> None:
        asked = connection.settings
        if apn.qos and apn.ambr and (apn.qos, apn.ambr) != (asked.qos, asked.ambr):
            connection.settings = asked._replace(qos=apn.qos, ambr=apn.ambr)
            await self._modify_bearer(connection)

    def _attachment_of(self, request: Message, otherwise: tuple[Result, str] = _UNKNOWN_SESSION) -> Attachment:
        attachment, name = self._sessions.attachments.get(request.get("Session-Id")), request.get("User-Name")
        if attachment and (name is None or attachment.belongs_to(name)):
            return attachment
        reason = "the session is another user's" if attachment else "no session has this Session-Id"
        result, clause = otherwise
        raise Refused(refuse(result, reason, clause))

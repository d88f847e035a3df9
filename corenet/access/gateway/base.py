"""The base class of the reference ePDG and TWAN: its links to the core, and the requests that it sends on them."""

import os
import socket
from collections.abc import Awaitable, Mapping
from contextlib import suppress
from itertools import count
from typing import Any, ClassVar, Self

from corenet.access.gateway.aaa_initiated import AaaInitiatedProcedures
from corenet.access.gateway.aaa_sessions import AaaSessions
from corenet.access.gateway.attachment import Attachment, PdnSettings
from corenet.access.gateway.bearer_ids import EbiAllocator
from corenet.access.gateway.create_session import common_ies
from corenet.access.gateway.pgw_initiated import PgwInitiatedProcedures
from corenet.errors import StartupError
from corenet.journal import Address, Caller, Journal
from corenet.journal.tap import JournalTap
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.interfaces import Access
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.numbers import CONTROL_PORT, Causes
from corenet.protocols.gtp.overload import EMERGENCY_PRIORITY
from corenet.protocols.gtp.values import Cause, Fteid, Options, Paa, whole_kilobits
from corenet.protocols.identity import Plmn
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.text import host_and_port
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.environment import Environment
from corenet.transport.gtp import Context, GtpEndpoint
from corenet.transport.sockets import bind, reachable, source_for
from corenet.transport.targets import Target

_TWAN_LOCATION = ("TWAN Identifier", "UE Time Zone")


class Gateway:
    """A Diameter client of the AAA server and a GTP peer of the PGW, which sets up and ends PDN connections."""

    application: ClassVar[str]
    access: ClassVar[Access]
    diameter: DiameterNode
    gtp: GtpEndpoint

    def __init__(
        self,
        endpoints: Mapping[str, Mapping[str, Any]],
        emergency: PdnSettings | None = None,
        *,
        realm: str | None = None,
        retries: int = 0,
        fallback_pgw: Address | None = None,
        obeys_overload: bool = True,
        seed: int | None = None,
        clock: Clock | None = None,
    ) -> None:
        """Takes the `endpoints` of the core's status. The gateway is in the core's realm unless it is given one.

        A Create Session Request that fails is made anew `retries` times, and for an emergency then to `fallback_pgw`.
        """
        if absent := next((name for name in ("aaa", "pgw") if name not in endpoints), None):
            raise ConnectionError(f"a call needs the {absent.upper()}, which does not run in this core")
        self.retries, self._fallback_pgw, self._obeys_overload = retries, fallback_pgw, obeys_overload
        self._scheme = endpoints["aaa"].get("transport", "tcp")
        self._aaa, self.pgw = (reachable((endpoints[name]["host"], endpoints[name]["port"])) for name in ("aaa", "pgw"))
        self._aaa_realm = endpoints["aaa"]["realm"]
        self._realm = realm or self._aaa_realm
        self.emergency_data = emergency or PdnSettings()
        self.serving_network = Plmn("001", "01")
        self.environment = Environment(clock or Clock(), Limits(answer_timeout=10, journal_entries=0), seed)
        self._new_teid = count(self.environment.random.getrandbits(30) + 1).__next__
        self.aaa_sessions = AaaSessions(self.environment.clock, self._on_session_timeout)
        self.attachments = self.aaa_sessions.attachments  # by Session-Id
        self.connections: dict[int, Attachment] = {}  # by the gateway's own TEID
        self.ebis = EbiAllocator()
        self.aaa_initiated = AaaInitiatedProcedures(
            self.application,
            self.access.trusted,
            self.aaa_sessions,
            self.environment.tasks,
            send_aar=self._send_aar,
            modify_bearer=self._modify_bearer,
            disconnect=self.disconnect,
            detach=self.detach,
        )
        self.pgw_initiated = PgwInitiatedProcedures(
            self.access,
            self.environment.clock,
            self.connections,
            self.ebis,
            new_user_fteid=lambda: Fteid.at(self.access.user_type, self._new_teid(), self.gtp.address[0]),
            on_new_pcscfs=self.on_new_pcscfs,
            on_bearer_change=self.on_bearer_change,
            on_deleted=self.on_deleted_by_pgw,
        )

    def keep_journal(self) -> Journal:
        """Plugs in a journal that only tells its listeners, and stores nothing. Call it before the start."""
        journal = Journal(self.environment.clock, self.environment.limits)
        self.environment.tap = JournalTap(journal)
        return journal

    async def __aenter__(self) -> Self:
        """Connects to the AAA server, and opens the GTP socket. Raises ConnectionError."""
        role = self.access.gateway
        self.diameter = DiameterNode(self.environment, role, f"reference-{role.lower()}.{self._realm}", self._realm)
        self.diameter.requests.obeys_overload_on = [self.application] if self._obeys_overload else []
        self.diameter.offer(self.aaa_initiated.service)
        dialler = self.dial_aaa(Target(self._scheme, *self._aaa))
        if not await dialler.ensure():
            await self.diameter.stop()
            raise ConnectionError(f"the AAA server at {host_and_port(*self._aaa)} cannot be reached: {dialler.problem}")
        self._context = Context(self.access.name, "PGW", Caller())
        bound = _bind_towards(self.pgw, role)
        self._restart_counter = 1 + self.diameter.state_id % 255
        self.gtp = GtpEndpoint(
            self.environment,
            role,
            bound,
            self._restart_counter,
            self.pgw_initiated.recognise,
            self.pgw_initiated.handlers,
        )
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.environment.tasks.cancel()
        self.aaa_sessions.stop_timeouts()
        self.gtp.stop()
        await self.diameter.stop()

    def dial_aaa(self, target: Target) -> Dialler:
        """Dials the AAA server as the one peer for every request, so that a redirect is not followed."""
        return self.diameter.dial(self.application, target)

    def ask_aaa(self, name: str, avps: AvpValues, emergency: bool = False, opens: bool = False) -> Awaitable[Message]:
        avps = {"Destination-Realm": self._aaa_realm} | avps
        return self.diameter.request(self.application, name, avps, Caller(emergency=emergency), emergency, opens=opens)

    def ask_pgw(
        self, name: str, ies: IeValues, teid: int = 0, pgw: Address | None = None, emergency: bool = False
    ) -> Awaitable[GtpMessage | None]:
        request = GtpMessage.new(name, ies, teid)
        request.priority = EMERGENCY_PRIORITY if emergency else None
        return self.gtp.request(request, pgw or self.pgw, self._context)

    def forget_overload(self) -> None:
        self.gtp.overloaded_peers.clear()
        for peer in self.diameter.peers:
            peer.channel.forget_overload()

    def aar_avps(self, attachment: Attachment) -> AvpValues:
        return {
            "Session-Id": attachment.session_id,
            "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_ONLY,
            "User-Name": attachment.user_name,
        }

    def on_new_pcscfs(self, connection: Attachment, options: Options) -> None:
        """Takes the P-CSCFs of an Update Bearer Request. A gateway with a real UE passes them on."""

    def on_bearer_change(self, connection: Attachment, ebi: int, members: IeValues | None) -> None:
        """Takes a new or changed Bearer Context, or None for one that is deleted. Raises ValueError for a wrong TFT."""

    def on_deleted_by_pgw(self, connection: Attachment, cause: Cause | None) -> None:
        """Drops a PDN connection that the PGW has deleted, and detaches if the session ends with it."""
        self.forget_connection(connection)
        if connection.ends_with_its_connection:
            has_moved = cause == Cause(Causes.MOVED_TO_3GPP)
            termination = epc.TerminationCause.USER_MOVED if has_moved else epc.TerminationCause.ADMINISTRATIVE
            self.environment.tasks.start(self.detach(connection, termination))

    async def detach(
        self, attachment: Attachment, cause: int | None = epc.TerminationCause.LOGOUT, spares_emergency: bool = False
    ) -> bool:
        """Ends whatever the attach set up; without `cause`, with no STR. True if the core accepted all of it."""
        is_open = self.aaa_sessions.remove(attachment.session_id)
        ending = [one for one in attachment.pdn_connections if not (spares_emergency and one.emergency)]
        accepted = [await self.disconnect(connection) for connection in ending]
        if is_open and cause is not None:
            avps = {"Session-Id": attachment.session_id, "Termination-Cause": cause, "User-Name": attachment.user_name}
            accepted.append((await self.ask_aaa("STR", avps, attachment.emergency)).result.is_success)
        return all(accepted)

    async def disconnect(self, attachment: Attachment) -> bool:
        """Deletes one PDN connection, and returns whether the PGW accepted that."""
        location = attachment.last_location(self.environment.clock.wall())
        ies, teid = {"Linked EBI": attachment.ebi, **location}, attachment.pgw_teid
        self.forget_connection(attachment)
        response = await self.ask_pgw("Delete Session Request", ies, teid, attachment.pgw, attachment.emergency)
        return response is not None and response.ies.get("Cause", Cause(0)).is_success is True

    def forget_connection(self, attachment: Attachment) -> None:
        """Drops a PDN connection and frees its EBIs, without a message to the PGW."""
        self.ebis.free(attachment.user, [attachment.ebi, *attachment.dedicated])
        self.connections.pop(attachment.teid, None)
        attachment.response, attachment.dedicated = None, {}

    async def create_session(
        self, attachment: Attachment, settings: PdnSettings, paa: Paa, own_ies: IeValues, handover: bool = False
    ) -> None:
        """Asks the PGW for a PDN connection. `own_ies` add to the common ones, or replace them."""
        attachment.ebi, attachment.settings = self.ebis.take(attachment.user) or 0, settings
        attachment.teid = teid = self._new_teid()
        ies = common_ies(attachment, paa, handover, self.access, self.gtp.address[0], self.serving_network)
        ies["Recovery"] = self._restart_counter
        if self.access.trusted:
            attachment.location = {name: own_ies[name] for name in _TWAN_LOCATION if own_ies.get(name)}
        self.connections[teid] = attachment
        fallback = [self._fallback_pgw] if attachment.emergency and self._fallback_pgw else []
        for attachment.pgw in [self.pgw] * (1 + self.retries) + fallback:
            await self._ask_for_session(attachment, attachment.pgw, ies | own_ies, handover)
            if attachment.is_connected:
                return
        self.ebis.free(attachment.user, [attachment.ebi])
        del self.connections[teid]

    def may_hold_back(self, attachment: Attachment) -> bool:
        return self._obeys_overload and not attachment.emergency

    async def _ask_for_session(self, attachment: Attachment, pgw: Address, ies: IeValues, handover: bool) -> None:
        overloaded, apn = self.gtp.overloaded_peers, attachment.settings.apn
        may_wait = self.may_hold_back(attachment) and not handover
        cause = overloaded.cause_to_hold_back(pgw[0], apn) if may_wait else None
        attachment.is_held_back_from_pgw = cause is not None
        if cause:
            attachment.response = GtpMessage.new("Create Session Response", {"Cause": Cause(cause)})
            return
        attachment.response = await self.ask_pgw("Create Session Request", ies, 0, pgw, attachment.emergency)
        if attachment.response and (seconds := attachment.response.ies.get("PGW Back-Off Time")) is not None:
            overloaded.back_off(pgw[0], apn, seconds)

    def _send_aar(self, attachment: Attachment) -> Awaitable[Message]:
        return self.ask_aaa("AAR", self.aar_avps(attachment), attachment.emergency)

    async def _modify_bearer(self, connection: Attachment) -> None:
        """Asks the PGW for the QoS and APN-AMBR that the connection's settings now have."""
        bearer = {"EBI": connection.ebi, "Bearer QoS": connection.settings.qos}
        ies = {"AMBR": whole_kilobits(connection.settings.ambr), "Bearer Context": bearer}
        await self.ask_pgw("Modify Bearer Command", ies, connection.pgw_teid, connection.pgw)

    def _on_session_timeout(self, attachment: Attachment) -> None:
        if attachment.renew:
            self.environment.tasks.start(self.aaa_initiated.reauthenticate(attachment))
        else:
            self.environment.tasks.start(self.detach(attachment, epc.TerminationCause.SESSION_TIMEOUT))


def _bind_towards(pgw: Address, role: str) -> socket.socket:
    """Binds the GTP socket. A PGW sends its requests to port 2123, so on loopback it takes an address of its own."""
    local = source_for(pgw)
    own = "127.{}.{}.{}".format(*(1 + octet % 254 for octet in os.urandom(3))) if local.startswith("127.") else local
    with suppress(StartupError):
        if own != pgw[0]:
            return bind(role, (own, CONTROL_PORT), socket.SOCK_DGRAM)
    return bind(role, (local, 0), socket.SOCK_DGRAM)

"""What the reference gateways share: a Diameter peer, a GTP endpoint, and PDN connections through them."""

import os
import socket
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any, ClassVar, NamedTuple, Self

from corenet.access.gateway.aaa_initiated import NetworkInitiatedProcedures
from corenet.errors import StartupError
from corenet.journal import Address, Caller
from corenet.policy.timed_out_requests import time_stamp
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.results import Result
from corenet.protocols.gtp.interfaces import Access
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.numbers import CONTROL_PORT, RatType
from corenet.protocols.gtp.overload import EMERGENCY_PRIORITY
from corenet.protocols.gtp.pco import ASK_FOR_DNS_AND_PCSCF
from corenet.protocols.gtp.values import Cause, Fteid, Options, Paa
from corenet.protocols.identity import Plmn, equipment_key, imsi_in_user_name, parse_nai
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.clock import Clock, Timer
from corenet.runtime.limits import Limits
from corenet.runtime.text import host_and_port
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.diameter.doic_reporting import HeldBack
from corenet.transport.environment import Environment
from corenet.transport.gtp import Context, GtpEndpoint
from corenet.transport.sockets import bind, reachable, source_for
from corenet.transport.targets import Target

DUAL_STACK = Paa("0.0.0.0", "::", 0)
_EBIS = range(5, 16)
_RENEWAL_AT = 0.9  # of the Session-Timeout
_TWAN_LOCATION = ("TWAN Identifier", "UE Time Zone")


class PdnSettings(NamedTuple):
    """What a Create Session Request asks for. The defaults are the default profile's Emergency Configuration Data."""

    apn: str = "sos"
    qos: Qos = Qos(5, 1, may_preempt=True, preemptable=False)
    ambr: Ambr = Ambr(1_000_000, 1_000_000)
    is_subscribed: bool = True  # by its name, and not under the wildcard


@dataclass(eq=False)
class Attachment:
    """How far an attach came."""

    session_id: str
    emergency: bool
    imsi: str | None = None
    imei: str | None = None
    authenticated: bool = False
    answers: list[Message] = field(default_factory=list)
    keys_match: bool = False
    requested_apn: str | None = None  # by the UE
    options: Options = ASK_FOR_DNS_AND_PCSCF  # what an ePDG asks the PGW for in APCO, on the UE's behalf
    ebi: int = 0
    pgw: Address | None = None
    response: GtpMessage | None = None
    is_held_back_from_pgw: bool = False  # then the gateway has made `response` itself
    teid: int = 0  # the gateway's own
    settings: PdnSettings = PdnSettings()  # noqa: RUF009
    dedicated: dict[int, IeValues] = field(default_factory=dict)  # the PGW's Bearer Contexts, by EBI
    location: IeValues = field(default_factory=dict)  # the IEs that tell the PGW where the UE is
    renew: Callable[[], Awaitable["Attachment"]] | None = None  # authenticates again in the same session
    renewal: Message | None = None  # the last answer that has authorized the session anew

    @property
    def ends_with_its_connection(self) -> bool:
        return True

    @property
    def is_held_back(self) -> bool:
        """By the gateway itself, for an overload report or a back-off time."""
        return self.is_held_back_from_pgw or isinstance(self.answers[-1], HeldBack)

    @property
    def user_name(self) -> str | None:
        return str(self.answers[-1].get("Mobile-Node-Identifier", "")) or None

    @property
    def user(self) -> str | None:
        return self.imsi if self.authenticated else self.imei

    def belongs_to(self, user_name: str) -> bool:
        if imei := parse_nai(user_name).imei:
            return equipment_key(imei) == equipment_key(self.imei or "")
        return user_name == self.user_name or (self.imsi is not None and imsi_in_user_name(user_name) == self.imsi)

    @property
    def result(self) -> Result:
        return self.answers[-1].result

    @property
    def is_authorized(self) -> bool:
        return self.result == results.SUCCESS

    @property
    def cause(self) -> Cause | None:
        return self.response.ies.get("Cause") if self.response else None

    @property
    def is_connected(self) -> bool:
        return self.cause is not None and self.cause.is_success

    @property
    def paa(self) -> Paa:
        return self.response.ies.get("PAA", Paa()) if self.response else Paa()

    @property
    def pgw_teid(self) -> int:
        fteid: Fteid | None = self.response.ies.get("PGW F-TEID") if self.response else None
        return fteid.teid if fteid else 0


class Gateway:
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
        """`endpoints` are those of the core's status. The gateway is in the core's realm unless it is given one.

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
        self.new_teid = count(self.environment.random.getrandbits(30) + 1).__next__
        self.attachments: dict[str, Attachment] = {}  # by Session-Id
        self.connections: dict[int, Attachment] = {}  # by the gateway's own TEID
        self._bearers: dict[str | None, set[int]] = {}
        self._timeouts: dict[str, Timer] = {}  # by Session-Id

    async def __aenter__(self) -> Self:
        """Raises ConnectionError."""
        role = self.access.gateway
        self.diameter = DiameterNode(self.environment, role, f"reference-{role.lower()}.{self._realm}", self._realm)
        self.diameter.obeys_overload_on = [self.application] if self._obeys_overload else []
        self.reactions = reactions = NetworkInitiatedProcedures(self)
        self.diameter.offer(reactions.service)
        dialler = self.dial_aaa(Target(self._scheme, *self._aaa))
        if not await dialler.ensure():
            await self.diameter.stop()
            raise ConnectionError(f"the AAA server at {host_and_port(*self._aaa)} cannot be reached: {dialler.problem}")
        self._context = Context(self.access.name, "PGW", Caller())
        bound = _bind_towards(self.pgw, role)
        self._restart_counter = 1 + self.diameter.state_id % 255
        self.gtp = GtpEndpoint(
            self.environment, role, bound, self._restart_counter, reactions.recognise, reactions.handlers
        )
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.environment.tasks.cancel()
        for session_id in list(self._timeouts):
            self._stop_timeout(session_id)
        self.gtp.stop()
        await self.diameter.stop()

    def dial_aaa(self, target: Target) -> Dialler:
        """Every request goes there, and a redirect is its answer."""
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

    def connections_of(self, attachment: Attachment) -> list[Attachment]:
        return [attachment] if attachment.is_connected else []

    def remember(self, attachment: Attachment, renew: Callable[[], Awaitable[Attachment]] | None) -> None:
        if attachment.is_authorized:
            known = self.attachments.setdefault(attachment.session_id, attachment)
            known.renew = renew
            self.restart_timeout(known, attachment.answers[-1])

    def restart_timeout(self, attachment: Attachment, answer: Message) -> None:
        """A session lasts for the answer's Session-Timeout (RFC 6733 8.13).

        Where the UE can be authenticated again, that is done shortly before (TS 29.273 8.2.3.6).
        """
        self._stop_timeout(session_id := attachment.session_id)
        if (seconds := answer.get("Session-Timeout")) and session_id in self.attachments:
            delay = seconds * _RENEWAL_AT if attachment.renew else seconds
            self._timeouts[session_id] = self.environment.clock.call_later(delay, self._on_timeout, attachment)

    def _stop_timeout(self, session_id: str) -> None:
        if timer := self._timeouts.pop(session_id, None):
            timer.cancel()

    def _on_timeout(self, attachment: Attachment) -> None:
        del self._timeouts[attachment.session_id]
        if attachment.renew:
            self.environment.tasks.start(self.reactions.reauthenticate(attachment))
        else:
            self.environment.tasks.start(self.detach(attachment, epc.TerminationCause.SESSION_TIMEOUT))

    def aar_avps(self, attachment: Attachment) -> AvpValues:
        return {
            "Session-Id": attachment.session_id,
            "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_ONLY,
            "User-Name": attachment.user_name,
        }

    def on_new_pcscfs(self, connection: Attachment, options: Options) -> None:
        """The PGW has sent them in an Update Bearer Request. A gateway with a real UE passes them on."""

    def on_deleted_by_pgw(self, connection: Attachment, cause: Cause | None) -> None:
        self.forget_connection(connection)

    async def detach(
        self, attachment: Attachment, cause: int | None = epc.TerminationCause.LOGOUT, spares_emergency: bool = False
    ) -> bool:
        """Ends whatever the attach set up; without `cause`, with no STR. True if the core accepted all of it."""
        is_open = self.attachments.pop(attachment.session_id, None) is not None
        self._stop_timeout(attachment.session_id)
        ending = [one for one in self.connections_of(attachment) if not (spares_emergency and one.emergency)]
        accepted = [await self.disconnect(connection) for connection in ending]
        if is_open and cause is not None:
            avps = {"Session-Id": attachment.session_id, "Termination-Cause": cause, "User-Name": attachment.user_name}
            accepted.append((await self.ask_aaa("STR", avps, attachment.emergency)).result.is_success)
        return all(accepted)

    async def disconnect(self, attachment: Attachment) -> bool:
        ies, teid = {"Linked EBI": attachment.ebi, **self.last_location(attachment)}, attachment.pgw_teid
        self.forget_connection(attachment)
        response = await self.ask_pgw("Delete Session Request", ies, teid, attachment.pgw, attachment.emergency)
        return response is not None and response.ies.get("Cause", Cause(0)).is_success is True

    def last_location(self, connection: Attachment) -> IeValues:
        """At a deletion, a TWAN also says when it knew the location (TS 29.274 7.2.9.1, 7.2.10.2 and 8.110)."""
        if "TWAN Identifier" not in connection.location:
            return connection.location
        seconds = time_stamp(self.environment.clock.wall()) // 1000 & 0xFFFFFFFF
        return connection.location | {"TWAN Identifier Timestamp": seconds}

    def forget_connection(self, attachment: Attachment) -> None:
        self.free_ebis(attachment, [attachment.ebi, *attachment.dedicated])
        self.connections.pop(attachment.teid, None)
        attachment.response, attachment.dedicated = None, {}

    def take_ebi(self, attachment: Attachment) -> int | None:
        in_use = self._bearers.setdefault(attachment.user, set())
        ebi = next((ebi for ebi in _EBIS if ebi not in in_use), None)
        in_use.update([ebi] if ebi else [])
        return ebi

    def has_free_ebi(self, attachment: Attachment) -> bool:
        return len(self._bearers.get(attachment.user, ())) < len(_EBIS)

    def free_ebis(self, attachment: Attachment, ebis: Iterable[Any]) -> None:
        if left := self._bearers.pop(attachment.user, set()).difference(ebis):
            self._bearers[attachment.user] = left

    async def create_session(
        self, attachment: Attachment, settings: PdnSettings, paa: Paa, own_ies: IeValues, handover: bool = False
    ) -> None:
        """`own_ies` add to the usual ones, or replace them."""
        attachment.ebi, attachment.teid, attachment.settings = self.take_ebi(attachment) or 0, self.new_teid(), settings
        teid, address, access = attachment.teid, self.gtp.address[0], self.access
        flags = {
            "UIMSI": bool(attachment.imsi) and not attachment.authenticated,
            "DAF": bool(paa.ipv4 and paa.ipv6),
            "HI": handover,
        }
        msisdn = epc.read_subscription_id(attachment.answers[-1], epc.SubscriptionIdType.END_USER_E164)
        ies = {
            "IMSI": attachment.imsi,
            "MSISDN": msisdn,
            "MEI": attachment.imei,
            "Serving Network": self.serving_network,
            "RAT Type": RatType.WLAN,
            "Indication": frozenset(flag for flag, is_set in flags.items() if is_set) or None,
            "Sender F-TEID": Fteid.at(access.control_type, teid, address),
            "APN": f"{settings.apn}.{self.serving_network.operator_identifier}",
            # Not verified, and the APN is the network's (2) or the UE's (1) (TS 29.274 8.58).
            "Selection Mode": 2 if attachment.emergency else 0 if settings.is_subscribed else 1,
            "PAA": paa,
            "AMBR": settings.ambr,
            "Bearer Context": {
                "EBI": attachment.ebi,
                access.user_role: Fteid.at(access.user_type, teid, address),
                "Bearer QoS": settings.qos,
            },
            "Recovery": self._restart_counter,
        }
        if access.trusted:
            attachment.location = {name: own_ies[name] for name in _TWAN_LOCATION if own_ies.get(name)}
        self.connections[teid] = attachment
        fallback = [self._fallback_pgw] if attachment.emergency and self._fallback_pgw else []
        for attachment.pgw in [self.pgw] * (1 + self.retries) + fallback:
            await self._ask_for_session(attachment, attachment.pgw, ies | own_ies, handover)
            if attachment.is_connected:
                return
        self.free_ebis(attachment, [attachment.ebi])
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


def addresses_under(subscribed: ApnConfiguration, wanted: Paa) -> Paa:
    """Of the families that the UE wants, the subscribed ones, with any static address (TS 29.274 7.2.1)."""
    ipv4, ipv6, length = subscribed.ipv4 and wanted.ipv4, subscribed.ipv6 and wanted.ipv6, wanted.prefix_length
    for static in subscribed.static_addresses:
        if ":" not in static and ipv4 == DUAL_STACK.ipv4:
            ipv4 = static
        elif ":" in static and ipv6 == DUAL_STACK.ipv6:
            ipv6, length = static, 64
    return Paa(ipv4 or None, ipv6 or None, length if ipv6 else 0)


def _bind_towards(pgw: Address, role: str) -> socket.socket:
    """A PGW sends its requests to port 2123, so on loopback the gateway takes an address of its own for that port."""
    local = source_for(pgw)
    own = "127.{}.{}.{}".format(*(1 + octet % 254 for octet in os.urandom(3))) if local.startswith("127.") else local
    with suppress(StartupError):
        if own != pgw[0]:
            return bind(role, (own, CONTROL_PORT), socket.SOCK_DGRAM)
    return bind(role, (local, 0), socket.SOCK_DGRAM)

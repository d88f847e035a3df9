"""What the reference gateways share: a Diameter peer, a GTP endpoint, and PDN connections through them."""

import os
import socket
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any, ClassVar, NamedTuple, Self

from corenet.access.reactions import Reactions
from corenet.clock import Clock
from corenet.errors import StartupError
from corenet.identity import Plmn
from corenet.journal import Address, Caller
from corenet.limits import Limits
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.results import Result
from corenet.protocols.gtp.accesses import Access
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.numbers import CONTROL_PORT, RatType
from corenet.protocols.gtp.overload import EMERGENCY_PRIORITY
from corenet.protocols.gtp.values import Cause, Fteid, Paa
from corenet.qos import Ambr, Qos
from corenet.text import host_and_port
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.overload import HeldBack
from corenet.transport.environment import Environment
from corenet.transport.gtp import Context, GtpEndpoint
from corenet.transport.sockets import bind, reachable, source_for
from corenet.transport.targets import Target

DUAL_STACK = Paa("0.0.0.0", "::", 0)
_EBIS = range(5, 16)


class PdnSettings(NamedTuple):
    """What a Create Session Request asks for. The defaults are the default profile's Emergency Configuration Data."""

    apn: str = "sos"
    qos: Qos = Qos(5, 1, may_preempt=True, preemptable=False)
    ambr: Ambr = Ambr(1_000_000, 1_000_000)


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
    ebi: int = 0
    pgw: Address | None = None
    response: GtpMessage | None = None
    is_held_back_from_pgw: bool = False  # then the gateway has made `response` itself
    teid: int = 0  # the gateway's own
    settings: PdnSettings = PdnSettings()  # noqa: RUF009
    dedicated: dict[int, IeValues] = field(default_factory=dict)  # the PGW's Bearer Contexts, by EBI
    location: tuple[str, int | None] | None = None  # the UE's address on an untrusted WLAN, and behind a NAT its port
    renew: Callable[[], Awaitable["Attachment"]] | None = None  # authenticates again in the same session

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
    def location_ies(self) -> IeValues:
        return dict(zip(("UE Local IP Address", "UE UDP Port"), self.location or (), strict=False))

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

    async def __aenter__(self) -> Self:
        """Raises ConnectionError."""
        role = self.access.gateway
        self.diameter = DiameterNode(self.environment, role, f"reference-{role.lower()}.{self._realm}", self._realm)
        self.diameter.obeys_overload_on = [self.application] if self._obeys_overload else []
        self.reactions = reactions = Reactions(self)
        self.diameter.offer(reactions.service)
        dialler = self.diameter.dial(self.application, Target(self._scheme, *self._aaa))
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
        self.gtp.stop()
        await self.diameter.stop()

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
            self.attachments.setdefault(attachment.session_id, attachment).renew = renew

    async def detach(self, attachment: Attachment, cause: int = epc.TerminationCause.LOGOUT) -> bool:
        """Ends whatever the attach set up. True if the core accepted all of it."""
        is_open = self.attachments.pop(attachment.session_id, None) is not None
        accepted = [await self.disconnect(connection) for connection in self.connections_of(attachment)]
        if is_open:
            avps = {"Session-Id": attachment.session_id, "Termination-Cause": cause, "User-Name": attachment.user_name}
            accepted.append((await self.ask_aaa("STR", avps, attachment.emergency)).result.is_success)
        return all(accepted)

    async def disconnect(self, attachment: Attachment) -> bool:
        ies, teid = {"Linked EBI": attachment.ebi, **attachment.location_ies}, attachment.pgw_teid
        self.forget_connection(attachment)
        response = await self.ask_pgw("Delete Session Request", ies, teid, attachment.pgw, attachment.emergency)
        return response is not None and response.ies.get("Cause", Cause(0)).is_success is True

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
            "Selection Mode": 1 if attachment.emergency else 0,  # 1: the subscription was not verified
            "PAA": paa,
            "AMBR": settings.ambr,
            "Bearer Context": {
                "EBI": attachment.ebi,
                access.user_role: Fteid.at(access.user_type, teid, address),
                "Bearer QoS": settings.qos,
            },
            "Recovery": self._restart_counter,
        }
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


def _bind_towards(pgw: Address, role: str) -> socket.socket:
    """A PGW sends its requests to port 2123, so on loopback the gateway takes an address of its own for that port."""
    local = source_for(pgw)
    own = "127.{}.{}.{}".format(*(1 + octet % 254 for octet in os.urandom(3))) if local.startswith("127.") else local
    with suppress(StartupError):
        if own != pgw[0]:
            return bind(role, (own, CONTROL_PORT), socket.SOCK_DGRAM)
    return bind(role, (local, 0), socket.SOCK_DGRAM)

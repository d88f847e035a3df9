"""What the reference gateways share: a Diameter peer, a GTP endpoint, and PDN connections through them."""

import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any, ClassVar, NamedTuple, Self

from corenet.identity import Plmn
from corenet.journal import Address, Caller
from corenet.limits import Limits
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.results import Result
from corenet.protocols.gtp.accesses import Access
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.numbers import RatType
from corenet.protocols.gtp.values import Cause, Fteid, Paa
from corenet.qos import Ambr, Qos
from corenet.text import host_and_port
from corenet.transport.diameter import DiameterNode, Service
from corenet.transport.environment import Environment
from corenet.transport.gtp import Context, GtpEndpoint
from corenet.transport.sockets import bind, reachable
from corenet.transport.targets import Target

DUAL_STACK = Paa("0.0.0.0", "::", 0)
_FIRST_EBI = 5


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
    ebi: int = 0
    pgw: Address | None = None
    response: GtpMessage | None = None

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
        seed: int | None = None,
    ) -> None:
        """`endpoints` are those of the core's status. The gateway is in the core's realm unless it is given one.

        A Create Session Request that fails is made anew `retries` times, and for an emergency then to `fallback_pgw`.
        """
        if absent := next((name for name in ("aaa", "pgw") if name not in endpoints), None):
            raise ConnectionError(f"a call needs the {absent.upper()}, which does not run in this core")
        self._retries, self._fallback_pgw = retries, fallback_pgw
        self._scheme = endpoints["aaa"].get("transport", "tcp")
        self._aaa, self.pgw = (reachable((endpoints[name]["host"], endpoints[name]["port"])) for name in ("aaa", "pgw"))
        self._aaa_realm = endpoints["aaa"]["realm"]
        self._realm = realm or self._aaa_realm
        self.emergency_data = emergency or PdnSettings()
        self.serving_network = Plmn("001", "01")
        self.environment = Environment(limits=Limits(answer_timeout=10, journal_entries=0), seed=seed)
        self._teids = count(self.environment.random.getrandbits(30) + 1)
        self._bearers: dict[str | None, set[int]] = {}

    async def __aenter__(self) -> Self:
        """Raises ConnectionError."""
        role = self.access.gateway
        self.diameter = DiameterNode(self.environment, role, f"reference-{role.lower()}.{self._realm}", self._realm)
        self.diameter.offer(Service(self.application, {}, lambda request: Caller()))
        dialler = self.diameter.dial(self.application, Target(self._scheme, *self._aaa))
        if not await dialler.ensure():
            await self.diameter.stop()
            raise ConnectionError(f"the AAA server at {host_and_port(*self._aaa)} cannot be reached: {dialler.problem}")
        self._context = Context(self.access.name, "PGW", Caller())
        bound = bind(role, (_local_address_towards(self.pgw), 0), socket.SOCK_DGRAM)
        self._restart_counter = 1 + self.diameter.state_id % 255
        self.gtp = GtpEndpoint(self.environment, role, bound, self._restart_counter, lambda message: self._context, {})
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.gtp.stop()
        await self.diameter.stop()

    async def ask_aaa(self, name: str, avps: AvpValues, emergency: bool = False) -> Message:
        return await self.diameter.request(
            self.application, name, {"Destination-Realm": self._aaa_realm} | avps, Caller(), emergency
        )

    async def ask_pgw(self, name: str, ies: IeValues, teid: int = 0, pgw: Address | None = None) -> GtpMessage | None:
        return await self.gtp.request(GtpMessage.new(name, ies, teid), pgw or self.pgw, self._context)

    async def detach(self, attachment: Attachment) -> bool:
        """Ends whatever the attach set up. True if the core accepted all of it."""
        accepted = await self.disconnect(attachment) if attachment.is_connected else True
        if attachment.is_authorized:
            avps = {"Session-Id": attachment.session_id, "Termination-Cause": epc.TerminationCause.LOGOUT}
            user_name = {"User-Name": attachment.answers[-1].get("Mobile-Node-Identifier")}
            accepted &= (await self.ask_aaa("STR", avps | user_name, attachment.emergency)).result.is_success
        return accepted

    async def disconnect(self, attachment: Attachment) -> bool:
        response = await self.ask_pgw(
            "Delete Session Request", {"Linked EBI": attachment.ebi}, attachment.pgw_teid, attachment.pgw
        )
        self._free_bearer(attachment)
        attachment.response = None
        return response is not None and response.ies.get("Cause", Cause(0)).is_success is True

    async def create_session(
        self, attachment: Attachment, settings: PdnSettings, paa: Paa, own_ies: IeValues, handover: bool = False
    ) -> None:
        """`own_ies` add to the usual ones, or replace them."""
        in_use = self._bearers.setdefault(attachment.user, set())
        attachment.ebi = next(ebi for ebi in count(_FIRST_EBI) if ebi not in in_use)
        in_use.add(attachment.ebi)
        teid, address, access = next(self._teids), self.gtp.address[0], self.access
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
        fallback = [self._fallback_pgw] if attachment.emergency and self._fallback_pgw else []
        for attachment.pgw in [self.pgw] * (1 + self._retries) + fallback:
            attachment.response = await self.ask_pgw("Create Session Request", ies | own_ies, 0, attachment.pgw)
            if attachment.is_connected:
                return
        self._free_bearer(attachment)

    def _free_bearer(self, attachment: Attachment) -> None:
        user = attachment.user
        if left := self._bearers.pop(user, set()) - {attachment.ebi}:
            self._bearers[user] = left


def _local_address_towards(peer: Address) -> str:
    with socket.socket(socket.AF_INET6 if ":" in peer[0] else socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect(peer)  # sends nothing; it only picks a route
        return str(probe.getsockname()[0])

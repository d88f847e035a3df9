"""A gateway's record of one attach: its session at the AAA server and its PDN connection."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from corenet.journal import Address
from corenet.policy.timed_out_requests import time_stamp
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import Message
from corenet.protocols.diameter.results import Result
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.pco import ASK_FOR_DNS_AND_PCSCF
from corenet.protocols.gtp.values import Cause, Fteid, Options, Paa
from corenet.protocols.identity import equipment_key, imsi_in_user_name, parse_nai
from corenet.protocols.qos import Ambr, Qos
from corenet.transport.diameter.answers import HeldBack


class PdnSettings(NamedTuple):
    """What a Create Session Request asks for. The defaults are the default profile's Emergency Configuration Data."""

    apn: str = "sos"
    qos: Qos = Qos(5, 1, may_preempt=True, preemptable=False)
    ambr: Ambr = Ambr(1_000_000, 1_000_000)
    is_subscribed: bool = True  # by its name, and not under the wildcard


@dataclass(eq=False)
class Attachment:
    """One attach, however far it came: the AAA server's answers and the PGW's response."""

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
        """Whether the gateway itself held a request back, for an overload report or a back-off time."""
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

    @property
    def pdn_connections(self) -> list["Attachment"]:
        """The session's PDN connections that are up."""
        return [self] if self.is_connected else []

    def last_location(self, wall_time: float) -> IeValues:
        """The location IEs of a deletion, to which a TWAN adds a timestamp (TS 29.274 7.2.9.1, 7.2.10.2 and 8.110)."""
        if "TWAN Identifier" not in self.location:
            return self.location
        return self.location | {"TWAN Identifier Timestamp": time_stamp(wall_time) // 1000 & 0xFFFFFFFF}

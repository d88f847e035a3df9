"""The models of the API's bodies that are defined nowhere else.

The OpenAPI document is made from them, and tests hold the API to them.
"""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, RootModel

from corenet.faults import FaultRequest
from corenet.profile import Profile
from corenet.profile.equipment import Status as EquipmentStatus
from corenet.profile.fields import Imsi
from corenet.profile.subscribers import Subscriber

Item = TypeVar("Item")
Source = Literal["profile", "provisioned"]


class Shape(BaseModel):
    model_config = ConfigDict(extra="allow")  # a later release may add members


class Page(Shape, Generic[Item]):
    items: list[Item]
    next: int | None = Field(description="Give it as `after` for the next page")


class FieldError(Shape):
    field: str
    line: int | None
    message: str


class Problem(Shape):
    """RFC 9457."""

    title: str
    status: int
    detail: str
    errors: list[FieldError]


class Endpoint(Shape):
    host: str
    port: int
    transport: str
    serves: str
    also: list[str] = Field(default=[], description="The URLs of its other sockets")
    identity: str | None = None
    realm: str | None = None


class Link(Shape):
    link: str
    node: str
    url: str | None
    state: Literal["open", "down"]
    problem: str | None


class StoreStatus(Shape):
    url: str = Field(description="Without its password")
    state: Literal["open", "down"]
    problem: str | None
    instance: str | None = Field(description="This process's name")
    other_instances: list[str] = Field(description="The live processes that share the store")


class Status(Shape):
    version: str
    profile: str
    emergency_case: str
    endpoints: dict[str, Endpoint]
    nodes: list[str]
    links: list[Link] = Field(description="Those that do not end in this core")
    store: StoreStatus
    overloaded: list[str] = Field(description="The nodes whose reports of real overload may be in force")
    sctp_problem: str | None = Field(description="Why SCTP does not listen beside TCP")


class Peer(Shape):
    protocol: str
    node: str
    role: str
    address: str
    transport: str
    interfaces: list[str]
    state: Literal["waiting", "open", "suspect", "closing", "seen", "down"]
    problem: str | None = None
    identity: str | None = None
    realm: str | None = None
    product: str | None = None


class Session(Shape):
    id: str
    interface: str
    imsi: str | None = Field(description="If not `authenticated`, it is what the caller claimed")
    imei: str | None
    apn: str | None = Field(description="Null for an access session in MCM or with NSWO")
    emergency: bool
    authenticated: bool
    peer: str


class Noted(Shape):
    time: str = Field(json_schema_extra={"format": "date-time"})
    interface: str
    message: str
    imsi: str | None
    imei: str | None
    emergency: bool
    summary: str


class Ie(Shape):
    name: str
    type: int
    instance: int
    hex: str | None = Field(default=None, description="The octets of its value, unless it is grouped")
    value: Any = Field(default=None, description="Field by field, by pycrate's names")
    rest: str | None = Field(default=None, description="The octets at its end that `value` does not cover")
    problem: str | None = Field(default=None, description="Why there is no `value`")
    ies: list["Ie"] | None = Field(default=None, description="The members of a grouped IE")


class MessageItem(Noted):
    kind: Literal["message"]
    seq: int
    sender: str = Field(alias="from")
    to: str
    internal: bool = Field(description="Between two nodes of this core")
    transport: str
    source: str
    destination: str
    code: int | None = Field(description="The result code or cause of an answer")
    header: dict[str, Any]
    fields: dict[str, Any]
    ies: list[Ie] | None = Field(default=None, description="Of a GTPv2-C message: every IE, in its order")


class NoteItem(Noted):
    seq: int
    message_seq: int | None


class DecisionItem(NoteItem):
    kind: Literal["decision"]
    node: str
    outcome: Literal["accept", "refuse", "ask-imei", "release", "discard"]
    code: int | None
    result: str | None
    reason: str
    clause: str


class Judgement(Shape):
    rule: str
    severity: Literal["error", "warning"]
    clause: str
    text: str


class FindingItem(NoteItem, Judgement):
    kind: Literal["finding"]


class FaultItem(NoteItem):
    kind: Literal["fault"]
    fault_id: int
    action: str
    reason: str


class JournalPage(Page[Annotated[MessageItem | DecisionItem | FindingItem | FaultItem, Field(discriminator="kind")]]):
    last_seq: int
    warnings: list[str] = Field(description="Names in the filter that can never match")
    dropped: int = Field(description="Old entries that the journal's bounds have pushed out since the last reset")


class Finding(Noted, Judgement):
    id: int
    seq: int | None = Field(description="Of the message in the journal")


class FindingList(Page[Finding]):
    dropped: int
    warnings: list[str] = Field(description="Names in the filter that can never match")
    pending: int = Field(description="Sessions that have ended on one interface and still have time on the other")


class Fault(FaultRequest):
    id: int
    hits: int
    remaining: int | None


class ProfileName(Shape):
    name: str
    description: str


class ActiveProfile(Profile):
    """Keys are shown as `(hidden)`."""


class NewProfile(Profile):
    """With `extends`, maps merge into the built-in profile's, and lists and scalars replace."""

    extends: str | None = Field(default=None, examples=["case-c"])


class MergePatch(RootModel[dict[str, Any]]):
    model_config = ConfigDict(json_schema_extra={"examples": [{"emergency": {"case": "c"}}]})


class NewSubscriber(Subscriber):
    imsi: Imsi = Field(default="", description="The path gives it")


class StoredSubscriber(Subscriber):
    source: Source


class SubscriberFile(RootModel[list[Subscriber]]):
    """Also as CSV, with a header row."""


class Import(Shape):
    imported: int
    ignored_columns: list[str]


class Device(Shape):
    imei: str
    status: EquipmentStatus
    imsi: str | None
    source: Source
    reason: str


class Scenario(Shape):
    name: str
    title: str
    case: str | None
    imsi: str | None
    imei: str


class PlacedCall(Shape):
    scenario: str
    imsi: str | None
    imei: str
    connected: bool
    authenticated: bool
    result: int | None = Field(description="Of the last DEA, if one came")
    cause: int | None = Field(description="Of the last Create Session Response")
    ipv4: str | None
    ipv6: str | None
    problem: str | None = Field(description="Null if the call went as its scenario says")


class ActionName(Shape):
    name: str
    description: str
    on: Literal["connection", "access"]
    parameters: dict[str, Any]


class SessionAction(Shape):
    """`GET /v1/actions` gives the further members of each."""

    action: str = Field(examples=["release", "abort", "create-bearer"])


class ActionResult(Shape):
    action: str
    session: str = Field(description="The one that was acted on")
    interface: str | None
    request: str | None = Field(description="What was sent; null if nothing was")
    answer: str | None
    code: int | None
    fields: dict[str, Any] | None
    timed_out: bool
    reason: str


class ActionList(Page[ActionName]): ...


class PeerList(Page[Peer]): ...


class SessionList(Page[Session]): ...


class FaultList(Page[Fault]): ...


class ProfileList(Page[ProfileName]): ...


class SubscriberList(Page[StoredSubscriber]): ...


class ScenarioList(Page[Scenario]): ...

"""The schema of a fault: which messages it matches, and what it does to them."""

from typing import Annotated, Any, Literal

from pydantic import Field

from corenet.journal import Matcher
from corenet.profile.fields import Request

NodeName = Literal["aaa", "hss", "eir", "pgw", "pcrf", "dns"]
_FieldPath = Annotated[str, Field(max_length=300, description="As the journal names it; dots reach into a group")]


class Reject(Request):
    """A request is answered with the code and not served. An answer is replaced, though the node did its work."""

    type: Literal["reject"]
    code: int = Field(ge=1, le=5999, description="A GTP cause, a Diameter result code or a DNS code")
    experimental: bool | None = Field(default=None, description="A 3GPP code; by default, if only 3GPP defines it")


class Delay(Request):
    """Holds the message back, for up to 300 s."""

    type: Literal["delay"]
    seconds: float = Field(gt=0, le=300)


class Drop(Request):
    """The message is lost."""

    type: Literal["drop"]


class Duplicate(Request):
    """The message comes twice. The copy of a Diameter request has the T flag."""

    type: Literal["duplicate"]


class Set(Request):
    """Adds or replaces an AVP or IE."""

    type: Literal["set"]
    field: _FieldPath
    value: Any = Field(description='As the journal shows it, or {"hex": "..."} for any octets')


class Remove(Request):
    """Takes an AVP or IE out."""

    type: Literal["remove"]
    field: _FieldPath


class Corrupt(Request):
    """Inverts `length` octets (1) at `offset` (a random one past the header; the last, if the message is shorter).

    A node that gets a wrong Diameter version or length closes the connection.
    """

    type: Literal["corrupt"]
    offset: int | None = Field(default=None, ge=0, le=65535, description="By default, a random one past the header")
    length: int = Field(default=1, ge=1, le=65535)


class Close(Request):
    """Closes the Diameter connection in place of passing the message on."""

    type: Literal["close"]


class Down(Request):
    """Takes `aaa`, `hss`, `eir`, `pgw`, `pcrf` or `dns` down: at once, or with a `match` at that message.

    It keeps its state, closes its connections and ignores GTP, until `seconds` have passed or the fault is deleted.
    """

    type: Literal["down"]
    node: NodeName
    seconds: float | None = Field(default=None, gt=0, le=86_400)


Action = Reject | Delay | Drop | Duplicate | Set | Remove | Corrupt | Close | Down


class FaultRequest(Request):
    match: Matcher = Field(default_factory=Matcher, description="Without `message`, only requests match")
    action: Action = Field(discriminator="type")
    times: int | None = Field(default=None, ge=1, le=10**9, description="By default, until it is deleted")
    probability: float = Field(default=1, ge=0, le=1)

"""A GTPv2-C message whose IEs are plain values, addressed by the name of their role. None leaves an IE out.

The value of a repeated role is a list.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from corenet.protocols.gtp.dictionary import MESSAGES, MessageType
from corenet.protocols.gtp.values import Cause

IeValues = dict[str, Any]

UNREADABLE = " (unreadable)"  # follows the name of an IE that is discarded


class RawIe(NamedTuple):
    """An IE kept as it came, because it is unknown, repeated or unreadable."""

    type: int
    instance: int
    data: bytes
    legible: Any = None  # what an unreadable one says, where only a rule of its clause is broken


class Defect(NamedTuple):
    """What is wrong with a message, and the cause that TS 29.274 7.7 has it answered with."""

    cause: Cause
    reason: str
    clause: str
    tolerable: bool = False


@dataclass(slots=True, eq=False)
class Message:
    """A GTPv2-C message: its header, its IEs, and what was wrong with it on the wire."""

    type: MessageType
    ies: IeValues
    teid: int | None = 0  # None: the T flag is clear
    sequence: int = 0
    priority: int | None = None
    wire: bytes | None = None
    defects: tuple[Defect, ...] = ()
    has_strays: bool = False  # IEs that have no role in it

    @classmethod
    def new(cls, name: str, ies: IeValues, teid: int = 0) -> "Message":
        message_type = MESSAGES[name]
        return cls(message_type, ies, teid if message_type.has_teid else None)

    @property
    def is_request(self) -> bool:
        return self.type.response is not None

    @property
    def fatal_defect(self) -> Defect | None:
        return next((defect for defect in self.defects if not defect.tolerable), None) if self.defects else None

    def response(self, ies: IeValues, teid: int = 0) -> "Message":
        assert self.type.response is not None
        response = Message.new(self.type.response, ies, teid)
        response.sequence, response.priority = self.sequence, self.priority
        return response

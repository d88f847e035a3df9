"""A Diameter message whose AVPs are plain values, addressed by name.

AVPs are a dict from name to value: a number, text, bytes, a dict for a grouped AVP, or a list where the AVP repeats.
None leaves the AVP out. A message is not changed once sent, so an in-memory link can pass it on without encoding it.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from corenet.protocols.diameter.results import SUCCESS, Result

REQUEST, PROXIABLE, ERROR, RETRANSMITTED = 0x80, 0x40, 0x20, 0x10
AVP_VENDOR_BIT, AVP_MANDATORY_BIT = 0x80, 0x40

AvpValues = dict[str, Any]


class RawAvp(NamedTuple):
    """An AVP kept as it came, because it is unknown or its value cannot be read."""

    code: int
    vendor: int
    flags: int
    data: bytes

    @property
    def key(self) -> str:
        return f"AVP {self.code} (vendor {self.vendor})" if self.vendor else f"AVP {self.code}"


class Defect(NamedTuple):
    """What is wrong with a message, and how RFC 6733 7 has it answered."""

    result: Result
    reason: str
    clause: str
    failed_avp: AvpValues | None = None
    within: str | None = None  # the top-level AVP that is unreadable, if the rest of the message is sound


class Avps:
    """Reads a set of AVPs without caring whether one repeats."""

    __slots__ = ("values",)

    def __init__(self, values: AvpValues) -> None:
        self.values = values

    def __bool__(self) -> bool:
        return bool(self.values)

    def get(self, name: str, default: Any = None) -> Any:
        """The first AVP of that name."""
        value = self.values.get(name)
        if value is None:
            return default
        if type(value) is not list:
            return value
        return value[0] if value else default

    def all(self, name: str) -> list[Any]:
        value = self.values.get(name)
        if isinstance(value, list):
            return value
        return [] if value is None else [value]

    def has_flag(self, name: str, mask: int) -> bool:
        return self.values.get(name) is not None and bool(self.get(name, 0) & mask)

    def group(self, name: str) -> "Avps":
        """The members of a grouped AVP; none if it is absent."""
        members = self.values.get(name)
        if type(members) is list:
            members = members[0] if members else None
        return Avps(members) if members else _NONE

    def groups(self, name: str) -> list["Avps"]:
        value = self.values.get(name)
        if value is None:
            return []
        return [*map(Avps, value)] if type(value) is list else [Avps(value)]


_NONE, _SUCCESS_CODE = Avps({}), SUCCESS.code
_result_with = lru_cache(64)(Result)


@dataclass(slots=True, eq=False)
class Message(Avps):
    """A Diameter message: its header, its AVPs, and what was wrong with it on the wire."""

    application_id: int
    command_code: int
    flags: int
    values: AvpValues
    hop_by_hop: int = 0
    end_to_end: int = 0
    wire: bytes | None = None  # set if it was read from a socket
    defects: tuple[Defect, ...] = ()
    lacking_m_bit: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return True

    @property
    def is_request(self) -> bool:
        return bool(self.flags & REQUEST)

    @property
    def result(self) -> Result:
        """The result of an answer. Code 0 stands for an answer that has none."""
        if self.values.get("Result-Code") == _SUCCESS_CODE and "Experimental-Result" not in self.values:
            return SUCCESS
        if experimental := self.group("Experimental-Result"):
            return Result(experimental.get("Experimental-Result-Code", 0), experimental.get("Vendor-Id", 0))
        return _result_with(self.get("Result-Code", 0))

    @property
    def succeeded(self) -> bool:
        values = self.values
        return (
            values.get("Result-Code") == _SUCCESS_CODE and "Experimental-Result" not in values
        ) or self.result.is_success

    def answer(self, values: AvpValues, error: bool = False) -> "Message":
        flags = self.flags & PROXIABLE | (ERROR if error else 0)
        return Message(self.application_id, self.command_code, flags, values, self.hop_by_hop, self.end_to_end)

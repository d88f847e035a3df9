"""The messages of `dictionaries/gtp.yaml` and the role that each IE type and instance has in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from corenet.protocols.gtp.formats import Format
from corenet.protocols.gtp.numbers import SOURCE
from corenet.protocols.gtp.values import format_of


@dataclass(frozen=True, slots=True)
class Role:
    """What an IE of one type and instance means in a message or a grouped IE: a row of its table."""

    name: str
    type: int
    instance: int
    presence: str  # mandatory, conditional, optional, repeated or unexpected
    format: Format | None  # None for a grouped IE
    format_name: str
    members: "Layout"


class Layout:
    """The IEs of one message or grouped IE. One without a role there is named for its type and instance: `F-TEID/2`."""

    def __init__(self, entries: Mapping[str, list[Any]]) -> None:
        roles = [_role(name, *entry) for name, entry in entries.items()]
        self.mandatory = [role for role in roles if role.presence == "mandatory"]
        self.by_name = {role.name: role for role in roles}
        self.by_key = {role.type << 4 | role.instance: role for role in roles}

    def named(self, name: str) -> Role:
        return self.by_name.get(name) or _UNEXPECTED_BY_NAME[name]

    def names(self) -> list[str]:
        return list(self.by_name)

    def roles_of_type(self, ie_type: int) -> list[Role]:
        return [role for role in self.by_name.values() if role.type == ie_type]


def unexpected_role(ie_type: int, instance: int) -> Role | None:
    return _UNEXPECTED.get((ie_type, instance))


def _role(name: str, ie: str, instance: int, presence: str, members: Mapping[str, list[Any]] | None = None) -> Role:
    ie_type, format_name = SOURCE["ies"][ie]
    value_format = None if format_name == "grouped" else format_of(ie_type, format_name)
    return Role(
        name, ie_type, instance, presence, value_format, format_name, Layout(members) if members else EMPTY_LAYOUT
    )


@dataclass(frozen=True, slots=True)
class MessageType:
    name: str
    number: int
    clause: str
    response: str | None
    layout: Layout

    @property
    def has_teid(self) -> bool:
        return self.number > 3  # 5.5.1: Echo and Version Not Supported have none


EMPTY_LAYOUT = Layout({})
_UNEXPECTED = {
    (role.type, role.instance): role
    for role in (
        _role(f"{ie}/{instance}", ie, instance, "unexpected") for ie in SOURCE["ies"] for instance in range(16)
    )
}
_UNEXPECTED_BY_NAME = {role.name: role for role in _UNEXPECTED.values()}

MESSAGES = {
    name: MessageType(name, entry["type"], f"TS 29.274 {entry['clause']}", entry.get("response"), Layout(entry["ies"]))
    for name, entry in SOURCE["messages"].items()
}
MESSAGES_BY_NUMBER = {message.number: message for message in MESSAGES.values()}

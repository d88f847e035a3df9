"""Makes the changed copies of GTPv2-C messages that faults need."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from corenet.faults.editing import LARGEST_VALUE, fitting, raw_octets, whole_number, with_value
from corenet.policy.decision import Code
from corenet.protocols.gtp import codec
from corenet.protocols.gtp.dictionary import MESSAGES, Layout, Role
from corenet.protocols.gtp.interfaces import ACCESSES_BY_NAME
from corenet.protocols.gtp.message import Message, RawIe
from corenet.protocols.gtp.values import ApnCapacity, Cause, Fteid, Paa, Seconds, Subnet, TwanIdentifier
from corenet.protocols.identity import Plmn
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.text import quoted, suggestion


def _record(kind: Any) -> tuple[Callable[[Any], Any], str]:
    def convert(shown: dict[str, str]) -> Any:
        by_type: dict[Any, Any] = {int: whole_number, bool: {"true": True, "false": False}.__getitem__}
        by_type[Ambr | None] = lambda rates: _record(Ambr)[0](rates)
        return kind(**{name: by_type.get(kind.__annotations__[name], str)(text) for name, text in shown.items()})

    return convert, f"a map of {', '.join(kind._fields)}"


def _options(shown: list[dict[str, str]]) -> Any:
    return tuple((whole_number(item["id"]), bytes.fromhex(item.get("content") or "")) for item in shown)


# By format: from what the journal shows, and how to say what that is.
_READERS: dict[str, tuple[Callable[[Any], Any], str]] = {
    **dict.fromkeys(
        ("nibble", "uint8", "uint16", "uint32", "uint48", "number"), (whole_number, "a number that fits it")
    ),
    "octets": (bytes.fromhex, "hexadecimal digits"),
    "digits": (lambda shown: shown + "", "digits"),
    "address": (lambda shown: shown + "", "an IP address"),
    "apn": (lambda shown: shown + "", "a name"),
    "cause": (lambda shown: Cause(whole_number(shown)), "a number up to 255"),
    "indication": (frozenset, "a list of flags, like [HI]"),
    "options": (_options, "a list of maps of id and content"),
    "timer": (lambda shown: Seconds(whole_number(shown)), "a number of seconds"),
    "capacity": _record(ApnCapacity),
    "plmn": _record(Plmn),
    "fteid": _record(Fteid),
    "paa": _record(Paa),
    "twan": _record(TwanIdentifier),
    "subnet": _record(Subnet),
    "ambr": _record(Ambr),
    "qos": _record(Qos),
}


class GtpEditor:
    header_size = 12
    has_connections = False

    def messages(self) -> Iterator[tuple[str, str, bool]]:
        for interface in ACCESSES_BY_NAME:
            for message in MESSAGES.values():
                yield interface, message.name, message.response is not None

    def code(self, number: int, experimental: bool | None) -> Cause:
        if not 64 <= number <= 255 or experimental:
            raise ValueError("a GTP refusal is from 64 to 255, and never experimental; use set for another cause")
        return Cause(number)

    def value(self, message_name: str, path: Sequence[str], shown: Any) -> Any:
        role = _role(MESSAGES[message_name].layout, path[0], message_name)
        for name in path[1:]:
            if role.format:
                raise ValueError(f"{role.name} is not a grouped IE; set its whole value")
            role = _role(role.members, name, role.name)
        if len(str(shown)) > 2 * LARGEST_VALUE:
            raise ValueError(f"the value is larger than {LARGEST_VALUE} octets")
        return None if shown is None else _converted(role, shown)

    def with_field(self, message: Message, path: Sequence[str], value: Any) -> Message:
        return codec.decode(codec.encode(replace(message, ies=with_value(message.ies, path, value), wire=None)))

    def as_refusal(self, answer: Message, code: Code) -> Message:
        return replace(answer, ies={"Cause": code}, wire=None)

    def copies(self, message: Message) -> tuple[Message, Message]:
        return message, message

    def refusal_values(self, request: Message, code: Code) -> dict[str, Any]:
        return {}


def _role(layout: Layout, name: str, owner: str) -> Role:
    try:
        return layout.named(name)
    except KeyError:
        raise ValueError(f"{owner} has no IE {quoted(name)}; {suggestion(name, layout.names())}") from None


def _converted(role: Role, shown: Any) -> Any:
    if (octets := raw_octets(shown)) is not None:
        return RawIe(role.type, role.instance, octets)
    if role.format is None:
        if not isinstance(shown, dict):
            raise ValueError(f"{role.name} takes a map of its members")
        return {name: _converted(_role(role.members, name, role.name), member) for name, member in shown.items()}
    read, expected = _READERS.get(role.format_name, (int, 'only {"hex": "..."}'))
    with fitting(role.name, expected):
        value = read(shown)
        role.format.encode(value)
        return value

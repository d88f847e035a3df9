"""The mutants of a message: without it, and with each of its elements dropped or altered."""

import ipaddress
import re
from dataclasses import fields, is_dataclass, replace
from typing import NamedTuple

from corenet.protocols.diameter.message import PROXIABLE
from corenet.protocols.gtp.numbers import SOURCE, Causes
from corenet.protocols.gtp.values import Cause, Paa
from corenet.protocols.ikev2.numbers import Attribute
from corenet.protocols.ikev2.payloads import Notify, Selector, Transform
from tests.mutation.proxy import HEADER

DROP, ALTER = "drop", "alter"

_CONTAINERS = {number: name for name, number in SOURCE["containers"].items()}
_ATTRIBUTES = {attribute.value: attribute.name for attribute in Attribute}
_TRANSFORMS = {1: "ENCR", 2: "PRF", 3: "INTEG", 4: "D-H", 5: "ESN"}
_ADDED_FLAGS = frozenset(("HI", "UIMSI"))


class Mutant(NamedTuple):
    kind: str  # of message
    path: tuple[str, ...]  # empty for the whole message
    operation: str

    def __str__(self):
        return f"{self.kind}: {self.operation} {'.'.join(self.path) or 'the message'}"

    @classmethod
    def parse(cls, text):
        kind, _, rest = text.partition(": ")
        operation, _, path = rest.partition(" ")
        return cls(kind, () if path == "the message" else tuple(path.split(".")), operation)


class Mutation:
    """Applies one mutant to each message of its kind that has the element.

    An address on loopback becomes `elsewhere`. The others are never the destination of a socket.
    """

    def __init__(self, mutant, elsewhere):
        assert ipaddress.ip_address(elsewhere).is_loopback
        self._mutant, self._elsewhere, self.hits = mutant, elsewhere, 0

    def __call__(self, message):
        if message.kind != self._mutant.kind or self._mutant not in mutants_of(message):
            return message.tree
        self.hits += 1
        return self._mutated("", message.tree, self._mutant.path)

    def _mutated(self, name, value, path):
        if not path:
            return None if self._mutant.operation == DROP else altered(name, value, self._elsewhere)
        members = _members(name, value)
        return _with_members(name, value, members | {path[0]: self._mutated(path[0], members[path[0]], path[1:])})


def mutants_of(message):
    return [Mutant(message.kind, path, operation) for path, operation in [((), DROP), *_walk("", message.tree, ())]]


def _walk(name, value, path):
    members = _members(name, value)
    if path and (members is None or isinstance(value, frozenset)) and value != b"" and value is not Ellipsis:
        yield path, ALTER
    for member, content in (members or {}).items():
        if _can_go(name, value, member):
            yield (*path, member), DROP
        yield from _walk(member, content, (*path, member))


def _is_record(value):
    return is_dataclass(value) or (hasattr(value, "_fields") and not isinstance(value, Cause | Transform | Selector))


def _can_go(name, value, member):
    """Whether the member can be left out, unlike a field at a fixed place."""
    if name == HEADER or member == HEADER:
        return member == "priority"
    if isinstance(value, Paa):
        return member != "prefix_length" and all(value[:2])
    return not _is_record(value)


def _members(name, value):
    """The parts of a value by name, or None if it has none."""
    if isinstance(value, dict):
        members = value
    elif is_dataclass(value):
        members = {field.name: getattr(value, field.name) for field in fields(value)}
        members.pop("type" if isinstance(value, Notify) else "reserved", None)  # another type is a drop
    elif _is_record(value):
        members = value._asdict()
        if isinstance(value, Paa) and not value.ipv6:
            del members["prefix_length"]
    elif isinstance(value, frozenset):
        members = dict.fromkeys(sorted(value), ...)
    elif name in ("APCO", "attributes"):
        names = _CONTAINERS if name == "APCO" else _ATTRIBUTES
        members = {names[number]: content for number, content in reversed(value)}
    elif type(value) in (list, tuple):
        members = {_name_of(item, index): item for index, item in reversed(list(enumerate(value)))}
    else:
        return None
    return {key: member for key, member in members.items() if member is not None and member not in ([], ())}


def _name_of(item, index):
    if isinstance(item, Transform):
        return _TRANSFORMS[item.type]
    return f"IPv{4 if len(item.first) == 4 else 6}" if isinstance(item, Selector) else str(index + 1)


def _with_members(name, value, members):
    if isinstance(value, dict):
        return {**value, **members}
    if _is_record(value):
        return replace(value, **members) if is_dataclass(value) else value._replace(**members)
    kept = {key: member for key, member in members.items() if member is not None}
    if isinstance(value, frozenset):
        return frozenset(kept) or None
    if name in ("APCO", "attributes"):
        names, before = _CONTAINERS if name == "APCO" else _ATTRIBUTES, _members(name, value)
        left = [(number, content) for number, content in value if names[number] in kept]
        return tuple((n, kept[names[n]] if content == before[names[n]] else content) for n, content in left)
    # Of several items with one name, the first is altered, and all are dropped.
    before, named = _members(name, value), [(_name_of(item, index), item) for index, item in enumerate(value)]
    return type(value)(kept[key] if item is before[key] else item for key, item in named if key in kept)


def altered(name, value, elsewhere):
    """Another value that the format can hold, and that means something else."""
    match value:
        case frozenset():
            return value | _ADDED_FLAGS
        case Cause():
            return Cause(Causes.NO_RESOURCES_AVAILABLE if value.is_success else Causes.REQUEST_ACCEPTED)
        case Transform():
            return value._replace(id=value.id ^ 3)
        case Selector():  # to a range of one address that is not the UE's
            other = bytes([value.last[0] ^ 64]) + value.last[1:]
            return Selector(other, other)
        case bool():
            return not value
        case int() if name == "flags":
            return value ^ PROXIABLE
        case int() if name == "Result-Code":
            return 5012
        case int() if name in ("uplink", "downlink"):
            return 2 * value
        case int():
            return value ^ 3
        case bytes():
            at = 7 if len(value) in (16, 17) else len(value) - 1  # of an IPv6 address, the prefix counts
            return value[:at] + bytes([value[at] ^ 1]) + value[at + 1 :]
    try:
        address = ipaddress.ip_address(value)
    except ValueError:
        digits = re.search(r"[0-9]{4}([0-9])[0-9]{2}(?![0-9])|^[0-9]{0,2}([0-9])$", value)
        at = digits.start(digits.lastindex) if digits else 0
        return value[:at] + (str((int(value[at]) + 1) % 10) if digits else "x") + value[at + 1 :]
    if address.is_loopback:
        return elsewhere
    return str(type(address)(int(address) ^ (1 << 64 if address.version == 6 else 1)))

"""AVPs, applications and command grammars: `dictionaries/` on top of python-diameter's AVP dictionary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from diameter.message.avp.dictionary import AVP_DICTIONARY, AVP_VENDOR_DICTIONARY

from corenet.protocols.diameter.datatypes import DATA_TYPES, DataType, data_type_of
from corenet.runtime.resources import Names, read_dictionary

VENDOR_3GPP = 10415


@dataclass(frozen=True, slots=True)
class AvpDefinition:
    name: str
    code: int
    vendor: int
    type: DataType
    mandatory: bool
    values: Mapping[str, int] = field(default_factory=dict)
    flags: Mapping[str, int] = field(default_factory=dict)
    closed: bool = False
    required: tuple[str, ...] = ()
    needs_m_bit: bool = False  # where our dictionary says so; the library is not reliable on it

    def name_of(self, value: int) -> str | None:
        if self.flags:
            return " | ".join(name for name, mask in self.flags.items() if value & mask) or None
        return next((name for name, number in self.values.items() if number == value), None)


@dataclass(frozen=True, slots=True)
class Grammar:
    name: str
    required: tuple[str, ...]
    repeated: frozenset[str]
    known: frozenset[str]


@dataclass(frozen=True, slots=True)
class Command:
    code: int
    clause: str
    request: Grammar
    answer: Grammar


@dataclass(frozen=True, slots=True)
class Application:
    name: str
    id: int
    client: str
    server: str
    clear_m_bit: frozenset[str]
    commands: Mapping[int, Command]
    requests: Mapping[str, Command]

    def avp_names(self) -> set[str]:
        return {name for command in self.commands.values() for name in command.request.known | command.answer.known}


class Dictionary:
    """The AVPs and applications that a node knows."""

    def __init__(self, avps: Mapping[str, Any], applications: Mapping[str, Any]) -> None:
        self.avps: dict[str, AvpDefinition] = {}
        self.avps_by_code: dict[tuple[int, int], AvpDefinition] = {}
        for avp in _definitions(avps):
            self.avps[avp.name] = self.avps_by_code[avp.code, avp.vendor] = avp
        self.constrained = frozenset(name for name, avp in self.avps.items() if avp.closed or avp.required)
        self.encoders: dict[int, Any] = {}  # these two are the codec's
        self.quick_decoders: dict[int, Any] = {}
        self.applications = {name: _application(name, entry) for name, entry in applications.items()}
        self.applications_by_id = {application.id: application for application in self.applications.values()}
        self._commands = {(a.id, code): one for a in self.applications.values() for code, one in a.commands.items()}

    def command(self, application_id: int, code: int) -> Command | None:
        return self._commands.get((application_id, code))

    def interface(self, application_id: int) -> str:
        application = self.applications_by_id.get(application_id)
        return application.name if application else f"application {application_id}"


@cache
def standard_dictionary() -> Dictionary:
    return Dictionary(read_dictionary("avps")["avps"], read_dictionary("applications")["applications"])


def names_in(avp_name: str) -> Names:
    """The named values or bit masks of an AVP."""
    avp = standard_dictionary().avps[avp_name]
    return Names({**avp.values, **avp.flags})


def _definitions(ours: Mapping[str, Any]) -> Iterator[AvpDefinition]:
    # In the order of their claim to a name.
    vendors = {0: AVP_DICTIONARY, VENDOR_3GPP: AVP_VENDOR_DICTIONARY[VENDOR_3GPP]}
    vendors |= {vendor: avps for vendor, avps in AVP_VENDOR_DICTIONARY.items() if vendor not in vendors}
    library = {(code, vendor): entry for vendor, avps in vendors.items() for code, entry in avps.items()}
    by_name = {entry["name"]: key for key, entry in reversed(library.items())}

    for name, entry in ours.items():
        key = (entry["code"], entry.get("vendor", 0)) if "code" in entry else by_name[name]
        original = library.pop(key, {})
        yield AvpDefinition(
            name,
            key[0],
            key[1],
            DATA_TYPES[entry["type"]] if "type" in entry else data_type_of(original["type"]),
            bool(entry.get("mandatory", original.get("mandatory"))),
            entry.get("values", {}),
            entry.get("flags", {}),
            entry.get("closed", False),
            tuple(entry.get("required", ())),
            entry.get("mandatory", False),
        )
    for key, entry in library.items():
        name = entry["name"]
        if name in ours or by_name[name] != key:
            name = f"{name} ({key[0]}, vendor {key[1]})"
        yield AvpDefinition(name, *key, data_type_of(entry["type"]), bool(entry.get("mandatory")))


def _application(name: str, entry: Mapping[str, Any]) -> Application:
    common = entry.get("common", {})
    commands = [
        Command(
            command["code"],
            command["clause"],
            _grammar(command["request"], common.get("request", {})),
            _grammar(command["answer"], common.get("answer", {})),
        )
        for command in entry["commands"]
    ]
    return Application(
        name,
        entry["id"],
        entry.get("client", "peer"),
        entry.get("server", "peer"),
        frozenset(entry.get("clear_m_bit", ())),
        {command.code: command for command in commands},
        {command.request.name: command for command in commands},
    )


def _grammar(own: Mapping[str, Any], common: Mapping[str, Any]) -> Grammar:
    required, optional, repeated = (
        (*common.get(part, ()), *own.get(part, ())) for part in ("required", "optional", "repeated")
    )
    return Grammar(own["name"], required, frozenset(repeated), frozenset(required + optional + repeated))

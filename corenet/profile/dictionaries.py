"""Loads a user's dictionary files on top of the built-in ones: AVPs, applications and TWAN numbers."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from corenet.errors import Problem, ProfileError
from corenet.profile.document import Document, read_document
from corenet.profile.fields import Request
from corenet.profile.validation import validate
from corenet.protocols.diameter.datatypes import DATA_TYPES
from corenet.protocols.diameter.dictionary import Dictionary, standard_dictionary
from corenet.protocols.eap.twan import TwanCodec, standard_twan_codec
from corenet.runtime.resources import read_dictionary
from corenet.runtime.text import quoted, suggestion

_log = logging.getLogger("corenet")


def _any_base(value: Any) -> Any:
    return int(value, 16) if isinstance(value, str) and value.lower().startswith("0x") else value


def _data_type(name: str) -> str:
    name = "Integer32" if name == "Enumerated" else name
    if name not in DATA_TYPES:
        raise ValueError(f"there is no type {quoted(name)}; {suggestion(name, [*DATA_TYPES, 'Enumerated'])}")
    return name


Number = Annotated[int, BeforeValidator(_any_base)]
Unsigned = Annotated[int, Field(ge=0, lt=1 << 32), BeforeValidator(_any_base)]
Octet = Annotated[int, Field(ge=0, le=255), BeforeValidator(_any_base)]


class _Avp(Request):
    code: Unsigned
    vendor: Unsigned = 0
    type: Annotated[str, AfterValidator(_data_type)]
    mandatory: bool = False
    values: dict[str, Number] = Field(default_factory=dict)
    flags: dict[str, Number] = Field(default_factory=dict)


class _Grammar(Request):
    name: str
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    repeated: tuple[str, ...] = ()


class _Command(Request):
    code: Annotated[int, Field(ge=0, lt=1 << 24)]
    clause: str = ""
    request: _Grammar
    answer: _Grammar


class _Application(Request):
    id: Unsigned
    client: str = "peer"
    server: str = "peer"
    commands: tuple[_Command, ...]


class _UserDictionary(Request):
    version: int = Field(default=1, ge=1, le=1)
    avps: dict[str, _Avp] = Field(default_factory=dict)
    applications: dict[str, _Application] = Field(default_factory=dict)
    twan: dict[str, dict[str, Octet]] = Field(default_factory=dict)


def load_dictionaries(files: Sequence[str | os.PathLike[str]]) -> tuple[Dictionary, TwanCodec]:
    """The built-in dictionaries, with each file on top in turn. Raises ProfileError."""
    if not files:
        return standard_dictionary(), standard_twan_codec()
    avps, applications, twan = (dict(read_dictionary(name)[name]) for name in ("avps", "applications", "twan"))
    for file in files:
        try:
            document = read_document(Path(file).read_bytes(), str(file))
        except OSError as error:
            raise ProfileError([Problem(f"cannot be read: {error.strerror}", "", str(file))]) from None
        user = validate(_UserDictionary, document)
        _add_avps(avps, user, document)
        _add_applications(applications, Dictionary(avps, {}), user, document)
        _change_numbers(twan, user, document)
    return Dictionary(avps, applications), TwanCodec(twan)


def _add_avps(avps: dict[str, Any], user: _UserDictionary, document: Document) -> None:
    standard = standard_dictionary()
    in_use = set(avps).union(*(application.avp_names() for application in standard.applications.values()))
    codes = {(entry["code"], entry.get("vendor", 0)): name for name, entry in avps.items() if "code" in entry}
    codes |= {key: avp.name for key, avp in standard.avps_by_code.items() if avp.name in in_use or not avp.vendor}
    for name, avp in user.avps.items():
        known = standard.avps.get(name)
        if "." in name or name in in_use or (known and (known.code, known.vendor) != (avp.code, avp.vendor)):
            raise _problem(document, ("avps", name), "is the name of another AVP, or has a dot; choose another")
        if (avp.code, avp.vendor) in codes:
            message = f"is that of {codes[avp.code, avp.vendor]}, which cannot be redefined; check the vendor"
            raise _problem(document, ("avps", name, "code"), message)
        codes[avp.code, avp.vendor], avps[name] = name, avp.model_dump()


def _add_applications(
    applications: dict[str, Any], known: Dictionary, user: _UserDictionary, document: Document
) -> None:
    common = read_dictionary("applications")["applications"]["SWm"]["common"]
    for name, application in user.applications.items():
        if clash := next(
            (other for other, entry in applications.items() if other == name or entry["id"] == application.id), None
        ):
            raise _problem(document, ("applications", name), f"has the name or the id of {clash}; choose another")
        for position, command in enumerate(application.commands):
            for side, grammar in (("request", command.request), ("answer", command.answer)):
                for avp in (*grammar.required, *grammar.optional, *grammar.repeated):
                    if avp not in known.avps:
                        path = ("applications", name, "commands", position, side)
                        raise _problem(document, path, f"there is no AVP {quoted(avp)}; define it under avps")
        applications[name] = application.model_dump() | {"common": common}


def _change_numbers(twan: dict[str, Any], user: _UserDictionary, document: Document) -> None:
    for table, numbers in user.twan.items():
        if table == "layout":  # a key of format version 1, so the file must load
            _log.warning("%s", document.problem(("twan", table), "has no effect, since TS 24.302 8.2.10.2 fixes it"))
            continue
        if table not in twan:
            raise _problem(document, ("twan", table), f"is not a known key; {suggestion(table, twan)}")
        if unknown := next((name for name in numbers if name not in twan[table]), None):
            raise _problem(
                document, ("twan", table, unknown), f"is not a known key; {suggestion(unknown, twan[table])}"
            )
        twan[table] = twan[table] | numbers
        if len(set(twan[table].values())) < len(twan[table]):
            raise _problem(document, ("twan", table), "gives two names one number; change both")


def _problem(document: Document, path: tuple[str | int, ...], message: str) -> ProfileError:
    return ProfileError([document.problem(path, message)])

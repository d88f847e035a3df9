"""The export format: a whole store as YAML, keys included."""

from collections.abc import Iterator
from typing import Annotated

import yaml
from pydantic import Field

from corenet.crypto.aka import IND_BITS
from corenet.errors import ProfileError, StartupError
from corenet.profile import Profile
from corenet.profile.document import Document, read_document
from corenet.profile.equipment import EquipmentRule
from corenet.profile.fields import Imsi, Inconsistent, Request
from corenet.profile.subscribers import Subscriber
from corenet.profile.validation import validate
from corenet.runtime.limits import Limits
from corenet.store.backend import SEQ_MODULUS, Contents
from corenet.store.provisioning import Provisioning, StoreFull
from corenet.store.records import (
    ACTIVE_PROFILE,
    EQUIPMENT,
    FORMAT_VERSION,
    RANGE,
    RESTARTS,
    STARTING_PROFILE,
    SUBSCRIBER,
    Records,
    Tombstone,
    as_json,
)

HEADING = "# A store of corenet. It holds subscribers' keys and RADIUS secrets: keep it private.\n"
_END = "end"


class _Archive(Request):
    version: int = Field(ge=1, le=FORMAT_VERSION)
    starting_profile: Profile | None = None
    active_profile: Profile | None = None
    subscribers: tuple[Subscriber, ...] = ()
    deleted_subscribers: tuple[Imsi, ...] = ()
    equipment: tuple[EquipmentRule, ...] = ()
    sqns: dict[Imsi, Annotated[int, Field(ge=0, lt=1 << 48)]] = Field(default_factory=dict)
    skipped_sqns: int = Field(default=0, ge=0, lt=SEQ_MODULUS)
    restart_counters: dict[str, Annotated[int, Field(ge=0, le=255)]] = Field(default_factory=dict)
    end: bool  # last in the file, so that one which was cut short is refused


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def represent_text(self, text: str) -> object:
        """Quotes text that starts with a digit. Another reader of YAML might take an IMSI or a key for a number."""
        return self.represent_scalar("tag:yaml.org,2002:str", text, "'" if text[:1].isdigit() else None)


_Dumper.add_representer(str, _Dumper.represent_text)


def as_yaml(contents: Contents) -> str:
    def of_kind(wanted: str) -> Iterator[tuple[str, object]]:
        return iter(sorted((name, value) for (kind, name), value in contents.records.items() if kind == wanted))

    ranges = sorted((value for key, value in contents.records.items() if key[0] == RANGE), key=lambda one: one.order)
    singles = [entry for _, entry in of_kind(SUBSCRIBER) if entry is not Tombstone.DELETED]
    document = {
        "version": FORMAT_VERSION,
        "starting_profile": as_json(contents.records.get(STARTING_PROFILE)),
        "active_profile": as_json(contents.records.get(ACTIVE_PROFILE)),
        "subscribers": [as_json(entry) for entry in (*(entry for _, entry in ranges), *singles)],
        "deleted_subscribers": [imsi for imsi, entry in of_kind(SUBSCRIBER) if entry is Tombstone.DELETED],
        "equipment": [as_json(rule) for _, rule in of_kind(EQUIPMENT)],
        "sqns": {imsi: seq % SEQ_MODULUS << IND_BITS for imsi, seq in sorted(contents.seqs.items())},
        "skipped_sqns": contents.skip,
        "restart_counters": dict(of_kind(RESTARTS)),
        _END: True,
    }
    present = {key: value for key, value in document.items() if value}
    return HEADING + yaml.dump(present, Dumper=_Dumper, sort_keys=False)


def from_yaml(data: bytes, file: str) -> Contents:
    """Reads and checks an export. Raises ProfileError."""
    document = read_document(data, file)
    if not isinstance(document.data, dict) or not {"version", _END} <= document.data.keys():
        message = (
            f"is cut short, or is no export of a store, which starts with 'version: 1' and ends with '{_END}: true'"
        )
        raise ProfileError([document.problem((), message)])
    if str(document.data["version"]).isdecimal():  # a newer format's keys would each be a complaint
        validate(_Archive, Document({key: document.data[key] for key in ("version", _END)}, document.places))
    archive = validate(_Archive, document)
    try:
        records = _provisioned(archive)
    except Inconsistent as error:
        raise ProfileError([document.problem(error.path, str(error))]) from None
    except StoreFull as error:
        raise ProfileError([document.problem((), str(error))]) from None
    profiles = {STARTING_PROFILE: archive.starting_profile, ACTIVE_PROFILE: archive.active_profile}
    records |= {key: profile for key, profile in profiles.items() if profile}
    records |= {(RESTARTS, name): counter for name, counter in archive.restart_counters.items()}
    return Contents(records, {imsi: sqn >> IND_BITS for imsi, sqn in archive.sqns.items()}, archive.skipped_sqns)


def merged(imported: Contents, may_replace: bool, present: Contents) -> Contents:
    """What the store holds after an import.

    Of `present`, only counters stay: the restart counters, and each SQN that is the higher. Raises StartupError.
    """
    restarts = {key: counter for key, counter in present.records.items() if key[0] == RESTARTS}
    if len(restarts) < len(present.records) and not may_replace:
        raise StartupError("the store is not empty; give --replace to drop its profiles, subscribers and equipment")
    higher = {imsi: seq for imsi, seq in present.seqs.items() if seq > imported.seqs.get(imsi, -1)}
    return Contents(imported.records | restarts, imported.seqs | higher, max(imported.skip, present.skip))


def _provisioned(archive: _Archive) -> Records:
    seen: set[tuple[str, bool]] = set()
    for position, entry in enumerate(archive.subscribers):
        if (entry.imsi, entry.count > 1) in seen:
            raise Inconsistent(("subscribers", position, "imsi"), f"{entry.imsi} is listed twice; keep one")
        seen.add((entry.imsi, entry.count > 1))
    try:
        records = Provisioning(Limits()).plan_to_add(Profile.model_construct(), archive.subscribers)
    except Inconsistent as error:
        raise Inconsistent(("subscribers", *error.path), str(error)) from None
    for position, imsi in enumerate(archive.deleted_subscribers):
        if records.setdefault((SUBSCRIBER, imsi), Tombstone.DELETED) is not Tombstone.DELETED:
            raise Inconsistent(("deleted_subscribers", position), f"{imsi} is among the subscribers too; keep one")
    for position, rule in enumerate(archive.equipment):
        if rule.imei is None:
            raise Inconsistent(("equipment", position), "needs an imei; a rule for a TAC or a range goes in a profile")
        records[EQUIPMENT, rule.bounds[0]] = rule
    return records

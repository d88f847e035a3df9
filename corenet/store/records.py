"""What a store holds besides SQNs, as records, and their text in a file or in Redis."""

import json
from collections.abc import Callable, Iterable
from enum import Enum
from typing import Any, NamedTuple

from corenet.profile import Profile
from corenet.profile.equipment import EquipmentRule
from corenet.profile.fields import with_secrets
from corenet.profile.serialization import pieces_of
from corenet.profile.subscribers import Subscriber
from corenet.runtime.text import quoted

FORMAT_VERSION = 1  # of the SQLite file, the keys in Redis and the export

PROFILE, SUBSCRIBER, RANGE, EQUIPMENT, RESTARTS = "profile", "subscriber", "range", "equipment", "restarts"

Key = tuple[str, str]  # one of those kinds, and a name
Records = dict[Key, Any]  # in a change, None removes a record

STARTING_PROFILE, ACTIVE_PROFILE = (PROFILE, "starting"), (PROFILE, "active")


class Tombstone(Enum):
    """The tombstone of a deleted subscriber."""

    DELETED = "deleted"  # in place of a subscriber, it hides the one in the profile or in a range


class Range(NamedTuple):
    """A provisioned range of IMSIs, and its rank among the others."""

    order: int  # where two cover an IMSI, the higher counts
    entry: Subscriber


class Damaged(Exception):
    """Stored data cannot be read. The message names the record, and never quotes it."""


def as_json(value: Any) -> Any:
    """A record as JSON values, with its keys."""
    match value:
        case Profile():
            return with_secrets(value, exclude_none=True)
        case Subscriber() | EquipmentRule():
            return with_secrets(value, exclude_defaults=True)
        case Range(order, entry):
            return [order, as_json(entry)]
        case Tombstone():
            return value.value
    return value


_READERS: dict[str, Callable[[Any], Any]] = {
    PROFILE: Profile.model_validate,
    SUBSCRIBER: lambda data: Subscriber.model_validate(data) if isinstance(data, dict) else Tombstone(data),
    RANGE: lambda data: Range(int(data[0]), Subscriber.model_validate(data[1])),
    EQUIPMENT: EquipmentRule.model_validate,
    RESTARTS: int,
}


def encode(records: Records) -> dict[str, str | None]:
    return {"/".join(key): None if value is None else _text_of(value) for key, value in records.items()}


def _text_of(value: Any) -> str:
    if isinstance(value, Profile):
        text = ""
        for piece in pieces_of(value, as_json, as_json):
            text += piece  # in place, where `join` would copy all in one step
        return text
    return json.dumps(as_json(value), separators=(",", ":"))


def _as_it_is(value: Any) -> Any:
    """As a hook of `json.loads`, it lets other threads run between two objects."""
    return value


def decode(texts: Iterable[tuple[str, str | None]]) -> Records:
    """The records in their stored texts. Raises Damaged."""
    records: Records = {}
    for key, text in texts:
        kind, _, name = key.partition("/")
        try:
            records[kind, name] = None if text is None else _READERS[kind](json.loads(text, object_hook=_as_it_is))
        except (ValueError, LookupError, TypeError):
            raise Damaged(f"the record {quoted(key)} cannot be read") from None
    return records

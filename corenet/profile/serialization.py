"""A profile as JSON text. It comes in pieces, since its two lists may be of any length."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from corenet.profile.fields import Section
from corenet.profile.schema import Profile

Dump = Callable[[Section], dict[str, Any]]

_IN_A_PIECE = 200


def public(section: Section) -> dict[str, Any]:
    """A section as JSON values, with every key hidden."""
    return section.model_dump(mode="json", exclude_none=True)


def without_lists(profile: Profile) -> Profile:
    equipment = profile.equipment.model_copy(update={"rules": ()})
    return profile.model_copy(update={"subscribers": (), "equipment": equipment})


def pieces_of(profile: Profile, dump: Dump = public, dump_entry: Dump = public) -> Iterator[str]:
    settings = dump(without_lists(profile))
    equipment = settings.pop("equipment")
    del settings["subscribers"], equipment["rules"]
    yield f'{json.dumps(settings)[:-1]}, "equipment": {json.dumps(equipment)[:-1]}, "rules": ['
    yield from _listed(profile.equipment.rules, dump_entry)
    yield ']}, "subscribers": ['
    yield from _listed(profile.subscribers, dump_entry)
    yield "]}"


def same_settings(one: Profile, other: Profile) -> bool:
    """Whether two profiles agree in all but their subscribers and their RADIUS secrets."""
    is_same = public(without_lists(one)) == public(without_lists(other))
    return is_same and one.equipment.rules == other.equipment.rules


def same_subscribers(one: Profile, other: Profile) -> bool:
    """Whether two profiles have the same subscribers, whatever their keys."""
    pairs = zip(one.subscribers, other.subscribers, strict=True)
    return len(one.subscribers) == len(other.subscribers) and all(public(a) == public(b) for a, b in pairs)


def _listed(entries: Sequence[Section], dump: Dump) -> Iterator[str]:
    for first in range(0, len(entries), _IN_A_PIECE):
        text = json.dumps([dump(entry) for entry in entries[first : first + _IN_A_PIECE]], separators=(",", ":"))[1:-1]
        yield f",{text}" if first else text

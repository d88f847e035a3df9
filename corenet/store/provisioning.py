"""Subscribers and equipment that were added, changed or deleted at run time, on top of whatever profile is active."""

from collections.abc import Iterator, Sequence

from corenet.limits import Limits
from corenet.profile import Profile
from corenet.profile.equipment import EquipmentRule
from corenet.profile.fields import Inconsistent
from corenet.profile.subscribers import Subscriber
from corenet.store.records import EQUIPMENT, RANGE, SUBSCRIBER, Mark, Range, Records


class Full(Exception):
    """A bound would be passed, so nothing was changed."""


class Provisioning:
    """Where entries cover the same IMSI, the later one counts. A change is planned, stored, and only then applied."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._singles: dict[str, Subscriber | None] = {}  # None hides a subscriber of the profile
        self._ranges: dict[str, Range] = {}  # the latest first
        self._static: tuple[Profile, dict[str, str]] | None = None
        self.equipment: dict[str, EquipmentRule] = {}

    def subscriber(self, profile: Profile, imsi: str) -> Subscriber | None:
        if imsi in self._singles:
            return self._singles[imsi]
        for _, entry in self._ranges.values():
            if entry.covers(imsi):
                return entry
        return profile.subscriber_index.find(imsi)

    def is_own(self, entry: Subscriber) -> bool:
        own_range = self._ranges.get(entry.imsi)
        return entry is self._singles.get(entry.imsi) or (own_range is not None and entry is own_range.entry)

    def entries(self, profile: Profile) -> Iterator[Subscriber]:
        """A range is one entry."""
        yield from filter(None, self._singles.values())
        yield from (entry for _, entry in reversed(self._ranges.values()))
        for entry in profile.subscribers:
            if entry.count > 1 or self.subscriber(profile, entry.imsi) is entry:
                yield entry

    def static_addresses(self, profile: Profile) -> dict[str, str]:
        """The IMSI that each belongs to. It is the same object for as long as nothing changes."""
        if self._static is None or self._static[0] is not profile:
            owners = {a: imsi for a, imsi in profile.static_addresses.items() if imsi not in self._singles}
            for entry in filter(None, self._singles.values()):
                owners |= {a: entry.imsi for static in entry.static_addresses.values() for a in static.addresses}
            self._static = profile, owners
        return self._static[1]

    def plan_to_add(self, profile: Profile, entries: Sequence[Subscriber]) -> Records:
        """Raises Full, and Inconsistent with a path that starts at the entry's position."""
        singles = {entry.imsi: entry for entry in entries if entry.count == 1}
        ranges = {entry.imsi: entry for entry in entries if entry.count > 1}
        self._check_static_addresses(profile, entries, singles)
        covered = {imsi for entry in ranges.values() for imsi in self._singles if entry.covers(imsi)} - singles.keys()
        added = sum(imsi not in self._singles for imsi in singles)
        _check_room(len(self._singles) - len(covered) + added, self._limits.provisioned, "IMSIs")
        _check_room(len(self._ranges.keys() | ranges.keys()), self._limits.provisioned_ranges, "ranges")
        first = 1 + max((order for order, _ in self._ranges.values()), default=0)
        changes: Records = {(SUBSCRIBER, imsi): singles.get(imsi) for imsi in (*covered, *singles)}
        for order, entry in enumerate(ranges.values(), first):
            changes[RANGE, entry.imsi] = Range(order, entry)
        return changes

    def plan_to_delete(self, profiles: Sequence[Profile], imsi: str) -> Records:
        """It leaves a mark only where one of `profiles` or a range has the IMSI too. Raises Full."""
        in_range = any(entry.covers(imsi) for _, entry in self._ranges.values())
        if not (in_range or any(profile.subscriber_index.find(imsi) for profile in profiles)):
            return {(SUBSCRIBER, imsi): None}
        _check_room(len(self._singles) + (imsi not in self._singles), self._limits.provisioned, "IMSIs")
        return {(SUBSCRIBER, imsi): Mark.DELETED}

    def plan_equipment(self, rule: EquipmentRule) -> Records:
        """Raises Full."""
        key = rule.bounds[0]
        _check_room(len(self.equipment) + (key not in self.equipment), self._limits.provisioned, "devices")
        return {(EQUIPMENT, key): rule}

    def plan_to_clear(self) -> Records:
        tables = {SUBSCRIBER: self._singles.keys(), RANGE: self._ranges.keys(), EQUIPMENT: self.equipment.keys()}
        return {(kind, name): None for kind, names in tables.items() for name in names}

    def apply(self, profile: Profile, changes: Records) -> tuple[list[str], list[Subscriber]]:
        """Returns the single IMSIs and the ranges that have changed."""
        imsis, ranges = list[str](), list[Subscriber]()
        for (kind, name), value in changes.items():
            if kind == SUBSCRIBER:
                self._set_single(profile, name, value)
                imsis.append(name)
            elif kind == RANGE:
                ranges += [own.entry for own in (self._ranges.pop(name, None), value) if own]
                self._ranges |= {name: value} if value else {}
            elif kind == EQUIPMENT and value:
                self.equipment[name] = value
            elif kind == EQUIPMENT:
                self.equipment.pop(name, None)
        if ranges:
            self._ranges = dict(sorted(self._ranges.items(), key=lambda item: -item[1].order))
        return imsis, ranges

    def _set_single(self, profile: Profile, imsi: str, value: Subscriber | Mark | None) -> None:
        entry = value if isinstance(value, Subscriber) else None
        affected = (entry, self._singles.get(imsi), profile.subscriber_index.find(imsi)) if self._static else ()
        if any(one and one.static_addresses for one in affected):
            self._static = None
        if value is None:
            self._singles.pop(imsi, None)
        else:
            self._singles[imsi] = entry

    def _check_static_addresses(
        self, profile: Profile, entries: Sequence[Subscriber], replaced: dict[str, Subscriber]
    ) -> None:
        owners, claimed = self.static_addresses(profile), dict[str, str]()
        for position, entry in enumerate(entries):
            for apn, static in entry.static_addresses.items():
                for address in static.addresses:
                    owner = claimed.get(address) or (None if owners.get(address) in replaced else owners.get(address))
                    if owner:
                        message = f"{address} is already given to {owner}; choose another"
                        raise Inconsistent((position, "static_addresses", apn), message)
                    claimed[address] = entry.imsi


def _check_room(needed: int, limit: int, what: str) -> None:
    if needed > limit:
        raise Full(
            f"at most {limit:,} {what} can be provisioned at run time; use ranges or a profile, or reset the core"
        )

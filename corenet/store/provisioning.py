"""Subscribers and equipment that were added, changed or deleted at run time, on top of whatever profile is active."""

from collections.abc import Collection, Iterator, Sequence
from copy import copy
from itertools import islice
from typing import Self

from corenet.profile import Profile
from corenet.profile.equipment import EquipmentRule
from corenet.profile.fields import Inconsistent
from corenet.profile.subscribers import RangeIndex, Subscriber
from corenet.runtime.limits import Limits
from corenet.store.records import EQUIPMENT, RANGE, SUBSCRIBER, Range, Records, Tombstone


class StoreFull(Exception):
    """A bound would be passed, so nothing was changed."""


class Provisioning:
    """The subscribers and equipment that were provisioned at run time, in memory.

    A single entry or a deletion counts before any range. Else provisioning counts before the profile, and of two ranges
    the later. A change is planned, stored, and only then applied.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits, self.most_entries = limits, limits.provisioned + limits.provisioned_ranges
        self._singles: dict[str, Subscriber | None] = {}  # None hides a subscriber of the profile or of a range
        self._ranges: dict[str, Range] = {}  # by their first IMSI, the latest last
        self._range_index = RangeIndex(())
        self._owners: dict[str, str] = {}  # the IMSIs of `_singles`, by their static addresses
        self._static: tuple[Profile, dict[str, str]] | None = None
        self.equipment: dict[str, EquipmentRule] = {}

    def __len__(self) -> int:
        return len(self._singles) + len(self._ranges)

    def copy(self) -> Self:
        other = copy(self)
        other._singles, other._ranges = self._singles.copy(), self._ranges.copy()
        other._owners, other.equipment = self._owners.copy(), self.equipment.copy()
        return other

    def contents(self) -> list[object]:
        return [*self._singles.values(), *self.equipment.values()]

    def subscriber(self, profile: Profile, imsi: str) -> Subscriber | None:
        if imsi in self._singles:
            return self._singles[imsi]
        if not self._ranges:
            return profile.subscriber_index.find(imsi)
        return profile.subscriber_index.single(imsi) or self.range_over(profile, imsi)

    def range_over(self, profile: Profile, imsi: str) -> Subscriber | None:
        return self._range_index.find(imsi) or profile.subscriber_index.range(imsi)

    def range_from(self, imsi: str) -> Range | None:
        return self._ranges.get(imsi)

    def is_own(self, entry: Subscriber) -> bool:
        own_range = self._ranges.get(entry.imsi)
        return entry is self._singles.get(entry.imsi) or (own_range is not None and entry is own_range.entry)

    def entries(self, profile: Profile, after: int = 0) -> Iterator[tuple[int, Subscriber]]:
        """All entries, the profile's too, each with its number, which `after` takes. A range is one entry."""
        ranges = [entry for _, entry in self._ranges.values()]
        tables: tuple[Collection[Subscriber | None], ...] = (self._singles.values(), ranges, profile.subscribers)
        passed = 0
        for table in tables:
            skipped = max(after - passed, 0)
            for number, entry in enumerate(islice(table, skipped, None), passed + skipped + 1):
                if entry and (entry.count > 1 or self._singles.get(entry.imsi, entry) is entry):
                    yield number, entry
            passed += len(table)

    def static_addresses(self, profile: Profile) -> dict[str, str]:
        """The static addresses, each with its IMSI. It is the same object for as long as nothing changes."""
        if self._static is None or self._static[0] is not profile:
            owners = {a: imsi for a, imsi in profile.static_addresses.items() if imsi not in self._singles}
            self._static = profile, owners | self._owners
        return self._static[1]

    def check_room(self, singles: Collection[str], ranges: Collection[str]) -> None:
        """Raises Full unless entries with these first IMSIs fit."""
        new_ranges = sum(imsi not in self._ranges for imsi in ranges)
        _check_room(len(self._ranges) + new_ranges, self._limits.provisioned_ranges, "ranges")
        new_singles = sum(imsi not in self._singles for imsi in singles)
        _check_room(len(self._singles) + new_singles, self._limits.provisioned, "IMSIs")

    def plan_to_add(self, profile: Profile, entries: Sequence[Subscriber], in_place: Collection[str] = ()) -> Records:
        """The change that adds or replaces these entries.

        A range becomes the latest, unless its IMSI is `in_place`. Then it keeps the place of the one it replaces, and
        one that replaces the profile's lies below all others.

        Raises Full, and Inconsistent with a path that starts at the entry's position.
        """
        singles = {entry.imsi: entry for entry in entries if entry.count == 1}
        ranges = {entry.imsi: entry for entry in entries if entry.count > 1}
        self.check_room(singles, ranges)
        self._check_static_addresses(profile, entries, singles)
        changes: Records = {(SUBSCRIBER, imsi): entry for imsi, entry in singles.items()}
        orders = [order for order, _ in self._ranges.values()] if ranges else []
        lowest, highest = min(orders, default=1), max(orders, default=0)
        for step, (imsi, entry) in enumerate(ranges.items(), 1):
            place = self._ranges[imsi].order if imsi in self._ranges else lowest - step
            changes[RANGE, imsi] = Range(place if imsi in in_place else highest + step, entry)
        return changes

    def plan_to_delete(self, profiles: Sequence[Profile], imsi: str) -> Records:
        """The change that deletes an IMSI. Raises Full.

        It leaves a tombstone only where one of `profiles` or a range has the IMSI too.
        """
        if not (self._range_index.find(imsi) or any(profile.subscriber_index.find(imsi) for profile in profiles)):
            return {(SUBSCRIBER, imsi): None}
        self.check_room([imsi], [])
        return {(SUBSCRIBER, imsi): Tombstone.DELETED}

    def plan_equipment(self, rule: EquipmentRule) -> Records:
        """The change that sets the rule for a device. Raises Full."""
        key = rule.bounds[0]
        _check_room(len(self.equipment) + (key not in self.equipment), self._limits.provisioned, "devices")
        return {(EQUIPMENT, key): rule}

    def plan_to_clear(self, kinds: Collection[str]) -> Records:
        tables = {SUBSCRIBER: self._singles.keys(), RANGE: self._ranges.keys(), EQUIPMENT: self.equipment.keys()}
        return {(kind, name): None for kind in kinds for name in list(tables[kind])}

    def apply(self, profile: Profile, changes: Records) -> tuple[list[str], list[Subscriber]]:
        """Applies a change, and returns the single IMSIs and the ranges that it has changed."""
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
            self._ranges = dict(sorted(self._ranges.items(), key=lambda item: item[1].order))
            self._range_index = RangeIndex(entry for _, entry in self._ranges.values())
        return imsis, ranges

    def _set_single(self, profile: Profile, imsi: str, value: Subscriber | Tombstone | None) -> None:
        entry = value if isinstance(value, Subscriber) else None
        former = self._singles.get(imsi)
        affected = (entry, former, profile.subscriber_index.single(imsi)) if self._static else ()
        if any(one and one.static_addresses for one in affected):
            self._static = None
        for address in _addresses_of(former):
            if self._owners.get(address) == imsi:  # else the same change has given it to another
                del self._owners[address]
        for address in _addresses_of(entry):
            self._owners[address] = imsi
        if value is None:
            self._singles.pop(imsi, None)
        else:
            self._singles[imsi] = entry

    def _owner_of(self, profile: Profile, address: str) -> str | None:
        in_profile = profile.static_addresses.get(address)
        return self._owners.get(address) or (None if in_profile in self._singles else in_profile)

    def _check_static_addresses(
        self, profile: Profile, entries: Sequence[Subscriber], replaced: dict[str, Subscriber]
    ) -> None:
        claimed: dict[str, str] = {}
        for position, entry in enumerate(entries):
            for apn, static in entry.static_addresses.items():
                for address in static.addresses:
                    owner = self._owner_of(profile, address)
                    owner = claimed.get(address) or (None if owner in replaced else owner)
                    if owner:
                        message = f"{address} is already given to {owner}; choose another"
                        raise Inconsistent((position, "static_addresses", apn), message)
                    claimed[address] = entry.imsi


def _addresses_of(entry: Subscriber | None) -> list[str]:
    return [address for static in entry.static_addresses.values() for address in static.addresses] if entry else []


def _check_room(needed: int, limit: int, what: str) -> None:
    if needed > limit:
        raise StoreFull(
            f"at most {limit:,} {what} can be provisioned at run time; use ranges or a profile, or reset that part"
        )

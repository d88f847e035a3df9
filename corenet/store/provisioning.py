"""Subscribers and equipment that were added, changed or deleted at run time, on top of whatever profile is active."""

from collections.abc import Iterator, Sequence

from corenet.limits import Limits
from corenet.profile import Profile
from corenet.profile.equipment import EquipmentRule
from corenet.profile.fields import Inconsistent
from corenet.profile.subscribers import Subscriber


class Full(Exception):
    """A bound would be passed, so nothing was changed."""


class Provisioning:
    """Where entries cover the same IMSI, the later one counts."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._singles: dict[str, Subscriber | None] = {}  # None hides a subscriber of the profile
        self._ranges: dict[str, Subscriber] = {}
        self._static: tuple[Profile, dict[str, str]] | None = None
        self.equipment: dict[str, EquipmentRule] = {}

    def subscriber(self, profile: Profile, imsi: str) -> Subscriber | None:
        if imsi in self._singles:
            return self._singles[imsi]
        for entry in reversed(self._ranges.values()):
            if entry.covers(imsi):
                return entry
        return profile.subscriber_index.find(imsi)

    def is_own(self, entry: Subscriber) -> bool:
        return entry is self._singles.get(entry.imsi) or entry is self._ranges.get(entry.imsi)

    def entries(self, profile: Profile) -> Iterator[Subscriber]:
        """A range is one entry."""
        yield from filter(None, self._singles.values())
        yield from self._ranges.values()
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

    def add(self, profile: Profile, entries: Sequence[Subscriber]) -> None:
        """All or none. Raises Full, and Inconsistent with a path that starts at the entry's position."""
        new_singles = {entry.imsi: entry for entry in entries if entry.count == 1}
        new_ranges = {entry.imsi: entry for entry in entries if entry.count > 1}
        self._check_static_addresses(profile, entries, new_singles)
        singles = self._singles
        for entry in new_ranges.values():
            singles = {imsi: single for imsi, single in singles.items() if not entry.covers(imsi)}
        ranges = {imsi: entry for imsi, entry in self._ranges.items() if imsi not in new_ranges} | new_ranges
        _check_room(len(singles) + sum(imsi not in singles for imsi in new_singles), self._limits.provisioned, "IMSIs")
        _check_room(len(ranges), self._limits.provisioned_ranges, "ranges")
        if new_ranges or any(
            _has_static(new) or _has_static(self.subscriber(profile, i)) for i, new in new_singles.items()
        ):
            self._static = None
        singles.update(new_singles)
        self._singles, self._ranges = singles, ranges

    def delete(self, profile: Profile, imsi: str) -> None:
        """Raises Full."""
        _check_room(len(self._singles) + (imsi not in self._singles), self._limits.provisioned, "IMSIs")
        if _has_static(self.subscriber(profile, imsi)):
            self._static = None
        self._singles[imsi] = None

    def set_equipment(self, rule: EquipmentRule) -> None:
        """Raises Full."""
        key = rule.bounds[0]
        _check_room(len(self.equipment) + (key not in self.equipment), self._limits.provisioned, "devices")
        self.equipment[key] = rule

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


def _has_static(entry: Subscriber | None) -> bool:
    return bool(entry and entry.static_addresses)


def _check_room(needed: int, limit: int, what: str) -> None:
    if needed > limit:
        raise Full(
            f"at most {limit:,} {what} can be provisioned at run time; use ranges or a profile, or reset the core"
        )

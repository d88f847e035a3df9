"""Subscribers that were fetched, perhaps edited, and sent back. Such an entry has its `source`, and hidden keys."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from corenet.profile import Profile
from corenet.profile.fields import Inconsistent
from corenet.profile.subscribers import SECRETS, Subscriber, imsi_in, is_range, restore_hidden_keys
from corenet.store.provisioning import Provisioning


class ImportPlan(NamedTuple):
    """The entries of an import, divided into those that change something and those that do not."""

    changed: list[Subscriber]
    positions: list[int]  # of those, in the body
    unchanged: list[Subscriber]
    in_place: set[str]  # the first IMSIs of the ranges that were sent back


class CurrentSubscribers(NamedTuple):
    """The subscribers that the core has now, to compare an import with. It may be read off the event loop."""

    provisioning: Provisioning
    profile: Profile

    def prepare(self, entry: dict[str, Any]) -> Any:
        """Fills in the hidden keys, and takes out the `source`, which it returns."""
        source = entry.pop("source", None)
        if imsi := imsi_in(entry):
            restore_hidden_keys(entry, [self._current_entry(imsi, is_range(entry), source)])
        return source

    def check_room(self, entries: Sequence[Any]) -> None:
        """Raises Full unless the entries fit. It runs before they are validated, which takes far longer."""
        singles, ranges = set[str](), set[str]()
        for entry in entries:
            if isinstance(entry, dict) and "source" not in entry and (imsi := imsi_in(entry)):
                (ranges if is_range(entry) else singles).add(imsi)
                if len(singles) + len(ranges) > self.provisioning.most_entries:
                    break
        self.provisioning.check_room(singles, ranges)

    def check(self, entry: Subscriber, path: tuple[str | int, ...] = ()) -> None:
        """Checks an entry against the profile, and raises Inconsistent.

        An entry may keep APNs that a switch of profile has taken away.
        """
        try:
            self.profile.check_subscriber(entry, path)
        except Inconsistent:
            current = self._current_entry(entry.imsi, entry.count > 1, None)
            if not current or _services(current) != _services(entry):
                raise

    def is_unchanged(self, entry: Subscriber, source: Any) -> bool:
        """Whether a fetched entry has come back as it was.

        A single entry is shown with its counter in place of its `sqn`, so that is not compared.
        """
        listed = self._listed(entry.imsi, entry.count > 1, source) if source else None
        return listed is not None and vars(entry) | ({"sqn": listed.sqn} if entry.count == 1 else {}) == vars(listed)

    def plan_import(self, entries: Sequence[Subscriber], sources: Sequence[Any]) -> ImportPlan:
        """Checks the entries, and finds those that have changed. Raises Inconsistent.

        What comes back as it was is left alone, so it stays the profile's or in its place.
        """
        plan, seen = ImportPlan([], [], [], set()), dict[str, int]()
        for position, (entry, source) in enumerate(zip(entries, sources, strict=True)):
            if self.is_unchanged(entry, source):
                plan.unchanged.append(entry)
                if source == "profile" and entry.count > 1:  # a provisioned range may start at the same IMSI
                    continue
            else:
                self.check(entry, ("subscribers", position))
                plan.changed.append(entry)
                plan.positions.append(position)
                if source and entry.count > 1:
                    plan.in_place.add(entry.imsi)
            earlier = seen.setdefault(entry.imsi if entry.count == 1 else f"{entry.imsi}+", position)
            if earlier != position:
                message = f"{entry.imsi} is already in subscribers[{earlier}]; keep one"
                raise Inconsistent(("subscribers", position, "imsi"), message)
        _check_new_ranges(entries, sources)
        return plan

    def _listed(self, imsi: str, wants_range: bool, source: Any) -> Subscriber | None:
        """The entry that the list of subscribers shows under this IMSI and source."""
        if not wants_range:
            return self.provisioning.subscriber(self.profile, imsi)
        if source == "profile":
            return self.profile.subscriber_index.range(imsi)
        own = self.provisioning.range_from(imsi)
        return own.entry if own else None

    def _current_entry(self, imsi: str, wants_range: bool, source: Any) -> Subscriber | None:
        """The entry that this one replaces.

        A range gets the keys of a range, whatever single entry stands on its first IMSI.
        """
        listed = self._listed(imsi, wants_range, source)
        if listed or not wants_range:
            return listed
        around, single = self.provisioning.range_over(self.profile, imsi), self._listed(imsi, False, source)
        if around and single and around.imsi != imsi and any(vars(around)[key] != vars(single)[key] for key in SECRETS):
            return None  # either may be meant
        return around or single


def _check_new_ranges(entries: Sequence[Subscriber], sources: Sequence[Any]) -> None:
    """Refuses new ranges that overlap. In a file that is a slip; in what was fetched it is not."""
    places = [place for place, entry in enumerate(entries) if entry.count > 1 and not sources[place]]
    places.sort(key=lambda place: entries[place].span.start)
    for before, place in pairwise(places):
        if entries[before].covers(entries[place].imsi):
            message = f"{entries[place].imsi} is already in subscribers[{before}]; keep one"
            raise Inconsistent(("subscribers", place, "imsi"), message)


def _services(entry: Subscriber) -> tuple[Any, ...]:
    return entry.apns, entry.qos, entry.static_addresses

"""The profiles that were active before, so that one which was read with its keys hidden can still be sent back."""

from collections.abc import Iterator

from corenet.profile import Profile
from corenet.runtime.limits import Limits
from corenet.runtime.threads import free_in_slices


class ProfileHistory:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._profiles: list[Profile] = []  # the latest first

    def __iter__(self) -> Iterator[Profile]:
        return iter(self._profiles)

    def add(self, profile: Profile) -> None:
        """Adds a profile, and drops the oldest ones past the limits. The latest stays whatever its size."""
        self._profiles = [profile, *(other for other in self._profiles if other is not profile)]
        while len(self._profiles) > 1 and self._is_too_large():
            self._drop_oldest()

    def clear(self) -> None:
        while self._profiles:
            self._drop_oldest()

    def _is_too_large(self) -> bool:
        entries = sum(len(profile.subscribers) + len(profile.equipment.rules) for profile in self._profiles)
        return len(self._profiles) > self._limits.earlier_profiles or entries > self._limits.earlier_entries

    def _drop_oldest(self) -> None:
        oldest = self._profiles.pop()
        free_in_slices((*oldest.subscribers, *oldest.equipment.rules))

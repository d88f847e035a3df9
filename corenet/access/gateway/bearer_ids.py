"""Allocation of EPS bearer identities (EBIs), which all PDN connections of a user share."""

from collections.abc import Iterable
from typing import Any

_EBIS = range(5, 16)


class EbiAllocator:
    """The EBIs in use, by the user's IMSI or IMEI."""

    def __init__(self) -> None:
        self._in_use: dict[str | None, set[int]] = {}

    def take(self, user: str | None) -> int | None:
        """Allocates the user's lowest free EBI, if there is one."""
        in_use = self._in_use.setdefault(user, set())
        ebi = next((ebi for ebi in _EBIS if ebi not in in_use), None)
        in_use.update([ebi] if ebi else [])
        return ebi

    def has_free(self, user: str | None) -> bool:
        return len(self._in_use.get(user, ())) < len(_EBIS)

    def free(self, user: str | None, ebis: Iterable[Any]) -> None:
        if left := self._in_use.pop(user, set()).difference(ebis):
            self._in_use[user] = left

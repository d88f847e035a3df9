"""Octets to IEs, where each is sound and has its place. Most come again and again, so each is kept by its octets."""

import re
from typing import Any

from corenet.protocols.gtp.dictionary import Layout
from corenet.protocols.gtp.message import IeValues

_MOST_KEPT, _LONGEST = 512, 127

_LENGTHS = b"|".join(rb"\x%02x.{%d}" % (length, 1 + length) for length in range(_LONGEST + 1))  # with the instance
# Several times as fast as a loop. From an IE that is cut short or is too long, the rest is one empty piece.
_cut = re.compile(rb"(.\x00(?:%b))|.+" % _LENGTHS, re.DOTALL).findall


class Unusual(Exception):
    """It is left to the codec's reader, which can say what is wrong."""


class QuickDecoder(dict[bytes, tuple[str, Any]]):
    """For one layout. It holds the role and the value of IEs that have come lately."""

    __slots__ = ("_groups", "_mandatory", "_roles")

    def __init__(self, layout: Layout) -> None:
        self._roles = {key: role for key, role in layout.by_key.items() if role.presence != "repeated"}
        self._groups = {key: QuickDecoder(role.members) for key, role in self._roles.items() if role.format is None}
        self._mandatory = {role.name for role in layout.mandatory}

    def decode(self, data: bytes) -> IeValues:
        """Raises Unusual."""
        pieces = _cut(data)
        if len(pieces) > len(self._roles) or (pieces and not pieces[-1]):
            raise Unusual
        ies = dict(map(self.__getitem__, pieces))
        if len(ies) != len(pieces) or not ies.keys() >= self._mandatory:
            raise Unusual
        return ies

    def __missing__(self, octets: bytes) -> tuple[str, Any]:
        key = octets[0] << 4 | octets[3] & 0xF
        if (role := self._roles.get(key)) is None:
            raise Unusual
        if role.format is None:
            return role.name, self._groups[key].decode(octets[4:])
        if len(self) >= _MOST_KEPT:
            self.clear()
        try:
            self[octets] = known = role.name, role.format.decode(octets[4:])
        except ValueError:
            raise Unusual from None
        return known

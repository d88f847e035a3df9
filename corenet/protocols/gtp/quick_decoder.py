"""Octets to IEs, where each is sound and has its place."""

from corenet.protocols.gtp.dictionary import Layout
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.recurring import Element, Elements, Misfit, Unusual

_MOST_KEPT = 512


class QuickDecoder(Elements):
    """For one layout."""

    __slots__ = ("_groups", "_mandatory", "_roles")

    def __init__(self, layout: Layout) -> None:
        super().__init__(_MOST_KEPT)
        self._roles = {key: role for key, role in layout.by_key.items() if role.presence != "repeated"}
        self._groups = {key: QuickDecoder(role.members) for key, role in self._roles.items() if role.format is None}
        self._mandatory = {role.name for role in layout.mandatory}

    def decode(self, data: bytes, offset: int) -> IeValues:
        """Raises Unusual."""
        elements = self.read_all(data, offset, len(data))
        ies = dict(elements)
        if len(ies) != len(elements) or not ies.keys() >= self._mandatory:
            raise Unusual
        return ies

    def size_at(self, data: bytes, offset: int) -> int:
        return 4 + int.from_bytes(data[offset + 1 : offset + 3])

    def __missing__(self, octets: bytes) -> Element:
        if len(octets) != 4 + (octets[1] << 8 | octets[2]):
            raise Misfit
        key = octets[0] << 4 | octets[3] & 0xF
        if (role := self._roles.get(key)) is None:
            raise Unusual
        if role.format is None:
            return role.name, self._groups[key].decode(octets, 4)
        try:
            return self.keep(octets, (role.name, role.format.decode(octets[4:])))
        except ValueError:
            raise Unusual from None

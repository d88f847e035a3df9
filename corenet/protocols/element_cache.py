"""The cache of AVPs or IEs that the two quick decoders share. A peer sends much the same again and again."""

from collections.abc import Callable, Hashable
from struct import Struct
from typing import Any

Element = tuple[str, Any]  # the name and the value

LARGEST_KEPT = 512  # octets

_MOST_SHAPES, _MOST_ELEMENTS = 128, 64


class NeedsPlainDecoder(Exception):
    """A message that is left to the plain decoder, which can say what is wrong."""


class NotOneElement(NeedsPlainDecoder):
    """The octets are not those of one whole element."""


class ElementCache(dict[bytes, Element]):
    """The elements that have come lately, by their octets. A subclass reads a new one in `__missing__`.

    A message is cut where the last of its kind and length was. That is right if each piece is a whole element.
    """

    __slots__ = ("_limit", "_shapes")

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._shapes: dict[Hashable, Callable[[bytes, int], tuple[bytes, ...]]] = {}

    def read_all(self, data: bytes, offset: int, kind_and_length: Hashable) -> list[Element]:
        """The elements of a message. Raises Unusual."""
        if cut := self._shapes.get(kind_and_length):
            try:
                return [*map(self.__getitem__, cut(data, offset))]
            except NotOneElement:
                pass
        pieces = self.cut(data, offset)
        if len(self._shapes) >= _MOST_SHAPES:
            self._shapes.clear()
        self._shapes[kind_and_length] = Struct("".join([f"{len(piece)}s" for piece in pieces])).unpack_from
        return [*map(self.__getitem__, pieces)]

    def cut(self, data: bytes, offset: int) -> list[bytes]:
        """The octets of each element. Raises Unusual."""
        pieces: list[bytes] = []
        while offset < len(data):
            end = offset + self.size_at(data, offset)
            if end > len(data) or len(pieces) == _MOST_ELEMENTS:
                raise NeedsPlainDecoder
            pieces.append(data[offset:end])
            offset = end
        return pieces

    def keep(self, octets: bytes, element: Element) -> Element:
        if len(octets) <= LARGEST_KEPT:
            if len(self) >= self._limit:
                self.clear()
            self[octets] = element
        return element

    def size_at(self, data: bytes, offset: int) -> int:
        """The size of the element that starts there, with its padding. It is never less than a header."""
        raise NotImplementedError

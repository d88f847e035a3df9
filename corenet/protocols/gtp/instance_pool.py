"""Instances of pycrate's classes that are used again, since making one costs ten times as much as using it."""

import threading
from collections.abc import Callable
from typing import Any

from pycrate_core.charpy import Charpy, CharpyErr
from pycrate_core.utils import PycrateErr


class TooShort(ValueError):
    """A value ends before a field that it must have."""


class InstancePool(threading.local):
    """The reusable instances of one class of pycrate. Each thread has its own, so two cores in a process share none.

    Reading and writing have one each, since a length that was read would stand in for the one to be computed. An
    instance that has failed is let go, since pycrate leaves it in the middle of an iteration.
    """

    _reader: Any = None
    _writer: Any = None

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    def read(self, data: bytes | Charpy) -> Any:
        """The instance, filled from the start of the octets. It holds until the next read. Raises ValueError."""
        element, self._reader = self._reader, None
        if element is None:
            element = self._make()
        try:
            element.from_bytes(data)
        except CharpyErr:
            raise TooShort("it ends before its last field") from None
        except PycrateErr:
            raise ValueError("its lengths do not add up") from None
        self._reader = element
        return element

    def write(self, values: Any) -> bytes:
        """The octets of what `set_val` takes. A field that is left out keeps its last value. Raises ValueError."""
        element, self._writer = self._writer, None
        if element is None:
            element = self._make()
        try:
            element.set_val(values)
            data: bytes = element.to_bytes()
        except PycrateErr as error:
            raise ValueError(f"it does not fit: {error}") from None
        self._writer = element
        return data

"""The HTTP API."""

from corenet.control.server import ControlServer

__all__ = ["ControlServer"]

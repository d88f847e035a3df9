"""The home subscriber server."""

from corenet.nodes.hss.swx import Hss

__all__ = ["Hss"]

"""The PDN gateway."""

from corenet.nodes.pgw.node import Pgw

__all__ = ["Pgw"]

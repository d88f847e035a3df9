"""The 3GPP AAA server."""

from corenet.nodes.aaa.node import Aaa

__all__ = ["Aaa"]

"""The equipment identity register."""

from corenet.nodes.eir.s13 import Eir

__all__ = ["Eir"]

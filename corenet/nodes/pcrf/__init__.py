"""The policy and charging rules function."""

from corenet.nodes.pcrf.node import Pcrf

__all__ = ["Pcrf"]

"""The policy and charging rules function."""

from corenet.nodes.pcrf.gx import Pcrf

__all__ = ["Pcrf"]

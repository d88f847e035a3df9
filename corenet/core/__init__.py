"""Assembles a core from the nodes, the store and the control API, and runs it."""

from corenet.core.lifecycle import Core

__all__ = ["Core"]

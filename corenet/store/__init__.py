"""The subscriber and policy store that the nodes share."""

from corenet.store.memory import Store

__all__ = ["Store"]

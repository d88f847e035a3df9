"""The subscriber and policy store that the nodes share, over one of three back ends."""

from corenet.errors import Unavailable
from corenet.store.backend import ProcessGroup
from corenet.store.location import backend_at
from corenet.store.store import Store

__all__ = ["ProcessGroup", "Store", "Unavailable", "backend_at"]

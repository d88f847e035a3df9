"""A reference UE with a software USIM."""

from corenet.access.ue.device import Ue
from corenet.access.ue.usim import Usim

__all__ = ["Ue", "Usim"]

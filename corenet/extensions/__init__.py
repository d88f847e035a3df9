"""A user's package adds nodes and applications, and intercepts requests. Only `Extension` is public."""

from corenet.extensions.extension import Extension
from corenet.extensions.loader import LoadedExtensions

__all__ = ["Extension", "LoadedExtensions"]

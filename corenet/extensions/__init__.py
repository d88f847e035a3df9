"""A user's package adds nodes and applications, and intercepts requests. Only `Extension` is public."""

from corenet.extensions.additions import Additions
from corenet.extensions.extension import Extension

__all__ = ["Additions", "Extension"]

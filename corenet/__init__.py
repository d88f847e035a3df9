"""The core network behind an ePDG under test. The names in `__all__` are the public Python surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from corenet.errors import ApiError, ProfileError, StartupError
from corenet.version import __version__

if TYPE_CHECKING:
    from corenet.client.client import Client
    from corenet.core import Core
    from corenet.extensions import Extension
    from corenet.verify.definition import scenario

__all__ = ["ApiError", "Client", "Core", "Extension", "ProfileError", "StartupError", "__version__", "scenario"]

# Imported on first use, so that `import corenet` costs next to nothing.
_HOMES = {
    "Client": "corenet.client.client",
    "Core": "corenet.core",
    "Extension": "corenet.extensions",
    "scenario": "corenet.verify.definition",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'corenet' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)

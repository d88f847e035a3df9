"""Where corenet can run."""

import sys

from corenet.errors import StartupError


def check_platform() -> None:
    """Refuses Windows: every UDP endpoint needs `recvmsg` and the loop's `add_reader`, and Python has neither there."""
    if sys.platform == "win32":
        raise StartupError("corenet's nodes cannot run on Windows; use WSL 2, a Linux container, Linux or macOS")

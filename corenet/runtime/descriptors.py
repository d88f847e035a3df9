"""The process's limit on open file descriptors."""

from contextlib import suppress

_DESCRIPTORS = 8192


def raise_descriptor_limit() -> None:
    """Raises the soft limit, since the usual 1,024 are fewer than the connections that the endpoints take."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _DESCRIPTORS:
            resource.setrlimit(resource.RLIMIT_NOFILE, (_DESCRIPTORS if hard < 0 else min(hard, _DESCRIPTORS), hard))

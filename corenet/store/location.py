"""Which back end a `--store` URL means."""

import sys
from importlib.util import find_spec
from pathlib import Path

from corenet.errors import StartupError
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.text import quoted
from corenet.store.backend import Backend
from corenet.store.memory import MemoryBackend

_FORMS = "write memory, sqlite:///FILE or redis://HOST:PORT/DATABASE"


def backend_at(url: str, clock: Clock, limits: Limits) -> Backend:
    """The back end for a URL, not yet open. Raises StartupError."""
    scheme, separator, rest = url.partition("://")
    scheme = scheme.lower()
    if scheme == "memory" and not rest:
        return MemoryBackend(limits)
    if scheme == "sqlite":
        if not rest.startswith("/") or rest in ("/", "/:memory:") or "\0" in rest:
            raise StartupError("the store names no file; write sqlite:///lab.db, or sqlite:////var/lib/lab.db")
        from corenet.store.sqlite.backend import SqliteBackend

        return SqliteBackend(Path(rest[1:]).expanduser(), clock, limits)
    if scheme in ("redis", "rediss") and separator:
        if find_spec("redis") is None:
            raise StartupError(
                f"a store in Redis needs the extra of that name; in a clone, {sys.executable} -m pip install '.[redis]'"
            )
        from corenet.store.redis.backend import RedisBackend

        return RedisBackend(f"{scheme}://{rest}", limits)
    kind = url.partition(":")[0]  # not the whole of it, which may hold a password
    if kind.lower() in ("memory", "sqlite", "redis", "rediss"):
        raise StartupError(f"the store's URL is not well formed; {_FORMS}")
    raise StartupError(f"there is no kind of store {quoted(kind, 40)}; {_FORMS}")

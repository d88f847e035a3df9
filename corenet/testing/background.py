"""A core in a thread of its own, for callers that have no event loop."""

import asyncio
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from corenet.core import Core


@contextmanager
def running(core: Core) -> Iterator[Core]:
    """Raises what entering the core raises."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="corenet", daemon=True)
    thread.start()
    try:
        entering: Future[Core] = asyncio.run_coroutine_threadsafe(core.__aenter__(), loop)
        entering.result()
        try:
            yield core
        finally:
            asyncio.run_coroutine_threadsafe(core.__aexit__(), loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(loop.shutdown_default_executor(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()

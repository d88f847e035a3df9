"""Worker threads and slicing, for work that would hold up the event loop.

A thread helps only while it runs Python code. One call into C, such as a sort, `json.dumps` or the freeing of a long
list, keeps the interpreter to its end. So large things are also handled in slices.
"""

import asyncio
import sys
import threading
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

SLICE = 500  # items

# Not the loop's own, which a test's blocking HTTP clients may fill while they wait for this very work.
_THREADS = ThreadPoolExecutor(4, "corenet-work")


class _SwitchInterval:
    """Shortens the interpreter's thread switch interval while a worker thread runs.

    After each system call the loop waits for a busy thread to give way, usually for 5 ms. An attach makes dozens.
    """

    _INTERVAL = 0.0002  # seconds

    def __init__(self) -> None:
        self._lock, self._workers, self._usual = threading.Lock(), 0, sys.getswitchinterval()

    @contextmanager
    def shortened(self) -> Iterator[None]:
        with self._lock:
            if not self._workers:
                self._usual = sys.getswitchinterval()
                sys.setswitchinterval(min(self._usual, self._INTERVAL))
            self._workers += 1
        try:
            yield
        finally:
            with self._lock:
                self._workers -= 1
                if not self._workers:
                    sys.setswitchinterval(self._usual)


_SWITCH_INTERVAL = _SwitchInterval()


def in_thread(
    work: Callable[[*Arguments], T], *arguments: *Arguments, threads: Executor = _THREADS
) -> asyncio.Future[T]:
    def run() -> T:
        with _SWITCH_INTERVAL.shortened():
            return work(*arguments)

    return asyncio.get_running_loop().run_in_executor(threads, run)


def slices(items: Iterable[T], size: int = SLICE) -> Iterator[list[T]]:
    left = iter(items)
    while part := list(islice(left, size)):
        yield part


async def in_slices(items: Iterable[T], size: int = SLICE) -> AsyncIterator[list[T]]:
    """Yields the items in slices.

    The loop runs between them, so `items` must not be a view of a table that may change meanwhile.
    """
    for position, part in enumerate(slices(items, size)):
        if position:
            await asyncio.sleep(0)
        yield part


def empty(items: list[Any]) -> None:
    """Empties a list in slices. It is meant to be called in a worker thread."""
    while items:
        del items[-SLICE:]


def free_in_slices(items: Iterable[Any]) -> None:
    """Keeps `items` beyond their container, which the caller is about to drop, and then frees them in slices."""
    kept = list(items)

    def free_some() -> None:
        del kept[-SLICE:]
        if kept:
            asyncio.get_running_loop().call_soon(free_some)

    if len(kept) > SLICE:
        with suppress(RuntimeError):  # there is no loop to hold up
            asyncio.get_running_loop().call_soon(free_some)

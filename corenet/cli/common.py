"""What the commands share. They import the core late, so that --help is quick."""

import asyncio
import shutil
import signal
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import click

from corenet.errors import ApiError, ProfileError, StartupError
from corenet.runtime.text import printable

T = TypeVar("T")

DEFAULT_URL = "http://127.0.0.1:8080"

token_option = click.option("--token", envvar="CORENET_TOKEN", help="Bearer token of the HTTP API.", metavar="TOKEN")


@contextmanager
def clear_errors() -> Iterator[None]:
    """Turns the errors that a user can mend into click's, which print without a traceback."""
    try:
        yield
    except ProfileError as error:
        raise click.ClickException("\n".join(printable(str(problem)) for problem in error.problems)) from None
    except (StartupError, ApiError, ConnectionError) as error:
        if isinstance(error, BrokenPipeError):
            raise
        mend = "; give it with --token or CORENET_TOKEN" if getattr(error, "status", None) == 401 else ""
        raise click.ClickException(f"{error}{mend}") from None


def stop_signal() -> asyncio.Event:
    """Returns an event that Ctrl-C and SIGTERM set."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def terminal_width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine, on uvloop if that is installed."""
    try:
        from uvloop import new_event_loop
    except ImportError:
        return asyncio.run(coroutine)
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(coroutine)

"""Errors that reach the user."""

from collections.abc import Iterable
from dataclasses import dataclass


class StartupError(Exception):
    """The core cannot start as configured; the message names the cause and the mend."""


@dataclass(frozen=True, slots=True)
class Problem:
    """One fault in a document, and where it stands."""

    message: str
    key: str = ""
    file: str = ""
    line: int | None = None

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return ": ".join(part for part in (place, self.key, self.message) if part)


class ProfileError(ValueError):
    """A profile was refused. Each of `problems` has `file`, `line`, `key` and `message`."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(map(str, self.problems)))


class ApiError(Exception):
    """The HTTP API refused a request, or did not answer; then `status` is None. `errors` name the fields."""

    def __init__(self, message: str, status: int | None = None, errors: Iterable[dict[str, object]] = ()) -> None:
        super().__init__(message)
        self.status = status
        self.errors = list(errors)


class Unavailable(ConnectionError):
    """The store cannot do what is asked now. The message says why."""

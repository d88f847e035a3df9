"""The sessions of all nodes under one numbering, and what a tester can do to them. No node reads another's here."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from corenet.journal import Caller
from corenet.profile.fields import Request


class Report(NamedTuple):
    """How a procedure that the network started has ended."""

    reason: str
    interface: str | None = None
    request: str | None = None  # None if nothing was sent
    answer: Any = None  # a Diameter or GTP message; None if none came
    is_one_way: bool = False  # no answer is due


@dataclass(slots=True, eq=False, kw_only=True)
class Session:
    """What an access session and a PDN connection have in common."""

    interface: str
    imsi: str | None  # if not `authenticated`, it is what the caller claimed
    imei: str | None
    apn: str | None  # None for an access session that is tied to none
    emergency: bool
    authenticated: bool
    caller: Caller
    number: int = 0
    watchers: list[asyncio.Future[Report]] | None = None

    @property
    def id(self) -> str:
        return f"{self.interface.lower()}-{self.number}"

    def to_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "interface": self.interface,
            "imsi": self.imsi,
            "imei": self.imei or self.caller.imei,
            "apn": self.apn,
            "emergency": self.emergency,
            "authenticated": self.authenticated,
            **self.details(),
        }

    def details(self) -> dict[str, Any]:
        return {}

    def next_report(self) -> asyncio.Future[Report]:
        """A future for the next report, for an action that reaches the gateway only by way of other nodes."""
        watcher: asyncio.Future[Report] = asyncio.get_running_loop().create_future()
        self.watchers = [*(other for other in self.watchers or () if not other.done()), watcher]
        return watcher

    def report(self, report: Report) -> Report:
        watchers, self.watchers = self.watchers, None
        for watcher in watchers or ():
            if not watcher.done():
                watcher.set_result(report)
        return report


class Inapplicable(Exception):
    """The action cannot be done to this session; the message says why."""


class Action(NamedTuple):
    """Something that a tester can do to a session.

    `run` gets the session and the checked parameters. It returns None if the session's next report will tell.
    """

    on_connection: bool  # it is done to a PDN connection, not to an access session
    parameters: type[Request]  # its docstring describes the action
    run: Callable[[Any, Any], Awaitable[Report | None]]


class SessionDirectory:
    """The access sessions and PDN connections of a core by number, and the actions that its nodes offer on them."""

    def __init__(self) -> None:
        self._sessions: dict[int, Session] = {}
        self._last_number = 0
        self.counts: Counter[tuple[str, bool]] = Counter()  # by interface and emergency
        self.actions: dict[str, Action] = {}  # those of the nodes that run here
        self.on_remove: Callable[[Session], None] = lambda session: None

    def __len__(self) -> int:
        return len(self._sessions)

    def get(self, number: int) -> Session | None:
        return self._sessions.get(number)

    def add(self, session: Session, replacing: Session | None = None) -> None:
        """Numbers a session and adds it. A replacement keeps the number."""
        if replacing:
            session.number = replacing.number
            self.counts[replacing.interface, replacing.emergency] -= 1
        else:
            session.number = self._last_number = self._last_number + 1
        self._sessions[session.number] = session
        self.counts[session.interface, session.emergency] += 1

    def remove(self, session: Session) -> None:
        del self._sessions[session.number]
        self.counts[session.interface, session.emergency] -= 1
        self.on_remove(session)

    def all(self) -> list[Session]:
        """The sessions, in the order of their numbers."""
        return list(self._sessions.values())

    def after(self, number: int = 0) -> Iterator[Session]:
        return (session for session in self._sessions.values() if session.number > number)

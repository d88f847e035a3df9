"""The sessions of all nodes under one numbering, for the control API. No node reads it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from corenet.journal import Caller


@dataclass(slots=True, eq=False, kw_only=True)
class Session:
    interface: str
    imsi: str | None  # if not `authenticated`, it is what the caller claimed
    imei: str | None
    apn: str | None  # None for an access session that is tied to none
    emergency: bool
    authenticated: bool
    caller: Caller
    number: int = 0

    def to_json(self) -> dict[str, Any]:
        return {
            "id": f"{self.interface.lower()}-{self.number}",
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


class Directory:
    def __init__(self) -> None:
        self._sessions: dict[int, Session] = {}
        self._last_number = 0
        self.counts: Counter[tuple[str, bool]] = Counter()  # by interface and emergency

    def __len__(self) -> int:
        return len(self._sessions)

    def add(self, session: Session) -> None:
        session.number = self._last_number = self._last_number + 1
        self._sessions[session.number] = session
        self.counts[session.interface, session.emergency] += 1

    def remove(self, session: Session) -> None:
        del self._sessions[session.number]
        self.counts[session.interface, session.emergency] -= 1

    def after(self, number: int = 0) -> Iterator[Session]:
        return (session for session in self._sessions.values() if session.number > number)

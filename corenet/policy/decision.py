"""What a node decided, and why."""

from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple, Protocol


class Outcome(StrEnum):
    ACCEPT = "accept"
    REFUSE = "refuse"
    ASK_IMEI = "ask-imei"
    RELEASE = "release"
    DISCARD = "discard"


_ACCEPT = Outcome.ACCEPT  # an enumeration is slow to look into
_recurring = lru_cache(64, typed=True)  # most calls are told the same


class Code(Protocol):
    """A Diameter result or a GTP cause."""

    @property
    def code(self) -> int: ...

    def __hash__(self) -> int: ...


class Decision(NamedTuple):
    """An outcome with its reason, the clause behind it, and any result code or cause."""

    outcome: Outcome
    reason: str
    clause: str
    code: Code | None = None

    def __str__(self) -> str:
        return f"{self.reason} ({self.clause})" if self.clause else self.reason

    def enforce(self) -> "Decision":
        """Returns an acceptance, and raises anything else."""
        if self.outcome is not _ACCEPT:
            raise Refused(self)
        return self


class Refused(Exception):
    """Ends a procedure. The transport journals the decision and answers with its code and `values`."""

    def __init__(self, decision: Decision, values: dict[str, Any] | None = None) -> None:
        super().__init__(decision.reason)
        self.decision = decision
        self.values = values or {}

    def without_frames(self) -> "Refused":
        """Drops the traceback, so that the refusal can be kept.

        The frames that it has passed may hold it, and such a cycle is seldom collected.
        """
        self.__traceback__ = self.__context__ = None
        return self


@_recurring
def accept(reason: str, clause: str, code: Code | None = None) -> Decision:
    return Decision(_ACCEPT, reason, clause, code)


def refuse(code: Code, reason: str, clause: str) -> Decision:
    return Decision(Outcome.REFUSE, reason, clause, code)


@_recurring
def release(reason: str, clause: str) -> Decision:
    return Decision(Outcome.RELEASE, reason, clause)


def discard(reason: str, clause: str) -> Decision:
    return Decision(Outcome.DISCARD, reason, clause)

"""The one interface through which anything watches or alters messages. `core.tap` is the core's implementation."""

from typing import Any, Protocol

from corenet.journal.entries import DecisionEntry, MessageEntry
from corenet.journal.trace import Close, Deliver, Incident, Trace, Transmit
from corenet.policy.decision import Refused


class Tap(Protocol):
    """The observer that every message passes once. An entry says what the message is, and between whom it goes."""

    @property
    def is_altering(self) -> bool:
        """Whether it may now change, delay or drop a message. If not, `observe` can stand for the next two."""

    def arrive(self, entry: MessageEntry, message: Any, trace: Trace, deliver: Deliver, close: Close = None) -> None:
        """Takes a message that has come in, and hands it to `deliver`."""

    def depart(self, entry: MessageEntry, message: Any, transmit: Transmit, close: Close = None) -> bool:
        """Takes a message that is to go out, and hands it to `transmit`. Returns whether it left unaltered."""

    def observe(self, entry: MessageEntry, message: Any) -> None:
        """Takes note of a message that passes without waiting for the tap."""

    def add_decision(self, entry: DecisionEntry) -> None:
        """Takes note of what a node has decided."""

    def report(self, incident: Incident) -> None:
        """Takes note of something that a peer did and that no message shows by itself."""

    def has_altered(self, message: Any) -> bool:
        """Whether it has interfered with this exchange between two nodes of one core."""

    def objection_to(self, request: Any) -> Refused | None:
        """The refusal that it has decided on for such a request, as that left the other node."""


class NoTap:
    """Lets everything pass unseen."""

    is_altering = False

    def arrive(self, entry: MessageEntry, message: Any, trace: Trace, deliver: Deliver, close: Close = None) -> None:
        deliver(message)

    def depart(self, entry: MessageEntry, message: Any, transmit: Transmit, close: Close = None) -> bool:
        transmit(message)
        return True

    def observe(self, entry: MessageEntry, message: Any) -> None:
        pass

    def add_decision(self, entry: DecisionEntry) -> None:
        pass

    def report(self, incident: Incident) -> None:
        pass

    def has_altered(self, message: Any) -> bool:
        return False

    def objection_to(self, request: Any) -> Refused | None:
        return None

"""Selects journal entries, and the messages that a fault applies to."""

from typing import Annotated, Any, Literal

from pydantic import Field

from corenet.identity import equipment_key
from corenet.journal.entries import Caller, Entry, MessageEntry
from corenet.matching import differences
from corenet.profile.fields import AnyCase, Imei, Imsi, Request

Kind = Literal["message", "decision", "finding", "fault"]


class Matcher(Request):
    """What is left out matches anything. Names match in any case, and an IMEI on its first 14 digits."""

    interface: str | None = Field(default=None, max_length=100, examples=["S2b"])
    message: str | None = Field(default=None, max_length=100, examples=["Create Session Request"])
    imsi: Imsi | None = None
    imei: Imei | None = None
    emergency: bool | None = None
    fields: dict[str, Any] | None = Field(default=None, max_length=64, description="Values that a message must have")

    def matches(self, entry: Entry) -> bool:
        return self.matches_caller(entry.caller) and self.matches_content(entry)

    def matches_caller(self, caller: Caller) -> bool:
        return (
            self.imsi in (None, caller.imsi)
            and self.emergency in (None, caller.emergency)
            and (self.imei is None or equipment_key(self.imei) == equipment_key(caller.imei or ""))
        )

    def may_match_later(self, caller: Caller) -> bool:
        """A caller is identified bit by bit."""
        return self.matches_caller(
            Caller(caller.imsi or self.imsi, caller.imei or self.imei, caller.emergency or bool(self.emergency))
        )

    def matches_content(self, entry: Entry) -> bool:
        if self.interface is not None and self.interface.lower() != entry.interface.lower():
            return False
        if self.message is not None and self.message.lower() != entry.message.lower():
            return False
        if not self.fields:
            return True
        return isinstance(entry, MessageEntry) and not any(differences(self.fields, entry.view.fields(entry.decoded())))


class EntryMatcher(Matcher):
    kind: Annotated[Kind, AnyCase] | None = None

    def matches_content(self, entry: Entry) -> bool:
        return self.kind in (None, entry.kind) and super().matches_content(entry)

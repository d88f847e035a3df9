"""Selects journal entries, and the messages that a fault applies to."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from corenet.journal.entries import Caller, Entry, MessageEntry
from corenet.profile.fields import AnyCase, Imei, Imsi, Request
from corenet.protocols.identity import equipment_key
from corenet.runtime.field_filter import differences

Kind = Literal["message", "decision", "finding", "fault"]

_DEEPEST = 32


def _depth(wanted: Any) -> int:
    if isinstance(wanted, dict):
        return max((1 + str(name).count(".") + _depth(value) for name, value in wanted.items()), default=0)
    return max(map(_depth, wanted), default=0) if isinstance(wanted, list) else 0


class Matcher(Request):
    """What is left out matches anything. Names match in any case, and an IMEI on its first 14 digits."""

    interface: str | None = Field(default=None, max_length=100, examples=["S2b"])
    message: str | None = Field(default=None, max_length=100, examples=["Create Session Request"])
    imsi: Imsi | None = None
    imei: Imei | None = None
    emergency: bool | None = None
    fields: dict[str, Any] | None = Field(default=None, max_length=64, description="Values that a message must have")

    @field_validator("fields")
    @classmethod
    def _is_shallow(cls, wanted: dict[str, Any] | None) -> dict[str, Any] | None:
        """Refuses a filter that is nested too deeply, since each message is compared to the full depth."""
        if _depth(wanted) > _DEEPEST:
            raise ValueError(f"reaches more than {_DEEPEST} groups deep, and no message has so many")
        return wanted

    def matches(self, entry: Entry) -> bool:
        return self.matches_caller(entry.caller) and self.matches_content(entry)

    def matches_caller(self, caller: Caller) -> bool:
        return (
            self.imsi in (None, caller.imsi)
            and self.emergency in (None, caller.emergency)
            and (self.imei is None or equipment_key(self.imei) == equipment_key(caller.imei or ""))
        )

    def may_match_later(self, caller: Caller) -> bool:
        """Whether the caller could match once more is known of it. A caller is identified bit by bit."""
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

"""Selects journal entries."""

from dataclasses import dataclass

from corenet.identity import equipment_key
from corenet.journal.entries import Entry


@dataclass(frozen=True, slots=True)
class Matcher:
    """None matches anything. Names match in any case, and an IMEI on its first 14 digits."""

    kind: str | None = None
    interface: str | None = None
    message: str | None = None
    imsi: str | None = None
    imei: str | None = None

    def matches(self, entry: Entry) -> bool:
        caller = entry.caller
        return (
            self.kind in (None, entry.kind)
            and self.imsi in (None, caller.imsi)
            and (self.imei is None or equipment_key(self.imei) == equipment_key(caller.imei or ""))
            and (self.interface is None or self.interface.lower() == entry.interface.lower())
            and (self.message is None or self.message.lower() == entry.message.lower())
        )

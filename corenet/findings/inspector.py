"""Looks at each message that comes from a peer."""

from typing import Any

from corenet.journal import FindingEntry, Journal, MessageEntry
from corenet.protocols.gtp.message import Message


class Inspector:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def inspect(self, entry: MessageEntry, message: Any) -> None:
        if isinstance(message, Message) and message.is_request and message.type.has_teid and message.teid is None:
            text = "The T flag is clear. Set it and send a TEID field, with 0 in it if the PGW's TEID is not known yet."
            finding = (entry.seq, "gtp-teid-flag-clear", "error", "TS 29.274 5.5.1", text)
            self._journal.add(FindingEntry(entry.interface, entry.message, entry.caller, 0, 0, *finding))

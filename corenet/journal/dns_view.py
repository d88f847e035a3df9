"""DNS messages as JSON values."""

from corenet.journal.entries import Json
from corenet.protocols import dns
from corenet.protocols.dns import Message, Result

FIELDS = ("Name", "Type", "Rcode", "Truncated", "Answer", "Authority", "Additional")


class DnsView:
    protocol = "dns"

    def decode(self, wire: bytes) -> Message:
        return dns.decode(wire)

    def encode(self, message: Message) -> bytes:
        return dns.encode(message)

    def result(self, message: Message) -> Result | None:
        return None if message.is_request else Result(int(message.rcode))

    def header(self, message: Message) -> Json:
        return {"identifier": message.identifier, "opcode": int(message.opcode)}

    def fields(self, message: Message) -> Json:
        question = [message.name, message.type] if message.name is not None else [None, None]
        sections = ([*map(str, one)] or None for one in (message.answers, message.authority, message.additional))
        values = [
            *question,
            None if message.is_request else int(message.rcode),
            message.is_truncated or None,
            *sections,
        ]
        return {name: value for name, value in zip(FIELDS, values, strict=True) if value is not None}

    def summary(self, message: Message) -> str:
        if message.is_request:
            return message.defect or f"{message.type} {message.name}"
        found = ", ".join(record.data.rpartition(" ")[2] for record in message.answers)
        return found or ("truncated" if message.is_truncated else f"{Result(message.rcode)}, no records")

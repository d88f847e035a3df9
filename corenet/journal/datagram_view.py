"""What passes on SWu and is no IKE message, as JSON values."""

from typing import NamedTuple

from corenet.journal.entries import Json
from corenet.protocols.ikev2.numbers import IkeError


class Datagram(NamedTuple):
    """A datagram as it was on the wire, with what its sender or receiver made of it."""

    wire: bytes
    summary: str = ""
    defect: IkeError | None = None


class DatagramView:
    def __init__(self, protocol: str) -> None:
        self.protocol = protocol

    def decode(self, wire: bytes) -> Datagram:
        return Datagram(wire)

    def encode(self, message: Datagram) -> bytes:
        return message.wire

    def result(self, message: Datagram) -> None:
        return None

    def header(self, message: Datagram) -> Json:
        return {}

    def fields(self, message: Datagram) -> Json:
        return {"length": len(message.wire)}

    def summary(self, message: Datagram) -> str:
        return ", ".join(filter(None, (message.summary, message.defect.reason if message.defect else "")))

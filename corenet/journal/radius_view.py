"""RADIUS packets as JSON values: attributes by name."""

from typing import Any

from corenet.journal.entries import Json
from corenet.protocols import radius
from corenet.protocols.eap.describe import describe
from corenet.protocols.eap.twan import TwanCodec
from corenet.protocols.radius import Packet, RawAttribute

_ACCOUNTING = {number: name for name, number in vars(radius.Accounting).items()}


class RadiusView:
    protocol = "radius"

    def __init__(self, twan: TwanCodec) -> None:
        self._twan = twan

    def decode(self, wire: bytes) -> Packet:
        return radius.decode(wire)

    def encode(self, message: Packet) -> bytes:
        return radius.encode(message)

    def result(self, message: Packet) -> None:
        return None

    def header(self, message: Packet) -> Json:
        return {"code": message.code, "identifier": message.identifier}

    def fields(self, message: Packet) -> Json:
        fields = {name: _shown(value) for name, value in message.attributes.items() if value is not None}
        if isinstance(payload := message.get("EAP-Message"), bytes):
            fields["EAP"] = describe(payload, self._twan)
        return fields

    def summary(self, message: Packet) -> str:
        if isinstance(payload := message.get("EAP-Message"), bytes):
            return f"EAP-{describe(payload, self._twan)['name']}"
        return _ACCOUNTING.get(message.get("Acct-Status-Type"), "")


def _shown(value: Any) -> Any:
    if isinstance(value, list):
        return [_shown(item) for item in value]
    return value.data.hex() if isinstance(value, RawAttribute) else value.hex() if isinstance(value, bytes) else value

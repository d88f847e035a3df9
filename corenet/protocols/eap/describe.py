"""EAP packets for people to read."""

from typing import Any

from corenet.protocols.eap import aka
from corenet.protocols.eap.aka import At, Attributes
from corenet.protocols.eap.packet import TYPE_IDENTITY, TYPE_NAK, EapError, Packet
from corenet.protocols.eap.twan import TYPE_EXPANDED, TwanCodec
from corenet.protocols.identity import AkaMethod

_TYPES = {TYPE_IDENTITY: "Identity", TYPE_NAK: "Nak"}
_METHODS = {method.value: method.title.removeprefix("EAP-") for method in AkaMethod}
_SUBTYPES = {subtype.value: subtype.name for subtype in aka.Subtype}


def describe(data: bytes, twan: TwanCodec) -> dict[str, Any]:
    """An EAP packet as JSON values. Its `name` is, for instance, `Request/AKA-Challenge`."""
    if not data:
        return {"name": "Start"}
    try:
        packet = Packet.decode(data)
        fields: dict[str, Any] = {"name": packet.code.name.title(), "identifier": packet.identifier}
        if packet.type in _METHODS:
            message = aka.AkaPacket.decode(packet)
            fields["name"] += f"/{_METHODS[packet.type]}-{_title(_SUBTYPES.get(message.subtype, str(message.subtype)))}"
            fields |= _attributes(message.attributes, twan)
        elif packet.type == TYPE_EXPANDED:
            name, attributes = twan.read_limited_service(packet)
            fields["name"] += f"/3GPP-LimitedService-{_title(name)}"
            fields |= _attributes(attributes, twan)
        elif packet.type:
            fields["name"] += f"/{_TYPES.get(packet.type, f'type {packet.type}')}"
        if packet.type == TYPE_IDENTITY:
            fields["identity"] = packet.data.decode(errors="backslashreplace")
    except EapError as error:
        return {"name": "Malformed", "problem": error.reason}
    return fields


def _title(name: str) -> str:
    return name.title().replace("_", "-")


def _attributes(attributes: Attributes, twan: TwanCodec) -> dict[str, Any]:
    shown: dict[str, Any] = {aka.attribute_name(key): _shown(key, value) for key, value in attributes.items()}
    if At.DEVICE_IDENTITY in attributes:
        shown["AT_DEVICE_IDENTITY"] = twan.read_device_identity(attributes) or "requested"
    try:
        if message := twan.read_mode_message(attributes):
            items = {name: _shown_item(value) for name, value in message.items.items()}
            shown["AT_TWAN_CONN_MODE"] = {"name": message.name, **items}
    except EapError:
        pass  # it stays in hex
    return shown


def _shown(attribute: int, value: bytes) -> int | str:
    if attribute in aka.NUMERIC:
        return int.from_bytes(value)
    return value.decode(errors="backslashreplace") if attribute in aka.TEXTUAL else value.hex()


def _shown_item(value: Any) -> Any:
    return value.hex() if isinstance(value, bytes) else sorted(value) if isinstance(value, frozenset) else value

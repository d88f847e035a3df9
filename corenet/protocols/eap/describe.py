"""EAP packets for people to read."""

from typing import Any

from corenet.identity import AkaMethod
from corenet.protocols.eap import aka
from corenet.protocols.eap.packet import TYPE_IDENTITY, TYPE_NAK, EapError, Packet

_TYPES = {TYPE_IDENTITY: "Identity", TYPE_NAK: "Nak"}
_METHODS = {method.value: method.title.removeprefix("EAP-") for method in AkaMethod}
_SUBTYPES = {subtype.value: subtype.name.replace("_", " ").title().replace(" ", "-") for subtype in aka.Subtype}


def describe(data: bytes) -> dict[str, Any]:
    """`name` is, for instance, `Request/AKA-Challenge`."""
    if not data:
        return {"name": "Start"}
    try:
        packet = Packet.decode(data)
        fields: dict[str, Any] = {"name": packet.code.name.title(), "identifier": packet.identifier}
        if packet.type in _METHODS:
            message = aka.AkaPacket.decode(packet)
            fields["name"] += f"/{_METHODS[packet.type]}-{_SUBTYPES.get(message.subtype, message.subtype)}"
            fields |= {aka.attribute_name(key): _shown(key, value) for key, value in message.attributes.items()}
        elif packet.type:
            fields["name"] += f"/{_TYPES.get(packet.type, f'type {packet.type}')}"
        if packet.type == TYPE_IDENTITY:
            fields["identity"] = packet.data.decode(errors="backslashreplace")
    except EapError as error:
        return {"name": "Malformed", "problem": error.reason}
    return fields


def _shown(attribute: int, value: bytes) -> int | str:
    if attribute in aka.NUMERIC:
        return int.from_bytes(value)
    return value.decode(errors="backslashreplace") if attribute in aka.TEXTUAL else value.hex()

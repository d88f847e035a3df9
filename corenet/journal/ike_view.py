"""IKEv2 messages as JSON values. They are kept as their sender or receiver saw them, since the octets are encrypted."""

from typing import Any

from corenet.journal.entries import Json
from corenet.protocols.eap.describe import describe
from corenet.protocols.eap.twan import standard_twan_codec
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.message import NON_ESP_MARKER, Message, read_clear
from corenet.protocols.ikev2.numbers import IdType, notice_name
from corenet.protocols.ikev2.payloads import Config, Eap, IdInitiator, IdResponder, KeyShare, Notify, Payload, Sa


class IkeView:
    def __init__(self, protocol: str = "isakmp") -> None:
        """`protocol` is Wireshark's for the port: `isakmp` for 500, and `udpencap` for 4500."""
        self.protocol = protocol

    def decode(self, wire: bytes) -> Message:
        return read_clear(wire)

    def encode(self, message: Message) -> bytes:
        return NON_ESP_MARKER * message.is_marked + message.wire

    def result(self, message: Message) -> None:
        return None

    def header(self, message: Message) -> Json:
        header = message.header
        spis = {"initiator_spi": header.initiator_spi.hex(), "responder_spi": header.responder_spi.hex()}
        return spis | {"message_id": header.message_id}

    def fields(self, message: Message) -> Json:
        fields: dict[str, list[Any]] = {}
        for payload in message.payloads:
            fields.setdefault(payload.NAME, []).append(_gist(payload) or _whole(payload))
        return {name: values[0] if len(values) == 1 else values for name, values in fields.items()}

    def summary(self, message: Message) -> str:
        parts = [f"{one.NAME}({gist})" if (gist := _gist(one)) else one.NAME for one in message.payloads]
        fragment = ["fragment {} of {}".format(*message.fragment)] if message.fragment[1] > 1 else []
        return ", ".join([*fragment, *parts, *([message.defect.reason] if message.defect else [])])


def _gist(payload: Payload) -> str | None:
    match payload:
        case Notify():
            return notice_name(payload.type)
        case Eap():
            return str(describe(payload.data, standard_twan_codec())["name"])
        case KeyShare():
            return f"group {payload.kind}"
        case IdInitiator() | IdResponder() if payload.kind in (IdType.FQDN, IdType.RFC822_ADDR):
            return payload.data.decode(errors="backslashreplace")
        case Config():
            paa = swu.addresses_of(payload)
            return " ".join(filter(None, (paa.ipv4, paa.ipv6)))
    return None


def _whole(payload: Payload) -> str:
    if not isinstance(payload, Sa):
        return payload.encode().hex()
    # Not as octets: a transform with attributes that are not understood cannot be written again.
    return "; ".join(" ".join(f"{one.type}:{one.id}" for one in offer.transforms) for offer in payload.proposals)

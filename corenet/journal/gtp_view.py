"""GTPv2-C messages as JSON values: IEs by the name of their role, and all of them in their order."""

import math
from typing import Any

from corenet.journal.entries import Json
from corenet.protocols.gtp import codec
from corenet.protocols.gtp.dictionary import EMPTY_LAYOUT, MessageType
from corenet.protocols.gtp.dissection import dissect
from corenet.protocols.gtp.formats import WithSpareBits
from corenet.protocols.gtp.message import UNREADABLE, IeValues, Message, RawIe
from corenet.protocols.gtp.numbers import INDICATION_FLAGS
from corenet.protocols.gtp.values import ApnCapacity, Cause, Fteid, Paa, Seconds, Subnet, TwanIdentifier
from corenet.protocols.identity import Plmn
from corenet.protocols.qos import Ambr, Qos


class GtpView:
    protocol = "gtpv2"

    def decode(self, wire: bytes) -> Message:
        try:
            return codec.decode(wire)
        except codec.NotGtpV2:  # a fault corrupted the header
            return Message(MessageType("unreadable message", wire[1], "", None, EMPTY_LAYOUT), {}, wire=wire)

    def encode(self, message: Message) -> bytes:
        return codec.encode(message)

    def result(self, message: Message) -> Cause | None:
        cause = None if message.type.response else message.ies.get("Cause") or _as_meant(message.ies).get("Cause")
        return cause if isinstance(cause, Cause) else None

    def header(self, message: Message) -> Json:
        return {
            "type": message.type.number,
            "teid": message.teid,
            "sequence": message.sequence,
            "priority": message.priority,
        }

    def fields(self, message: Message) -> Json:
        return _shown_group(message.ies)

    def ies(self, message: Message) -> list[Json]:
        return dissect(codec.body_of(message), message.type.layout)

    def summary(self, message: Message) -> str:
        ies = _as_meant(message.ies)
        paa = ies.get("PAA") or Paa()
        flags = [flag for flag in ("HI", "UIMSI") if flag in (ies.get("Indication") or ())]
        parts = (
            [ies.get("APN"), *flags, ies.get("Cause")]
            if message.is_request
            else [self.result(message), paa.ipv4, paa.ipv6]
        )
        return ", ".join(str(part) for part in parts if part)


def _shown_group(ies: IeValues) -> Json:
    ies = _as_meant(ies)
    fields = {name: _shown(value) for name, value in ies.items() if value is not None and value != []}
    if isinstance(cause := ies.get("Cause"), Cause) and cause.offending_ie:
        fields["Offending IE"] = dict(zip(("type", "instance"), cause.offending_ie, strict=True))
    return fields


def _as_meant(ies: IeValues) -> IeValues:
    """The IEs, with the values of those that were discarded though it is plain what they say."""
    return dict(
        (name.removesuffix(UNREADABLE), value.legible)
        if isinstance(value, RawIe) and value.legible is not None
        else (name, value)
        for name, value in ies.items()
    )


def _shown(value: Any) -> Any:
    match value:
        case dict():
            return _shown_group(value)
        case list():
            return _shown(value[0]) if len(value) == 1 else [_shown(item) for item in value]
        case Seconds():
            return "infinite" if math.isinf(value) else int(value)
        case WithSpareBits():
            return value.nibble
        case Cause():
            return value.code
        case RawIe():
            return value.data.hex()
        case bytes():
            return value.hex()
        case Paa() if not value.ipv6:
            return {"ipv4": value.ipv4} if value.ipv4 else {}
        case Fteid() | Paa() | Qos() | Ambr() | Plmn() | TwanIdentifier() | Subnet() | ApnCapacity():
            return {name: _shown(member) for name, member in value._asdict().items() if member is not None}
        case frozenset():
            return [flag for flag in INDICATION_FLAGS if flag in value]
        case tuple():
            return [{"id": number, "content": content.hex()} for number, content in value]
    return value

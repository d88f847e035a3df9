"""Makes the changed copies of RADIUS packets that faults need. A response is signed after the change."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from corenet.faults.editing import fitting, raw_octets, whole_number
from corenet.policy.decision import Code
from corenet.protocols import radius
from corenet.protocols.eap import packet as eap
from corenet.protocols.radius import ATTRIBUTES, CODES, Packet, RawAttribute
from corenet.runtime.text import quoted, suggestion


class _Rejection(NamedTuple):
    code: int = CODES["Access-Reject"]

    def __str__(self) -> str:
        return "Access-Reject"


class RadiusEditor:
    header_size = radius.HEADER_SIZE
    has_connections = False

    def messages(self) -> Iterator[tuple[str, str, bool]]:
        return (("RADIUS", name, name in radius.REQUESTS) for name in CODES)

    def code(self, number: int, experimental: bool | None) -> Code:
        if number != _Rejection().code:
            raise ValueError("RADIUS rejects only with 3, Access-Reject")
        return _Rejection()

    def value(self, message_name: str, path: Sequence[str], shown: Any) -> Any:
        name = ".".join(path)
        if name not in ATTRIBUTES:
            raise ValueError(f"there is no attribute {quoted(name)}; {suggestion(name, ATTRIBUTES)}")
        if shown is None:
            return None
        attribute, octets = ATTRIBUTES[name], raw_octets(shown)
        with fitting(name, f"a value of the kind {attribute.format}, of up to 247 octets"):
            readers: dict[str, Any] = {"integer": whole_number, "octets": bytes.fromhex}
            value = octets if octets is not None else readers.get(attribute.format, str.strip)(shown)
            if len(value if octets is not None else radius.encode_value(attribute, value)) > 247:
                raise ValueError
        return value if octets is None or attribute.format == "octets" else RawAttribute(attribute.number, octets)

    def with_field(self, message: Packet, path: Sequence[str], value: Any) -> Packet:
        changed = replace(message, attributes=message.attributes | {path[0]: value}, wire=None)
        return replace(radius.decode(radius.encode(changed)), wire=None) if message.is_request else changed

    def as_refusal(self, answer: Packet, code: Code) -> Packet:
        payload = answer.get("EAP-Message", bytes(2))
        return answer.response(
            "Access-Reject", {"EAP-Message": eap.Packet(eap.Code.FAILURE, payload[1]).encode()}, answer.secret
        )

    def copies(self, message: Packet) -> tuple[Packet, Packet]:
        return message, message

    def refusal_values(self, request: Packet, code: Code) -> dict[str, Any]:
        return {}

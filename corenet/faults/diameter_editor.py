"""Makes the changed copies of Diameter messages that faults need."""

import ipaddress
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from corenet.faults.editing import LARGEST_VALUE, fitting, raw_octets, whole_number, with_value
from corenet.policy.decision import Code
from corenet.protocols.diameter import codec, results
from corenet.protocols.diameter.datatypes import GROUPED
from corenet.protocols.diameter.decoder import example_of
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, AvpDefinition, Dictionary
from corenet.protocols.diameter.message import ERROR, RETRANSMITTED, Message
from corenet.protocols.diameter.results import Result
from corenet.protocols.eap import packet
from corenet.runtime.text import quoted, suggestion


class DiameterEditor:
    header_size = codec.HEADER_SIZE
    has_connections = True

    def __init__(self, dictionary: Dictionary) -> None:
        self._dictionary = dictionary

    def messages(self) -> Iterator[tuple[str, str, bool]]:
        for application in self._dictionary.applications.values():
            for command in application.commands.values():
                yield application.name, command.request.name, True
                yield application.name, command.answer.name, False

    def code(self, number: int, experimental: bool | None) -> Result:
        if number < 3000:
            raise ValueError("a Diameter refusal is from 3000 to 5999; use set for another code")
        if experimental is None:
            base, own = (self._dictionary.avps[name] for name in ("Result-Code", "Experimental-Result-Code"))
            experimental = own.name_of(number) is not None and base.name_of(number) is None
        return Result(number, VENDOR_3GPP if experimental else 0)

    def value(self, message_name: str, path: Sequence[str], shown: Any) -> Any:
        *groups, avp = map(self._avp, path)
        if plain := next((group for group in groups if group.type is not GROUPED), None):
            raise ValueError(f"{plain.name} is not a grouped AVP")
        value = None if shown is None else self._converted(avp, shown)
        if len(codec.encode(Message(0, 0, 0, {avp.name: value}), self._dictionary)) > LARGEST_VALUE:
            raise ValueError(f"the value is larger than {LARGEST_VALUE} octets")
        return value

    def with_field(self, message: Message, path: Sequence[str], value: Any) -> Message:
        return self._reread(replace(message, values=with_value(message.values, path, value), wire=None))

    def as_refusal(self, answer: Message, code: Code) -> Message:
        assert isinstance(code, Result)
        command = self._dictionary.command(answer.application_id, answer.command_code)
        generic = command is None or code.is_protocol_error
        kept = command.answer.required if command and not generic else ("Session-Id", "Origin-Host", "Origin-Realm")
        values = {name: answer.values.get(name) for name in (*kept, "Proxy-Info")}
        values |= code.avps() | self.refusal_values(answer, code)
        return replace(answer, flags=answer.flags & ~ERROR | ERROR * generic, values=values, wire=None)

    def copies(self, message: Message) -> tuple[Message, Message]:
        flags = message.flags | RETRANSMITTED * message.is_request
        return self._reread(message), self._reread(replace(message, flags=flags, wire=None))

    def refusal_values(self, request: Message, code: Code) -> dict[str, Any]:
        """The further AVPs of a refusal: an EAP-Failure, since some gateways go by the EAP code alone.

        3GPP 5001 gets none, since without one it asks for the IMEI (TS 33.402 13.3).
        """
        assert isinstance(code, Result)
        payload = request.get("EAP-Payload", b"")
        if len(payload) < 2 or code.code < 4000 or code == results.USER_UNKNOWN:
            return {}
        return {"EAP-Payload": packet.Packet(packet.Code.FAILURE, payload[1]).encode()}

    def _reread(self, message: Message) -> Message:
        """Encodes and decodes, so that a node behind an in-memory link finds what it would find in the octets."""
        return codec.decode(codec.encode(message, self._dictionary), self._dictionary)

    def _avp(self, name: str) -> AvpDefinition:
        if name not in self._dictionary.avps:
            known = {known for app in self._dictionary.applications.values() for known in app.avp_names()}
            raise ValueError(f"there is no AVP {quoted(name)}; {suggestion(name, sorted(known))}")
        return self._dictionary.avps[name]

    def _converted(self, avp: AvpDefinition, shown: Any) -> Any:
        if (octets := raw_octets(shown)) is not None:
            return example_of(avp)._replace(data=octets)
        if isinstance(shown, list) and not any(isinstance(item, list) for item in shown):
            return [self._converted(avp, item) for item in shown]
        if avp.type is GROUPED:
            if not isinstance(shown, dict):
                raise ValueError(f"{avp.name} takes a map of its members")
            return {name: self._converted(self._avp(name), member) for name, member in shown.items()}
        with fitting(avp.name, "hexadecimal digits" if avp.type.name == "OctetString" else f"a valid {avp.type.name}"):
            value = _scalar(avp, shown)
            avp.type.check(value)
            return value


def _scalar(avp: AvpDefinition, shown: str) -> Any:
    kind = avp.type.name
    if kind.startswith(("Integer", "Unsigned")):
        return avp.values[shown] if shown in avp.values else whole_number(shown)
    if kind.startswith("Float"):
        return float(shown)
    if kind == "Time":
        return datetime.fromisoformat(shown)
    if kind == "OctetString":
        return ipaddress.IPv4Address(shown).packed if "." in shown else bytes.fromhex(shown)
    return str(ipaddress.ip_address(shown)) if kind == "Address" else shown.encode().decode()

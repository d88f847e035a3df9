"""Diameter messages as JSON values: AVPs by name, numbers as numbers, octets in hex."""

import ipaddress
import math
from datetime import datetime
from typing import Any

from corenet.journal.entries import Json
from corenet.protocols.diameter import codec, epc
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import ERROR, PROXIABLE, REQUEST, RETRANSMITTED, AvpValues, Message, RawAvp
from corenet.protocols.diameter.results import Result
from corenet.protocols.diameter.trusted_wlan import DeaFlags, DerFlags
from corenet.protocols.eap.describe import describe
from corenet.protocols.eap.twan import TwanCodec

_FLAGS = {REQUEST: "R", PROXIABLE: "P", ERROR: "E", RETRANSMITTED: "T"}
_SUMMARY_AVPS = ("Server-Assignment-Type", "CC-Request-Type", "Equipment-Status", "Disconnect-Cause")
_SUMMARY_FLAGS = (
    ("DEA-Flags", DeaFlags.S2A_CONNECTIVITY, "set up S2a"),
    ("DER-Flags", DerFlags.S2A_CONNECTIVITY, "result of S2a"),
    ("DEA-Flags", DeaFlags.IMEI_CHECK_REQUEST_IN_VPLMN, "check the IMEI"),
)


class DiameterView:
    protocol = "diameter"

    def __init__(self, dictionary: Dictionary, twan: TwanCodec) -> None:
        self._dictionary, self._twan = dictionary, twan

    def name(self, message: Message) -> str:
        command = self._dictionary.command(message.application_id, message.command_code)
        if command is None:
            return f"command {message.command_code} {'request' if message.is_request else 'answer'}"
        return command.request.name if message.is_request else command.answer.name

    def decode(self, wire: bytes) -> Message:
        return codec.decode(wire, self._dictionary)

    def encode(self, message: Message) -> bytes:
        return codec.encode(message, self._dictionary)

    def result(self, message: Message) -> Result | None:
        return None if message.flags & REQUEST else message.result

    def header(self, message: Message) -> Json:
        return {
            "application_id": message.application_id,
            "command_code": message.command_code,
            "flags": "".join(letter for flag, letter in _FLAGS.items() if message.flags & flag),
            "hop_by_hop": message.hop_by_hop,
            "end_to_end": message.end_to_end,
        }

    def fields(self, message: Message) -> Json:
        fields = _shown_group(message.values)
        if isinstance(payload := message.get("EAP-Payload"), bytes):
            fields["EAP"] = describe(payload, self._twan)
        return fields

    def summary(self, message: Message) -> str:
        parts = [] if message.is_request else [str(message.result)]
        for name in _SUMMARY_AVPS if message.is_request else ("Equipment-Status",):
            if isinstance(value := message.get(name), int):
                parts.append(self._dictionary.avps[name].name_of(value) or str(value))
        if isinstance(payload := message.get("EAP-Payload"), bytes):
            parts += _eap_summary(describe(payload, self._twan))
        if isinstance(urn := message.get("Service-URN"), str):
            parts.append(f"urn:service:{urn.removeprefix('urn:service:')}")
        for name, mask, label in _SUMMARY_FLAGS:
            if isinstance(flags := message.get(name), int) and flags & mask:
                parts.append(label)
        if epc.is_emergency(message):
            parts.append("emergency")
        return ", ".join(parts)


def _eap_summary(eap: Json) -> list[str]:
    """The name of an EAP packet, and what tells one notification or request for a mode from another."""
    mode = eap.get("AT_TWAN_CONN_MODE")
    items = mode if isinstance(mode, dict) else {}
    told = [f"{name.lower().replace('_', ' ')} {items[name]}" for name in ("CAUSE", "ACCESS_CAUSE") if name in items]
    code = [f"code {eap['AT_NOTIFICATION']}"] if "AT_NOTIFICATION" in eap else []
    return [
        f"EAP-{eap['name']}",
        *code,
        *told,
        *["emergency attach"] * ("emergency" in items.get("ATTACHMENT_TYPE", "")),
    ]


def _shown_group(values: AvpValues) -> Json:
    return {name: _shown(name, value) for name, value in values.items() if value is not None and value != []}


def _shown(name: str, value: Any) -> Any:
    match value:
        case list():
            return _shown(name, value[0]) if len(value) == 1 else [_shown(name, item) for item in value]
        case dict():
            return _shown_group(value)
        case RawAvp():
            return value.data.hex()
        case bytes() if name == "Framed-IP-Address" and len(value) == 4:
            return str(ipaddress.IPv4Address(value))
        case bytes() if name == "Framed-IPv6-Prefix" and 2 <= len(value) <= 18:
            address = ipaddress.IPv6Address(value[2:].ljust(16, b"\0"))
            return f"{address}/{value[1]}"
        case bytes():
            return value.hex()
        case datetime():
            return value.isoformat()
        case float() if not math.isfinite(value):
            return str(value)
    return value

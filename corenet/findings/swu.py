"""Holds what an ePDG sends on SWu to the rules. It sees the UE's journal entries, since only the UE can decrypt."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from corenet.findings import ike_payloads, ike_requests
from corenet.findings.catalogue import RULES, Departure
from corenet.journal import Caller, FindingEntry, MessageEntry
from corenet.journal.datagram_view import Datagram
from corenet.protocols.esp.association import EspError, OnLink, OutsideSelectors, Replayed, TransitError
from corenet.protocols.ikev2.message import HEADER_SIZE, NO_SPI, Message, first_payload_of
from corenet.protocols.ikev2.numbers import PORT, Exchange, IkeError, Notice
from corenet.protocols.ikev2.payloads import (
    BY_TYPE,
    Auth,
    Config,
    IdResponder,
    KeyShare,
    Notify,
    Payload,
    Sa,
    TsInitiator,
    TsResponder,
)
from corenet.protocols.ikev2.protection import is_encrypted
from corenet.runtime.tables import BoundedTable

MARKER_RULE = "ike-non-esp-marker"
# RFC 7296 knows one IDr. TS 24.302 7.4.1.1 may call for a second, and does not say which of them AUTH covers.
LATER_IDR = Departure(
    "ike-authentication",
    "The last AUTH covers a later IDr, so a UE that keeps the first refuses it. Compute it over the first.",
    clause="RFC 7296 2.15",
    severity="warning",
)

_MOST_TUNNELS, _MOST_SAS, _MOST_FINDINGS = 256, 4, 64  # the last two of one tunnel
_MOST_IDS = 16
_VERSION_AT, _FLAGS_AT = 17, 19
_USED_FLAGS, _CRITICAL = 0x28, 0x80
_WITH_RESERVED_FIELDS = (Sa, KeyShare, IdResponder, Auth, TsInitiator, TsResponder, Config)


@dataclass
class _Sa:
    request: Message | None = None  # the UE's latest
    exchanges: BoundedTable[int, int] = field(default_factory=lambda: BoundedTable(_MOST_IDS))  # by message id
    last_of_epdg: Message | None = None  # its latest request


@dataclass
class _Tunnel:
    port: int = 0  # that the UE sends to
    offer: Message | None = None  # the UE's latest request with an SA payload
    sas: BoundedTable[bytes, _Sa] = field(default_factory=lambda: BoundedTable(_MOST_SAS))
    latest: MessageEntry | None = None  # of the ePDG
    said: set[tuple[str, str]] = field(default_factory=set)


class SwuInspector:
    """Finds what is wrong with an ePDG's messages. Each text is given once for a tunnel."""

    def __init__(self) -> None:
        self._tunnels: BoundedTable[Caller, _Tunnel] = BoundedTable(_MOST_TUNNELS)

    def inspect(self, entry: MessageEntry, content: object) -> Iterator[FindingEntry]:
        self._tunnels.put(entry.caller, tunnel := self._tunnels.get(entry.caller) or _Tunnel())
        return _findings(tunnel, entry, _departures(tunnel, entry, content))

    def on_latest(self, caller: Caller, departure: Departure) -> Iterator[FindingEntry]:
        """The finding for what the UE itself has seen in the ePDG's latest IKE message."""
        if (tunnel := self._tunnels.get(caller)) and tunnel.latest:
            yield from _findings(tunnel, tunnel.latest, [departure])


def _findings(tunnel: _Tunnel, entry: MessageEntry, departures: Iterable[Departure]) -> Iterator[FindingEntry]:
    for departure in departures:
        if departure[:2] not in tunnel.said and len(tunnel.said) < _MOST_FINDINGS:
            tunnel.said.add(departure[:2])
            rule = RULES[departure.rule]
            said = rule.name, departure.severity or rule.severity, departure.clause or rule.clause, departure.text
            yield FindingEntry(entry.interface, entry.message, entry.caller, 0, 0, entry.seq or None, *said)


def _departures(tunnel: _Tunnel, entry: MessageEntry, content: object) -> Iterator[Departure]:
    is_sent = entry.hop.sender == "UE"
    if isinstance(content, Datagram) and content.defect and not (is_sent or isinstance(content.defect, TransitError)):
        yield _unreadable(content.defect)
    if not isinstance(content, Message):
        return
    spi = content.header.initiator_spi
    tunnel.sas.put(spi, sa := tunnel.sas.get(spi) or _Sa())
    if not is_sent:
        tunnel.latest = entry
        yield from _in_message(tunnel, sa, content, entry.hop.source[1])
    elif not content.header.is_response:
        sa.exchanges.put(content.header.message_id, content.header.exchange)
        sa.request, tunnel.port = content, entry.hop.destination[1]
        tunnel.offer = content if content.first(Sa) else tunnel.offer
    elif content.notice(Notice.INVALID_SYNTAX):
        text = f"The UE has had to answer a request with INVALID_SYNTAX, in its {content.header.name}."
        yield Departure("ike-grammar", text, clause="RFC 7296 2.21.3")


def _in_message(tunnel: _Tunnel, sa: _Sa, message: Message, port: int) -> Iterator[Departure]:
    header = message.header
    if message.is_marked and port == PORT:
        yield Departure(MARKER_RULE, "It comes from port 500 with the non-ESP marker. Send that only from port 4500.")
    elif not message.is_marked and port != PORT:
        yield Departure(MARKER_RULE, f"It comes from port {port} without the non-ESP marker. Put four zeros first.")
    yield from _header(message)
    if defect := message.defect:
        # An endpoint that has lost the SA says so in clear (RFC 7296 2.21.4), and any payload may be critical.
        is_in_clear = header.exchange != Exchange.IKE_SA_INIT and not is_encrypted(message.wire)
        if (
            not (is_in_clear and first_payload_of(message.wire) == Notify.TYPE)
            and defect.notice != Notice.UNSUPPORTED_CRITICAL_PAYLOAD
        ):
            yield _unreadable(defect)
        return
    yield from _message_id(sa, message)
    if message.chain is None:  # a repetition, or not the last fragment
        return
    if port != tunnel.port:
        clause = None if header.is_response else "RFC 7296 2.23"
        text = f"It comes from port {port}, and the UE sends to port {tunnel.port}. Send from that."
        yield Departure("ike-source-port", text, clause=clause)
    if sa.request and sa.request.header.responder_spi not in (NO_SPI, header.responder_spi):
        yield Departure("ike-grammar", "The responder's SPI is not that of the IKE SA. Keep it.", clause="RFC 7296 2.6")
    yield from _layout(*message.chain)
    yield from ike_payloads.in_any_message(message)
    if not header.is_response:
        yield from ike_requests.departures(message)
    elif sa.request and tunnel.offer:
        yield from ike_payloads.in_response(message, sa.request, tunnel.offer)


def _unreadable(defect: IkeError) -> Departure:
    if isinstance(defect, Replayed):
        return Departure("esp-sequence", "An ESP packet has a sequence number that is used up. Count each one.")
    rules: dict[type, str] = {OutsideSelectors: "esp-selectors", OnLink: "esp-selectors", EspError: "esp-grammar"}
    rule = rules.get(type(defect), "ike-grammar")
    found = Departure(rule, f"The UE cannot take it: {defect.reason}.", clause=defect.clause)
    return found._replace(severity="warning") if isinstance(defect, OnLink) else found


def _header(message: Message) -> Iterator[Departure]:
    wire, clause = message.wire, "RFC 7296 3.1"
    if minor := wire[_VERSION_AT] & 0xF:
        yield Departure("ike-grammar", f"The minor version is {minor}. Send 0.", clause=clause)
    if flags := wire[_FLAGS_AT] & ~_USED_FLAGS:
        yield Departure("ike-grammar", f"The header has the flags {flags:#04x}. Clear them.", clause=clause)
    if message.header.responder_spi == NO_SPI and message.first(Sa):
        yield Departure("ike-grammar", "The responder's SPI is zero. Choose another.", clause=clause)
    if is_encrypted(wire) and not message.defect:
        announced, size = int.from_bytes(wire[HEADER_SIZE + 2 : HEADER_SIZE + 4]), len(wire) - HEADER_SIZE
        if announced != size:
            text = "The length of the Encrypted payload is not that of the rest of the message. Count all of it."
            yield Departure("ike-grammar", text, clause="RFC 7296 3.14")
        if wire[HEADER_SIZE + 1]:
            text = "The Encrypted payload has the critical bit or a reserved one. Clear it."
            yield Departure("ike-grammar", text, clause="RFC 7296 3.2")


def _layout(kind: int, data: bytes) -> Iterator[Departure]:
    """Checks what a decoder passes over, in a chain that has been decoded."""
    start, clause = 0, "RFC 7296 3.2"
    while kind:
        known, flags, end = BY_TYPE.get(kind), data[start + 1], start + int.from_bytes(data[start + 2 : start + 4])
        if flags & ~_CRITICAL or (known and flags):
            name, bit = known.NAME if known else kind, "a reserved bit" if flags & ~_CRITICAL else "the critical bit"
            yield Departure("ike-grammar", f"Payload {name} has {bit} set. Clear it.", clause=clause)
        if known and not _is_exact(known, data[start + 4 : end]):
            text = f"In payload {known.NAME}, a reserved field is not zero, or a count or a Last Substruc is wrong."
            yield Departure("ike-grammar", text, clause="RFC 7296 2.5")
        kind, start = data[start], end
    if start != len(data):
        text = f"{len(data) - start} octets follow the last payload. Leave them out, or count them as padding."
        yield Departure("ike-grammar", text, clause=clause)


def _is_exact(kind: type[Payload], body: bytes) -> bool:
    """Whether a body is as its values would be written. One with values that corenet cannot write passes."""
    if kind not in _WITH_RESERVED_FIELDS:
        return True
    payload = kind.decode(body)
    if isinstance(payload, Sa) and any(one.key_bits < 0 for offer in payload.proposals for one in offer.transforms):
        return True
    if isinstance(payload, TsInitiator | TsResponder) and {len(one.first) for one in payload.selectors} - {4, 16}:
        return True
    return not getattr(payload, "reserved", 0) and payload.encode() == body


def _message_id(sa: _Sa, message: Message) -> Iterator[Departure]:
    header, last = message.header, sa.last_of_epdg
    if header.is_response:
        asked = sa.request.header if sa.request else None
        is_late = asked and header.message_id < asked.message_id
        is_late = is_late and sa.exchanges.get(header.message_id) in (None, header.exchange)
        if asked and asked.message_id == header.message_id and asked.exchange != header.exchange:
            text = f"The response has exchange type {header.exchange}. Repeat the request's, {asked.exchange}."
            yield Departure("ike-message-id", text, clause="RFC 7296 3.1")
        elif not is_late and (asked and (asked.exchange, asked.message_id)) != (header.exchange, header.message_id):
            text = f"The UE has sent no such request with message id {header.message_id}. Repeat the request's id."
            yield Departure("ike-message-id", text)
        return
    due = last.header.message_id + 1 if last else 0
    if header.message_id > due:
        yield Departure("ike-message-id", f"The request has message id {header.message_id}. The next is {due}.")
    elif header.message_id == due:
        sa.last_of_epdg = message
    elif last and (last.header, last.fragment) == (header, message.fragment) and last.wire != message.wire:
        text = "The request has the message id of the one before, and other octets. Repeat it as it was, or count on."
        yield Departure("ike-message-id", text, clause="RFC 7296 2.1")

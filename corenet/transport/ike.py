"""IKEv2 over UDP: the requests and responses of one SA, one at a time each way (RFC 7296 2.1 to 2.3, 2.23)."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from corenet.journal import Address, Caller, Hop, MessageEntry
from corenet.journal.datagram_view import Datagram, DatagramView
from corenet.journal.entries import View
from corenet.journal.ike_view import IkeView
from corenet.policy.decision import Decision, discard
from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.message import NO_SPI, NON_ESP_MARKER, Header, Message, in_clear, read_clear
from corenet.protocols.ikev2.numbers import PORT, PROTOCOL_IKE, Exchange, IkeError, Notice
from corenet.protocols.ikev2.payloads import Delete, Notify, Payload
from corenet.protocols.ikev2.protection import Reassembly, seal, unseal
from corenet.runtime.text import host_and_port
from corenet.transport.environment import Environment
from corenet.transport.udp import UdpSocket

INTERFACE = "SWu"
KEEPALIVE = b"\xff"  # RFC 3948 2.3

_FIRST_INTERVAL, _LONGEST_INTERVAL = 0.5, 4  # seconds between retransmissions


class Silent(IkeError):
    """A request got no response."""


class Path(NamedTuple):
    """The socket and the two addresses of an IKE SA."""

    udp: UdpSocket
    local: Address
    remote: Address
    is_marked: bool  # as on port 4500, to tell IKE from ESP

    def send(self, wire: bytes) -> None:
        self.send_bare(NON_ESP_MARKER * self.is_marked + wire)

    def send_bare(self, data: bytes) -> None:
        """Sends what never has the marker: ESP, or a keep-alive."""
        self.udp.send(data, self.local, self.remote)


def listen(
    bound: socket.socket, receive: Callable[[Header, bytes, Path], None], other: Callable[[bytes, Path], None]
) -> UdpSocket:
    """Reads IKE from a socket, with or without the marker. `other` gets the rest, such as ESP and keep-alives."""

    def on_datagram(data: bytes, source: Address, destination: Address) -> None:
        for is_marked in (True, False) if data.startswith(NON_ESP_MARKER) else (False,):  # so may an SPI start
            wire = data[len(NON_ESP_MARKER) * is_marked :]
            try:
                header = Header.decode(wire)
            except IkeError:
                continue
            return receive(header, wire, Path(udp, destination, source, is_marked))
        return other(data, Path(udp, destination, source, True))

    udp = UdpSocket(bound, on_datagram)
    return udp


@dataclass
class _Sa:
    """The keys and the message ids of one IKE SA."""

    initiator_spi: bytes
    is_initiator: bool
    next_own: int = 0
    next_of_peer: int = 0
    keys: Keys | None = None
    is_deleted: bool = False
    last_response: list[Message] = field(default_factory=list)
    reassemblies: tuple[Reassembly, Reassembly] = field(default_factory=lambda: (Reassembly(), Reassembly()))


class Exchanges:
    """The exchanges of an IKE SA and of those that replace it: message ids, protection, fragments, retransmission."""

    def __init__(self, environment: Environment, path: Path, is_ue: bool, initiator_spi: bytes) -> None:
        self._environment, self._is_ue = environment, is_ue
        self._roles = ("UE", "ePDG") if is_ue else ("ePDG", "UE")
        self._initiator_spi = initiator_spi
        self._sa = _Sa(initiator_spi, is_ue, int(is_ue), int(not is_ue))  # IKE_SA_INIT has the UE's id 0
        self._replaced: _Sa | None = None
        self._lock = asyncio.Lock()
        self._awaited: tuple[Header, asyncio.Future[Message]] | None = None
        self._last_request: list[Message] = []
        self._last_discarded: IkeError | None = None
        self._arrival: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        self.path = self.request_path = path  # the second is that of the other side's latest request
        self.caller = Caller()
        self.largest: int | None = None  # datagram, if both sides take fragments
        self.unanswered: Message | None = None  # the other side's request
        self.follows_peer = not is_ue  # to the address of each new request (RFC 7296 2.23)
        self.is_strict = False  # it takes no datagram whose marker does not fit the port

    @property
    def keys(self) -> Keys | None:
        return self._sa.keys

    @keys.setter
    def keys(self, keys: Keys) -> None:
        self._sa.keys = keys

    @property
    def own_spis(self) -> list[bytes]:
        return [sa.keys.spis[not sa.is_initiator] for sa in (self._sa, self._replaced) if sa and sa.keys]

    @property
    def is_waiting(self) -> bool:
        """Whether a request of its own is unanswered."""
        return self._lock.locked()

    @property
    def last_request(self) -> Message:
        return self._last_request[-1]

    def replace_sa(self, keys: Keys, is_initiator: bool) -> None:
        """Goes on with the IKE SA that a rekeying has made. The old one remains to be deleted (RFC 7296 2.18)."""
        self._replaced, self._sa = self._sa, _Sa(keys.spis[0], is_initiator, keys=keys)

    async def delete_replaced_sa(self, timeout: float) -> None:
        async with self._lock:
            if (sa := self._replaced) and not sa.is_deleted:
                await self._request_on(sa, Exchange.INFORMATIONAL, [Delete()], timeout)
                sa.is_deleted = True

    async def request(self, exchange: Exchange, payloads: Sequence[Payload], timeout: float) -> Message:
        """Sends a request and returns its response. Raises IkeError: Silent, or what is wrong with the response."""
        async with self._lock:
            if self.keys is not None:
                return await self._request_on(self._sa, exchange, payloads, timeout)
            self._last_request = [in_clear(Header(self._initiator_spi, NO_SPI, exchange, True, False, 0), payloads)]
            return await self._send_until_answered(timeout)

    async def repeat_request(self, timeout: float) -> Message:
        """Sends the last request again, as if its response had been lost."""
        async with self._lock:
            return await self._send_until_answered(timeout)

    async def next_request(self, timeout: float) -> Message | None:
        """Waits for the other side's request, which must be given a response before another is taken."""
        if not await self._environment.clock.wait(self._arrival, timeout):
            return None
        request, self._arrival = self._arrival.result(), asyncio.get_running_loop().create_future()
        return request

    def respond(self, payloads: Sequence[Payload]) -> None:
        if self.unanswered:
            header, self.unanswered = self.unanswered.header, None
            if sa := self._sa_of(header):
                self._respond_on(sa, header, payloads, self.request_path)

    def send(self, *datagrams: Message, path: Path | None = None) -> None:
        for datagram in datagrams:
            (path or self.path).send(datagram.wire)
            self.record(datagram, is_sent=True, path=path)

    def receive(self, header: Header, wire: bytes, path: Path) -> None:
        if (sa := self._sa_of(header)) is None:
            return
        try:
            if header.is_from_initiator == sa.is_initiator:
                raise IkeError("its Initiator flag is that of the other side", "RFC 7296 3.1")
            if self._is_ue and path.remote[0] != self.path.remote[0]:
                raise IkeError(f"it is not from the ePDG's address, {self.path.remote[0]}", "RFC 7296 2.11")
            if sa.keys is None:
                self._take_response(self.record(read_clear(wire), path=path), path)
            elif header.exchange == Exchange.IKE_SA_INIT:
                self.record(Message(header, (), wire), path=path)
            else:
                self._take_protected(sa, sa.keys, wire, path)
        except IkeError as error:
            self.record(Message(header, (), wire, error), path=path)
            self.discard(error, path)

    def record(self, message: Message, is_sent: bool = False, path: Path | None = None) -> Message:
        path = path or self.path
        shown = replace(message, is_marked=path.is_marked)
        self._observe(message.header.name, IkeView(self._protocol_on(path)), shown, is_sent, path)
        return message

    def record_other(self, name: str, datagram: Datagram, is_sent: bool, path: Path, is_in_udp: bool = True) -> None:
        """Journals what is no IKE message."""
        if is_in_udp:
            self._observe(name, DatagramView(self._protocol_on(path)), datagram, is_sent, path)
        else:
            portless = path._replace(local=(path.local[0], 0), remote=(path.remote[0], 0))
            self._observe(name, DatagramView("esp"), datagram, is_sent, portless, "ip")

    def decide(self, decision: Decision) -> None:
        self._environment.decide(self._roles[0], INTERFACE, self.caller, decision)

    def discard(self, error: IkeError, path: Path) -> None:
        """Journals why a datagram is not taken. A request that then goes unanswered names the reason."""
        self._last_discarded = error
        self.decide(discard(f"a datagram from {host_and_port(*path.remote)} is wrong: {error.reason}", error.clause))

    def _observe(self, name: str, view: View, content: object, is_sent: bool, path: Path, over: str = "udp") -> None:
        hop = Hop(*self._roles, over, path.local, path.remote)
        entry = MessageEntry(INTERFACE, name, self.caller, 0, 0, hop if is_sent else hop.reversed(), view, content)
        self._environment.tap.observe(entry, content)

    def _needs_marker(self, path: Path) -> bool:
        """Whether the ePDG's port calls for the marker. Any but 500 is taken for 4500."""
        return (path.remote if self._is_ue else path.local)[1] != PORT

    def _protocol_on(self, path: Path) -> str:
        return "udpencap" if self._needs_marker(path) else "isakmp"

    def _misframing(self, header: Header, path: Path) -> IkeError | None:
        if not self.is_strict or path.is_marked == self._needs_marker(path):
            return None
        what = f"the {header.name} from port {path.remote[1]} {'has' if path.is_marked else 'lacks'} the non-ESP marker"
        return IkeError(f"{what}, so a UE cannot read it", "RFC 7296 3.1", None)

    def _sa_of(self, header: Header) -> _Sa | None:
        sas = [sa for sa in (self._sa, self._replaced) if sa and sa.initiator_spi == header.initiator_spi]
        return next((sa for sa in sas if sa.keys and sa.keys.spis[1] == header.responder_spi), sas[0] if sas else None)

    def _take_protected(self, sa: _Sa, keys: Keys, wire: bytes, path: Path) -> None:
        piece = unseal(keys, wire)
        header, is_free = piece.header, not (sa.is_deleted or (self.unanswered and sa is self._sa))
        is_new_request = not header.is_response and header.message_id == sa.next_of_peer and is_free
        is_due = is_new_request or self._is_awaited(header)
        message = sa.reassemblies[header.is_response].add(piece) if is_due else None
        self.record(replace(message or Message(header, (), wire), fragment=(piece.number, piece.total)), path=path)
        way_back = path._replace(is_marked=self._needs_marker(path)) if self._is_ue else path
        if header.is_response:
            if message:
                self._take_response(message, path)
        elif error := self._misframing(header, path):
            self.discard(error, path)
        elif message and sa is not self._sa:
            self._answer_on_replaced(sa, message, way_back)
        elif message:
            self.unanswered, self.request_path = message, way_back
            if self.follows_peer:
                self.path = path  # the UE may have moved to port 4500, or its NAT may have moved it
            self._arrival.set_result(message)
        elif header.message_id == sa.next_of_peer - 1 and piece.number == 1:
            self.send(*sa.last_response, path=way_back)

    def _answer_on_replaced(self, sa: _Sa, request: Message, path: Path) -> None:
        sa.is_deleted = any(delete.protocol == PROTOCOL_IKE for delete in request.every(Delete))
        is_informational = request.header.exchange == Exchange.INFORMATIONAL
        self._respond_on(sa, request.header, [] if is_informational else [Notify(Notice.TEMPORARY_FAILURE)], path)

    def _respond_on(self, sa: _Sa, request: Header, payloads: Sequence[Payload], path: Path) -> None:
        sa.last_response = self._sealed(sa, request.exchange, True, request.message_id, payloads)
        sa.next_of_peer += 1
        self.send(*sa.last_response, path=path)

    async def _request_on(self, sa: _Sa, exchange: Exchange, payloads: Sequence[Payload], timeout: float) -> Message:
        self._last_request = self._sealed(sa, exchange, False, sa.next_own, payloads)
        sa.next_own += 1
        return await self._send_until_answered(timeout)

    def _is_awaited(self, header: Header) -> bool:
        if not (self._awaited and header.is_response) or self._awaited[1].done():
            return False
        request = self._awaited[0]
        same = (header.initiator_spi, header.exchange, header.message_id)
        return same == (request.initiator_spi, request.exchange, request.message_id)

    def _take_response(self, response: Message, path: Path) -> None:
        if self._awaited and self._is_awaited(response.header):
            defect = self._misframing(response.header, path) or response.defect
            self._awaited[1].set_result(replace(response, defect=defect))

    async def _send_until_answered(self, timeout: float) -> Message:
        header, left, interval = self._last_request[0].header, timeout, _FIRST_INTERVAL
        response: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        self._awaited, self._last_discarded = (header, response), None
        try:
            while left > 0:
                self.send(*self._last_request)
                if await self._environment.clock.wait(response, min(interval, left)):
                    if defect := response.result().defect:
                        raise defect
                    return response.result()
                left, interval = left - interval, min(2 * interval, _LONGEST_INTERVAL)
        finally:
            self._awaited = None
        raise self._silence(header, timeout)

    def _silence(self, request: Header, timeout: float) -> Silent:
        who = f"the {self._roles[1]} at {host_and_port(*self.path.remote)}"
        if wrong := self._last_discarded:
            return Silent(f"{who} answered the {request.name} wrongly: {wrong.reason}", wrong.clause, None)
        return Silent(f"{who} did not answer the {request.name} within {timeout:g} s", "RFC 7296 2.1", None)

    def _sealed(
        self, sa: _Sa, exchange: int, is_response: bool, number: int, payloads: Sequence[Payload]
    ) -> list[Message]:
        assert sa.keys is not None
        header = Header(*sa.keys.spis, exchange, sa.is_initiator, is_response, number)
        wires = seal(sa.keys, header, payloads, self.largest)
        return [
            Message(header, tuple(payloads) if index == len(wires) else (), wire, fragment=(index, len(wires)))
            for index, wire in enumerate(wires, 1)
        ]

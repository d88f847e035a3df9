"""IKEv2 over UDP: the requests and responses of one SA, one at a time each way (RFC 7296 2.1 to 2.3, 2.23)."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from corenet.journal import Address, Caller, Hop, MessageEntry
from corenet.journal.ike_view import IkeView
from corenet.policy.decision import Decision, discard
from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.message import NO_SPI, Header, Message, in_clear, read_clear
from corenet.protocols.ikev2.numbers import Exchange, IkeError
from corenet.protocols.ikev2.payloads import Payload
from corenet.protocols.ikev2.protection import Reassembly, seal, unseal
from corenet.runtime.text import host_and_port
from corenet.transport.environment import Environment
from corenet.transport.udp import UdpSocket

INTERFACE = "SWu"

_VIEW = IkeView()
_NOT_ESP, _KEEPALIVE = bytes(4), b"\xff"  # RFC 3948 2.2 and 2.3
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
        self.udp.send(_NOT_ESP * self.is_marked + wire, self.local, self.remote)

    def keep_alive(self) -> None:
        self.udp.send(_KEEPALIVE, self.local, self.remote)


def listen(bound: socket.socket, receive: Callable[[Header, bytes, Path], None]) -> UdpSocket:
    """Reads IKE from a socket. What is not IKEv2, such as ESP or a NAT keepalive, is ignored."""

    def on_datagram(data: bytes, source: Address, destination: Address) -> None:
        wire = data.removeprefix(_NOT_ESP)
        try:
            header = Header.decode(wire)
        except IkeError:
            return
        receive(header, wire, Path(udp, destination, source, data.startswith(_NOT_ESP)))

    udp = UdpSocket(bound, on_datagram)
    return udp


class Exchanges:
    """The exchanges of one IKE SA: message ids, protection, fragments and retransmission."""

    def __init__(self, environment: Environment, path: Path, is_initiator: bool, initiator_spi: bytes) -> None:
        self._environment, self._is_initiator = environment, is_initiator
        self._roles = ("UE", "ePDG") if is_initiator else ("ePDG", "UE")
        self._initiator_spi = initiator_spi
        self._next_own, self._next_of_peer = (1, 0) if is_initiator else (0, 1)  # message ids, after IKE_SA_INIT
        self._lock = asyncio.Lock()
        self._awaited: tuple[Header, asyncio.Future[Message]] | None = None
        self._last_request: list[Message] = []
        self._last_response: list[Message] = []
        self._arrival: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        self._reassemblies = Reassembly(), Reassembly()  # of requests and of responses
        self.path, self.caller = path, Caller()
        self.keys: Keys | None = None
        self.largest: int | None = None  # datagram, if both sides take fragments
        self.unanswered: Message | None = None  # the other side's request

    async def request(self, exchange: Exchange, payloads: Sequence[Payload], timeout: float) -> Message:
        """Sends a request and returns its response. Raises IkeError: Silent, or what is wrong with the response."""
        async with self._lock:
            if self.keys is None:
                header = Header(self._initiator_spi, NO_SPI, exchange, True, False, 0)
                self._last_request = [in_clear(header, payloads)]
            else:
                self._last_request = self._sealed(exchange, False, self._next_own, payloads)
                self._next_own += 1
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
            self._last_response = self._sealed(header.exchange, True, header.message_id, payloads)
            self._next_of_peer += 1
            self.send(*self._last_response)

    def send(self, *datagrams: Message) -> None:
        for datagram in datagrams:
            self.path.send(datagram.wire)
            self.record(datagram, is_sent=True)

    def receive(self, header: Header, wire: bytes, path: Path) -> None:
        if header.is_from_initiator == self._is_initiator or header.initiator_spi != self._initiator_spi:
            return
        try:
            if self.keys is None:
                self._take_response(self.record(read_clear(wire)))
            elif header.exchange != Exchange.IKE_SA_INIT:
                self._take_protected(self.keys, wire, path)
        except IkeError as error:
            self.decide(
                discard(f"a datagram from {host_and_port(*path.remote)} is wrong: {error.reason}", error.clause)
            )

    def record(self, message: Message, is_sent: bool = False) -> Message:
        hop = Hop(*self._roles, "udp", self.path.local, self.path.remote)
        hop = hop if is_sent else hop.reversed()
        self._environment.tap.observe(
            MessageEntry(INTERFACE, message.header.name, self.caller, 0, 0, hop, _VIEW, message), message
        )
        return message

    def decide(self, decision: Decision) -> None:
        self._environment.decide(self._roles[0], INTERFACE, self.caller, decision)

    def _take_protected(self, keys: Keys, wire: bytes, path: Path) -> None:
        piece = unseal(keys, wire)
        header = piece.header
        is_new_request = not header.is_response and header.message_id == self._next_of_peer and not self.unanswered
        if is_new_request and not self._is_initiator:
            self.path = path  # the UE may have moved to port 4500, or its NAT may have moved it
        is_due = is_new_request or self._is_awaited(header)
        message = self._reassemblies[header.is_response].add(piece) if is_due else None
        self.record(replace(message or Message(header, (), wire), fragment=(piece.number, piece.total)))
        if message and is_new_request:
            self.unanswered = message
            self._arrival.set_result(message)
        elif message:
            self._take_response(message)
        elif not header.is_response and header.message_id == self._next_of_peer - 1 and piece.number == 1:
            self.send(*self._last_response)

    def _is_awaited(self, header: Header) -> bool:
        if not (self._awaited and header.is_response) or self._awaited[1].done():
            return False
        return (header.exchange, header.message_id) == (self._awaited[0].exchange, self._awaited[0].message_id)

    def _take_response(self, response: Message) -> None:
        if self._awaited and self._is_awaited(response.header):
            self._awaited[1].set_result(response)

    async def _send_until_answered(self, timeout: float) -> Message:
        header, left, interval = self._last_request[0].header, timeout, _FIRST_INTERVAL
        response: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        self._awaited = header, response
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
        who = f"the {self._roles[1]} at {host_and_port(*self.path.remote)}"
        raise Silent(f"{who} did not answer the {header.name} within {timeout:g} s", "RFC 7296 2.1", None)

    @property
    def last_request(self) -> Message:
        return self._last_request[-1]

    def _sealed(self, exchange: int, is_response: bool, number: int, payloads: Sequence[Payload]) -> list[Message]:
        assert self.keys is not None
        header = Header(*self.keys.spis, exchange, self._is_initiator, is_response, number)
        wires = seal(self.keys, header, payloads, self.largest)
        return [
            Message(header, tuple(payloads) if index == len(wires) else (), wire, fragment=(index, len(wires)))
            for index, wire in enumerate(wires, 1)
        ]

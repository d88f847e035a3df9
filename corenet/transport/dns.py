"""A DNS server's sockets, UDP and TCP (RFC 1035 4.2, RFC 7766)."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from corenet.journal import Address, Caller, Hop, MessageEntry, Trace
from corenet.journal.dns_view import DnsView
from corenet.policy.decision import Refused, discard
from corenet.protocols import dns
from corenet.protocols.dns import Message
from corenet.transport.environment import Environment
from corenet.transport.sockets import plain_address
from corenet.transport.udp import UdpSocket

_INTERFACE, _CLIENT, _SERVER = "DNS", "UE", "DNS"
_VIEW = DnsView()
_LARGEST_QUERY, _LARGEST_RESPONSE = 2048, 65535

Handler = Callable[[Message, Address, Trace], Message]  # also told where the query came to. Raises Refused


class DnsServer:
    def __init__(self, environment: Environment, udp: socket.socket, tcp: socket.socket, handler: Handler) -> None:
        self._environment, self._handler, self._tcp = environment, handler, tcp
        self._udp = UdpSocket(udp, self._on_datagram)
        self._listener: asyncio.Server | None = None
        self._connections: dict[asyncio.StreamWriter, asyncio.Task[object] | None] = {}
        self._is_down = False

    async def start(self) -> None:
        self._listener = await asyncio.start_server(self._on_connection, sock=self._tcp, limit=_LARGEST_QUERY)

    async def stop(self) -> None:
        self._udp.close()
        if self._listener:
            self._listener.close()
        self.set_down(True)
        await asyncio.gather(*filter(None, self._connections.values()), return_exceptions=True)

    def set_down(self, down: bool) -> None:
        self._is_down = down
        for writer in self._connections if down else ():
            writer.transport.abort()

    def _on_datagram(self, data: bytes, source: Address, destination: Address) -> None:
        hop = Hop(_CLIENT, _SERVER, "udp", source, destination)
        self._on_query(data[:_LARGEST_QUERY], hop, lambda wire: self._udp.send(wire, destination, source))

    async def _on_connection(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        limits, transport = self._environment.limits, writer.transport
        source, destination = (plain_address(writer.get_extra_info(name)) for name in ("peername", "sockname"))
        hop = Hop(_CLIENT, _SERVER, "tcp", source, destination)
        if len(self._connections) >= limits.connections_per_node:
            oldest = next(iter(self._connections))
            del self._connections[oldest]
            oldest.transport.abort()
        self._connections[writer] = asyncio.current_task()

        def send(wire: bytes) -> None:
            if not transport.is_closing():
                writer.write(len(wire).to_bytes(2) + wire)

        with suppress(OSError, EOFError):
            while not (self._is_down or transport.is_closing()):
                timer = self._environment.clock.call_later(limits.dns_idle_time, transport.abort)
                try:
                    await writer.drain()
                    if (size := int.from_bytes(await reader.readexactly(2))) > _LARGEST_QUERY:
                        break
                    self._on_query(await reader.readexactly(size), hop, send)
                    await asyncio.sleep(0)
                finally:
                    timer.cancel()
        self._connections.pop(writer, None)
        (transport.abort if transport.get_write_buffer_size() else transport.close)()

    def _on_query(self, data: bytes, hop: Hop, send: Callable[[bytes], None]) -> None:
        if self._is_down:
            return
        environment, query, caller = self._environment, dns.decode(data), Caller()
        trace = Trace(environment.tap, _SERVER, _INTERFACE, query.title, caller, None, False)

        def transmit(response: Message) -> bytes:
            send(wire := dns.encode(response))
            return wire

        def deliver(delivered: Message) -> None:
            if not delivered.is_request:
                trace.decide(discard("it is no DNS query", "RFC 1035 4.1.1"))
            elif not self._is_down:
                sized = replace(delivered, largest=_LARGEST_RESPONSE) if hop.transport == "tcp" else delivered
                response = self._answer(sized, hop.destination, trace)
                entry = MessageEntry(_INTERFACE, dns.RESPONSE, caller, 0, 0, hop.reversed(), _VIEW, response)
                environment.tap.depart(entry, response, transmit)

        environment.tap.arrive(
            MessageEntry(_INTERFACE, query.title, caller, 0, 0, hop, _VIEW, data), query, trace, deliver
        )

    def _answer(self, query: Message, destination: Address, trace: Trace) -> Message:
        try:
            if trace.objection:
                raise trace.objection
            return self._handler(query, destination, trace)
        except Refused as refusal:
            trace.decide(refusal.decision)
            return query.response(refusal.decision.code.code if refusal.decision.code else dns.Rcode.SERVFAIL)

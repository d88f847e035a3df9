"""The server's side of the EAP lock-step: identifiers, and the packets that open and close it (RFC 3748 4)."""

from collections.abc import Awaitable, Callable

from corenet.protocols.eap.packet import TYPE_IDENTITY, Code, EapError, Packet

_LONGEST_IDENTITY = 1020


class Dialogue:
    """One EAP conversation, from the server's side.

    `carry` takes a request to the peer, over whatever protocol, and returns its response.
    """

    def __init__(self, carry: Callable[[bytes], Awaitable[bytes]]) -> None:
        self._carry = carry
        self._identifier = 0

    @property
    def next_identifier(self) -> int:
        return (self._identifier + 1) % 256

    async def identity(self, first: bytes) -> bytes:
        """The identity in the first packet. An empty one is EAP-Start, which asks us to ask (RFC 4072 2.2)."""
        if first:
            response = self._receive(first)
        else:
            response = await self.ask(Packet(Code.REQUEST, self.next_identifier, TYPE_IDENTITY))
        if response.type != TYPE_IDENTITY:
            reason = "no EAP exchange is under way in this session, so an EAP-Response/Identity must open one"
            raise EapError(reason, "RFC 4072 2.2", notifiable=False)
        if len(response.data) > _LONGEST_IDENTITY:
            raise EapError(f"the identity is longer than {_LONGEST_IDENTITY} octets", "RFC 3748 5.1", notifiable=False)
        return response.data

    async def ask(self, request: Packet) -> Packet:
        response = self._receive(await self._carry(request.encode()))
        if response.identifier != request.identifier:
            reason = f"the EAP response has identifier {response.identifier}, but the request had {request.identifier}"
            raise EapError(reason, "RFC 4072 2.4", notifiable=False)
        return response

    def follow(self, data: bytes) -> None:
        """Takes the identifier from a packet, whatever else is in it, for the Success or Failure that answers it."""
        if len(data) > 1:
            self._identifier = data[1]

    def success(self) -> bytes:
        return Packet(Code.SUCCESS, self._identifier).encode()

    def failure(self) -> bytes:
        return Packet(Code.FAILURE, self._identifier).encode()

    def _receive(self, data: bytes) -> Packet:
        self.follow(data)
        packet = Packet.decode(data)
        if packet.code is not Code.RESPONSE:
            reason = f"an EAP {packet.code.name.title()} came where a Response was due"
            raise EapError(reason, "RFC 4072 2.4", notifiable=False)
        return packet

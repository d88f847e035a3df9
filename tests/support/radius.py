"""A RADIUS client whose packets pyrad makes and verifies."""

import asyncio
import io

import pytest

from corenet.access.ue.eap_peer import EapPeer
from tests.support.peers import RawGtp

_ATTRIBUTES = """
ATTRIBUTE User-Name 1 string
ATTRIBUTE NAS-Port 5 integer
ATTRIBUTE State 24 octets
ATTRIBUTE Class 25 octets
ATTRIBUTE Called-Station-Id 30 string
ATTRIBUTE Calling-Station-Id 31 string
ATTRIBUTE Proxy-State 33 octets
ATTRIBUTE Acct-Status-Type 40 integer
ATTRIBUTE NAS-Port-Type 61 integer
ATTRIBUTE EAP-Message 79 octets
ATTRIBUTE Message-Authenticator 80 octets
"""
ACCESS_POINT = {
    "NAS-Port-Type": 19,
    "Called-Station-Id": "02-00-00-00-00-AA:home",
    "Calling-Station-Id": "02-00-00-00-00-01",
}
ACCEPT, REJECT, CHALLENGE = 2, 3, 11


class RadiusClient:
    def __init__(self, address, secret=b"corenet"):
        self._pyrad = pytest.importorskip("pyrad.packet")
        self._options = {
            "secret": secret,
            "dict": pytest.importorskip("pyrad.dictionary").Dictionary(io.StringIO(_ATTRIBUTES)),
        }
        self.socket = RawGtp(address).socket

    def request(self, eap=None, attributes=None, piece=253, signed=True, accounting=False):
        packet = (self._pyrad.AcctPacket if accounting else self._pyrad.AuthPacket)(**self._options)
        for name, value in (attributes or {}).items():
            if isinstance(value, bytes):
                packet[packet.dict[name].code] = [value]
            else:
                packet[name] = value
        if eap is not None:
            packet[79] = [eap[at : at + piece] for at in range(0, len(eap) or 1, piece)]
        if signed and not accounting:
            packet.add_message_authenticator()
        return packet

    async def exchange(self, packet):
        self.socket.send(packet.RequestPacket())
        wire = await asyncio.wait_for(asyncio.get_running_loop().sock_recv(self.socket, 4096), 10)
        response = self._pyrad.Packet(packet=wire, **self._options)
        assert packet.VerifyReply(response, wire)
        assert response.code == 5 or response.verify_message_authenticator(original_authenticator=packet.authenticator)
        return response

    async def authenticate(self, device, attributes=ACCESS_POINT, emergency=False, piece=253):
        peer = EapPeer(device, emergency)
        response = await self.exchange(self.request(peer.identity_response(), attributes, piece))
        while response.code == CHALLENGE:
            payload = peer.respond(b"".join(response[79]))
            response = await self.exchange(self.request(payload, attributes | {"State": response[24][0]}, piece))
        return response

    async def account(self, kind, attributes):
        return await self.exchange(self.request(None, {"Acct-Status-Type": kind, **attributes}, accounting=True))

"""A gateway's end of GTP-U. It frames by hand, so that the core's codec does not check itself."""

import asyncio
import ipaddress
import os
import socket
import struct
from contextlib import suppress

import pytest

from corenet.nodes.pgw.connections import Bearer
from corenet.protocols.gtp.tft import Flow, PacketFilter
from corenet.protocols.gtp.values import Fteid, Paa, pack_address
from corenet.protocols.ip import icmp
from corenet.protocols.ip import packet as ip
from corenet.protocols.qos import Qos
from tests.support.lab import ue
from tests.support.peers import bearer

PEER_TEID = 0x2222
_ECHO_REQUEST, _ECHO_RESPONSE = bytes.fromhex("3201000400000000fffe0000"), bytes.fromhex("3202000600000000fffe00000e00")


def g_pdu(teid, packet):
    return struct.pack("!BBHI", 0x30, 255, len(packet), teid) + packet


def error_indication(teid, address):
    packed = pack_address(address)
    body = struct.pack("!4xBIBH", 16, teid, 133, len(packed)) + packed
    return struct.pack("!BBHI", 0x32, 26, len(body), 0) + body


def ping(source, destination, data=b"odd"):
    return icmp.echo_request(pack_address(source), pack_address(destination), data).wire


def udp(source, destination, ports=(40000, 7), data=b"odd"):
    return ip.build_udp(pack_address(source), pack_address(destination), ports, data).wire


def solicitation(source, destination="ff02::2", target=None, hop_limit=255):
    message = bytes([135 if target else 133]) + bytes(7) + (pack_address(target) if target else b"")
    return ip.build(pack_address(source), pack_address(destination), ip.ICMPV6, message, hop_limit).wire


def capture_of(datagrams):
    """A pcap file in which each is a UDP datagram to port 2152."""
    frames = [udp("127.0.0.1", "127.0.0.2", (2152, 2152), datagram) for datagram in datagrams]
    records = (struct.pack("<8xII", len(frame), len(frame)) + frame for frame in frames)
    return struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 101) + b"".join(records)


def discards(lab):
    return [item for item in lab.journal(kind="decision") if item["outcome"] == "discard"]


async def downlink(lab, connection, **parameters):
    action = lab.network.sessions.actions["downlink"]
    return await action.run(connection, action.parameters.model_validate(parameters))


class TunnelEnd:
    """By default at port 2152 of a loopback address that it has to itself."""

    def __init__(self, lab, address=None, pgw_host=None):
        self.lab, self.connections = lab, lab.network.pgw.procedures.connections
        host, port = lab.network.addresses["pgw-u"]
        self.pgw = pgw_host or host, port
        self.socket = socket.socket(socket.AF_INET6 if ":" in self.pgw[0] else socket.AF_INET, socket.SOCK_DGRAM)
        lab._stack.callback(self.socket.close)
        self.socket.setblocking(False)
        self.socket.bind(address) if address else self._bind_well_known_port()
        self.host = self.socket.getsockname()[0]

    def _bind_well_known_port(self):
        first = ipaddress.ip_address("127.64.0.0") + os.getpid() % 65536 * 16
        for offset in range(1, 15):
            with suppress(OSError):
                return self.socket.bind((str(first + offset), 2152))
        return pytest.skip("UDP port 2152 is not free on any loopback address")

    async def attach(self, emergency=False, paa=None, host=None):
        call = await self.lab.epdg.authenticate(ue(), None if emergency else "ims", emergency)
        ies = bearer({"EBI": 5 + emergency, "S2b-U ePDG F-TEID": Fteid.at(31, PEER_TEID, host or self.host)})
        await self.lab.epdg.connect(call, paa or Paa("0.0.0.0", "::"), ies)
        return self.connections.all()[-1]

    def add_bearer(self, connection, ebi, *filters):
        """A filter is a precedence, a flow description and a direction."""
        parsed = tuple(PacketFilter(precedence, Flow.parse(*flow)) for precedence, *flow in filters)
        peer = Fteid.at(31, PEER_TEID + ebi, self.host)
        added = Bearer(ebi, Qos(1, 9), peer, self.connections.new_teid(), parsed)
        self.connections.add_bearer(connection, added)
        return added

    def send(self, datagram):
        self.socket.sendto(datagram, self.pgw)

    async def receive(self):
        return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(self.socket, 65535), 10)

    async def packet(self, teid=PEER_TEID):
        datagram = await self.receive()
        assert datagram == g_pdu(teid, datagram[8:])
        return ip.decode(datagram[8:])

    async def answers(self, *datagrams):
        """All that comes back. An Echo marks the end, so nothing is waited for."""
        for datagram in (*datagrams, _ECHO_REQUEST):
            self.send(datagram)
        answers = []
        while (answer := await self.receive()) != _ECHO_RESPONSE:
            answers.append(answer)
        return answers

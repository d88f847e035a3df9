"""Peers with no behaviour of their own: they send what the test gives them."""

import asyncio
import itertools
import socket

from corenet.protocols.diameter import codec
from corenet.protocols.diameter.dictionary import standard_dictionary
from corenet.protocols.diameter.message import PROXIABLE, REQUEST, Message
from corenet.protocols.gtp import codec as gtp_codec
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.values import Fteid, Paa
from corenet.protocols.qos import Ambr, Qos
from corenet.transport.diameter.answers import standard_avps

DICTIONARY = standard_dictionary()
_numbers = itertools.count(1)


def decode(wire):
    return codec.decode(wire, DICTIONARY)


def encode(message):
    return codec.encode(message, DICTIONARY)


class RawDiameter:
    def __init__(self, reader, writer, host):
        self.reader, self.writer = reader, writer
        self.origin = {"Origin-Host": host, "Origin-Realm": "example.net"}

    def request(self, application_name, name, avps=None, flags=REQUEST | PROXIABLE):
        application, number = DICTIONARY.applications[application_name], next(_numbers)
        command = application.requests[name]
        values = standard_avps(command.request, application.id, self.origin)
        if application.id:
            values |= {
                "Session-Id": f"{self.origin['Origin-Host']};{number}",
                "Destination-Realm": "epc.mnc001.mcc001.3gppnetwork.org",
            }
        flags &= 0xFF if application.id else ~PROXIABLE
        return Message(application.id, command.code, flags, values | (avps or {}), number, number)

    def cer(self, application, avps=None):
        own = {"Host-IP-Address": "127.0.0.1", "Vendor-Id": 0, "Product-Name": "raw"}
        offer = {"Auth-Application-Id": DICTIONARY.applications[application].id}
        return self.request("base", "CER", own | offer | (avps or {}))

    def send(self, message):
        self.writer.write(message if isinstance(message, bytes) else encode(message))

    async def receive(self):
        async with asyncio.timeout(10):
            header = await self.reader.readexactly(4)
            return decode(header + await self.reader.readexactly(int.from_bytes(header[1:]) - 4))

    async def exchange(self, message):
        self.send(message)
        return await self.receive()

    async def ask(self, application, name, avps=None):
        return await self.exchange(self.request(application, name, avps))

    async def is_closed(self):
        """Waits for the core to close the connection; false if it sends more first."""
        try:
            return await asyncio.wait_for(self.reader.read(1), 10) == b""
        except ConnectionError:
            return True


class RawGtp:
    def __init__(self, pgw):
        self.socket = socket.socket(socket.AF_INET6 if ":" in pgw[0] else socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setblocking(False)
        self.socket.connect(pgw)

    def request(self, name, ies, teid=0):
        message = GtpMessage.new(name, ies, teid)
        message.sequence = next(_numbers)
        return message

    def send(self, message):
        self.socket.send(message if isinstance(message, bytes) else gtp_codec.encode(message))

    async def receive(self):
        receiving = asyncio.get_running_loop().sock_recv(self.socket, 65535)
        return gtp_codec.decode(await asyncio.wait_for(receiving, 10))

    async def exchange(self, message):
        self.send(message)
        return await self.receive()

    async def ask(self, name, ies, teid=0):
        return await self.exchange(self.request(name, ies, teid))

    async def create(self, ies=None):
        return await self.ask("Create Session Request", create_session_ies(ies))


def bearer(members=None):
    usual = {"EBI": 5, "S2b-U ePDG F-TEID": Fteid(31, 0x2222, "127.0.0.1"), "Bearer QoS": Qos(5, 9)}
    return {"Bearer Context": usual | (members or {})}


def create_session_ies(ies=None):
    usual = {
        "IMSI": "001010000000001",
        "RAT Type": 3,
        "Sender F-TEID": Fteid(30, 0x1111, "127.0.0.1"),
        "APN": "ims",
        "Selection Mode": 0,
        "PAA": Paa("0.0.0.0"),
        "AMBR": Ambr(10_000_000, 10_000_000),
    }
    return usual | bearer() | (ies or {})

"""Runs inside user-mode Linux: calls over SCTP, with every SCTP packet printed in hex for the host to judge."""

import asyncio
import fcntl
import json
import socket
import struct

from corenet import Core
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.ue import Ue, Usim
from corenet.cli.common import run
from corenet.transport import sctp

_SET_FLAGS, _UP = 0x8914, 1


class Collector(asyncio.Protocol):
    def __init__(self):
        self.data, self.events, self.lost = b"", [], asyncio.Event()

    def data_received(self, data):
        self.data += data

    def pause_writing(self):
        self.events.append("pause")

    def connection_lost(self, error):
        self.lost.set()


async def calls():
    async with Core(nodes="hss") as hss:
        swx = {"swx": hss.endpoints["hss"]["also"]}
        async with Core(nodes="aaa,eir,pgw,pcrf", connect=swx) as core:
            endpoints = core.endpoints
            async with Epdg(endpoints | {"aaa": endpoints["aaa"] | {"transport": "sctp"}}) as epdg:
                attaches = [epdg.attach(Ue(Usim(f"00101000000000{digit}"))) for digit in "123"]
                made = await asyncio.gather(*attaches, epdg.attach(Ue(None), emergency=True))
                peers = [peer["transport"] for peer in core._network.peers() if peer["protocol"] == "diameter"]
    return {"connected": [call.is_connected and call.keys_match for call in made], "peers": peers}


async def scheduler():
    """More than the kernel buffers, and then a close."""
    with sctp.new_socket(socket.AF_INET) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        sender, receiver = Collector(), Collector()
        sending = sctp.SctpTransport(_connected_to(listener), sender)
        messages = [bytes([number]) * 20_000 for number in range(100)]
        for message in messages:
            sending.write(message)
        sending.close()
        sctp.SctpTransport(listener.accept()[0], receiver)
        await receiver.lost.wait()
    return {"backlog": [sender.events, receiver.data == b"".join(messages)]}


def _connected_to(listener):
    connected = sctp.new_socket(socket.AF_INET)
    connected.connect(listener.getsockname())
    return connected


def drain(capture):
    try:
        while True:
            yield capture.recv(65535, socket.MSG_DONTWAIT).hex()
    except BlockingIOError:
        return


if __name__ == "__main__":
    with socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_SCTP) as capture:
        fcntl.ioctl(capture, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
        report = run(calls()) | {"packets": list(drain(capture))}
    print("REPORT", json.dumps(report | run(scheduler())), flush=True)

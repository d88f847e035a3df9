"""An input is a list of steps: messages to the core, actions of a tester, and time that passes."""

import asyncio
import hashlib
import hmac
from contextlib import suppress
from enum import IntEnum

from corenet.control import actions
from corenet.control.problems import HttpProblem
from corenet.nodes.session_directory import Inapplicable
from corenet.profile import load_profile
from corenet.protocols import radius
from corenet.protocols.diameter.codec import HEADER_SIZE
from corenet.protocols.gtp import codec as gtp_codec
from corenet.transport.diameter.channel import Channel
from corenet.transport.diameter.links import StreamLink
from tests.hostile.rig import GATEWAY, PROFILE, until_idle
from tests.support.peers import RawDiameter, decode, encode

ACTIONS = sorted(name for names in actions.ACTIONS_BY_NODE.values() for name in names)
_PARAMETERS = {"change-qos": {"arp": 7}, "update-bearer": {"arp": 4}, "create-bearer": {"qci": 1}}
_CONGESTED = {node: {"shed": 50} for node in ("aaa", "hss", "pcrf", "pgw")}
PROFILES = [
    load_profile(PROFILE | sections)
    for sections in (
        {"findings": {"strict": True}, "eap": {"always_ask_identity": True}},
        {"congestion": _CONGESTED},
        {"pgw": PROFILE["pgw"] | {"authorize": False, "ebi_per_apn": True, "reply_to_source_port": True}},
        {"emergency": {"case": "a"}, "aaa": {"session_timeout": 3}},
    )
]
_MOST_STEPS, _SECRET = 40, b"corenet"


class Step(IntEnum):
    TO_AAA, TO_HSS, TO_EIR, TO_PCRF = range(4)  # octets on a connection that a peer has opened
    ANSWER = 4  # in place of the one that a node would next get from another for that command
    TO_CLIENT = 5  # a request to a node, from the server that it has dialled
    GTP_C, GTP_U, RADIUS, ACTION, WAIT, SWITCH = range(6, 12)


def pack(steps):
    return b"".join(bytes([kind]) + len(data[:65535]).to_bytes(2) + data[:65535] for kind, data in steps)


def unpack(data):
    steps = []
    while len(data) >= 3 and len(steps) < _MOST_STEPS:
        end = 3 + int.from_bytes(data[1:3])
        steps.append((Step(data[0] % len(Step)), data[3:end]))
        data = data[end:]
    return steps


class _Connection(asyncio.Transport):
    def __init__(self, node, environment):
        super().__init__({"sockname": node.address, "peername": ("127.0.0.1", 1)})
        self.link, self.requests, self._is_closing = StreamLink(node._accept(), environment, "tcp"), [], False
        self.link.connection_made(self)
        relay = RawDiameter(None, None, "relay.example.net").cer("SWm", {"Auth-Application-Id": 0xFFFFFFFF})
        self.link.data_received(encode(relay))

    def write(self, data):
        while data:
            size = int.from_bytes(data[1:4])
            message, data = decode(data[:size]), data[size:]
            self.requests += [message] * message.is_request
            assert not (message.succeeded and message.defects), message.defects

    def close(self):
        if not self._is_closing:
            self._is_closing = True
            asyncio.get_running_loop().call_soon(self.link.connection_lost, None)

    abort = close

    def is_closing(self):
        return self._is_closing

    def get_write_buffer_size(self):
        return 0

    def pause_reading(self):
        pass

    resume_reading = pause_reading


class Player:
    """It mends what only chance would get right: a signature, and the number by which an answer is matched."""

    def __init__(self, rig):
        self._rig, self._network, self._answers = rig, rig.network, {}
        rig.replace(Channel, "request", self._request)

    def play(self, data):
        self._rig.run(self._play(unpack(data)))

    def act(self, name):
        """On the newest session. Returns the task."""

        async def perform():
            action, sessions = actions._actions_of(network)[name], list(network.sessions.after())
            with suppress(HttpProblem, Inapplicable):
                parameters = action.parameters(**_PARAMETERS.get(name, {}))
                for session in sessions[-1:]:
                    await actions._perform(network, action, actions._target(network, session, action), parameters)

        network = self._network
        return network.environment.tasks.start(perform())

    async def _play(self, steps):
        self._connections = {}
        try:
            for kind, data in steps:
                await self._take(kind, data)
                await until_idle()
        finally:
            self._answers.clear()
            for connection in self._connections.values():
                connection.close()
        await self._rig.clock.advance(100)
        for data, source, _ in self._rig.sent:
            if source == self._network.addresses["pgw"]:
                assert not gtp_codec.decode(data).defects, gtp_codec.decode(data).defects
        # These last by design: a connection on LTE, a RADIUS session, and what one node was misled about by another.
        is_on_lte = any(session.interface == "S5" for session in self._network.sessions.after())
        if not (is_on_lte or {kind for kind, _ in steps} & {Step.TO_HSS, Step.ANSWER, Step.TO_CLIENT, Step.RADIUS}):
            assert not (left := self._rig.lab.left()), left

    async def _take(self, kind, data):
        addresses = self._network.addresses
        if kind <= Step.TO_PCRF:
            self._to_node(("aaa", "hss", "eir", "pcrf")[kind], data)
        elif kind in (Step.ANSWER, Step.TO_CLIENT) and len(data) >= HEADER_SIZE:
            self._between_nodes(kind, data)
        elif kind == Step.GTP_C:
            self._rig.deliver(self._in_reply(data), addresses["pgw"])
        elif kind == Step.GTP_U:
            self._rig.deliver(data, addresses["pgw-u"])
        elif kind == Step.RADIUS:
            self._rig.deliver(_signed(data), addresses["radius-acct" if data[:1] == b"\4" else "radius"])
        elif kind == Step.ACTION and data:
            self.act(ACTIONS[data[0] % len(ACTIONS)])
        elif kind == Step.SWITCH and data:
            self._network.store.switch_now(PROFILES[data[0] % len(PROFILES)])
        elif kind == Step.WAIT and data:
            await self._rig.clock.advance(data[0] / 4)

    def _to_node(self, name, data):
        if name not in self._connections or self._connections[name].is_closing():
            self._connections[name] = _Connection(self._network.diameter[name], self._network.environment)
        connection = self._connections[name]
        if len(data) >= HEADER_SIZE and not data[4] & 0x80 and connection.requests:
            data = data[:12] + connection.requests.pop(0).wire[12:20] + data[20:]
        connection.link.data_received(data)

    def _between_nodes(self, kind, data):
        message = decode(data)
        if kind == Step.ANSWER and not message.is_request:
            self._answers[message.application_id, message.command_code] = message
        for node in self._network.diameter.values() if kind == Step.TO_CLIENT else ():
            for dialler in node.diallers.values():
                if dialler.is_usable and message.application_id in dialler.peer.applications:
                    dialler.peer.receive(message)

    def _request(self, original, channel, request, *rest):
        answer = self._answers.pop((request.application_id, request.command_code), None)
        if answer is None:
            return original(channel, request, *rest)
        future = asyncio.get_running_loop().create_future()
        future.set_result(answer)
        return future

    def _in_reply(self, data):
        waiting = [
            pending.request for (host, _), pending in self._network.pgw.gtp._pending.items() if host == GATEWAY[0]
        ]
        if len(data) < 12 or not waiting or data[1] != waiting[0].type.number + 1:
            return data
        place = 8 if data[0] & 8 else 4
        return data[:place] + waiting[0].sequence.to_bytes(3) + data[place + 3 :]


def _signed(data):
    if radius.decode(data).defect or int.from_bytes(data[2:4]) != len(data):
        return data
    if data[0] == 4:
        return data[:4] + hashlib.md5(data[:4] + bytes(16) + data[20:] + _SECRET).digest() + data[20:]
    if not (place := radius._signature_offset(data)):
        return data
    return (
        data[:place] + hmac.digest(_SECRET, data[:place] + bytes(16) + data[place + 16 :], "md5") + data[place + 16 :]
    )

"""A core on a fake clock whose datagrams never leave the process, whatever address a damaged message names."""

import asyncio
import json
import logging
from contextlib import AsyncExitStack, ExitStack
from unittest.mock import patch

from corenet.journal.capture import capture_of
from corenet.protocols.eap.aka import AkaPacket, At
from corenet.transport.environment import Environment
from corenet.transport.udp import UdpSocket
from tests.support.clock import FakeClock
from tests.support.lab import Lab, profile

GATEWAY = ("127.0.0.1", 2123)
PROFILE = profile(pgw={"echo_seconds": 20, "t3_seconds": 1, "n3": 2})
_LIMITS = {"watchdog_interval": 1e9, "stale_session_time": 20}


async def until_idle():
    loop, idle = asyncio.get_running_loop(), 0
    while idle < 2:
        await asyncio.sleep(0)
        idle = 0 if loop._ready else idle + 1


class _Errors(logging.Handler):
    def __init__(self):
        super().__init__(logging.ERROR)
        self.texts = []

    def emit(self, record):
        self.texts.append(self.format(record))


class Rig:
    """It has an event loop of its own. `run` raises what a peer must never cause."""

    def __enter__(self):
        self._stack, self._labs, self._errors = ExitStack(), AsyncExitStack(), _Errors()
        self.sockets, self.sent, self._randoms = {}, [], []
        self.clock = FakeClock(until_idle)
        self.clock.wall = lambda: 1_800_000_000
        self.replace(UdpSocket, "__init__", self._open_udp)
        self.replace(UdpSocket, "send", self._send_udp)
        self.replace(Environment, "new_random", self._new_random)
        # A change must be able to get past AT_MAC.
        self.replace(AkaPacket, "has_valid_mac", lambda _, packet, *keys: packet.require(At.MAC) != bytes(16))
        for name in ("corenet", "asyncio"):
            logging.getLogger(name).addHandler(self._errors)
            self._stack.callback(logging.getLogger(name).removeHandler, self._errors)
        self._runner = self._stack.enter_context(asyncio.Runner())
        self._stack.callback(lambda: self._runner.run(self._labs.aclose()))
        self.lab = self._runner.run(Lab.start(self._labs, PROFILE, self.clock, _LIMITS, seed=1, has_epdg=False))
        self.network = self.lab.network
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def replace(self, owner, name, replacement):
        """It is given the original first."""
        original = getattr(owner, name)
        self._stack.enter_context(patch.object(owner, name, lambda *a, **k: replacement(original, *a, **k)))

    def keep(self, manager):
        return self._runner.run(self._labs.enter_async_context(manager))

    def run(self, work):
        """From the same state each time, so that a recorded call can be played again."""
        self._errors.texts.clear()
        result = self._runner.get_loop().run_until_complete(self._run(work))
        assert not self._errors.texts, self._errors.texts[0]
        return result

    def deliver(self, data, destination, source=GATEWAY):
        if udp := self.sockets.get(destination):
            udp._receive(data, source, destination)

    @staticmethod
    def show(journal):
        """As the API, the terminal and a capture would."""
        entries = list(journal.after())
        json.dumps([entry.to_json() for entry in entries], allow_nan=False)
        capture_of(entries)

    async def _run(self, work):
        network = self.network
        await network.reset()
        for random in self._randoms:
            random.seed(1)
        network.store._backend._seqs.clear()
        network.pgw.procedures.connections._last_teid = 0
        for node in network.diameter.values():
            node._session_numbers = iter(range(1 << 32))
        self.sent.clear()
        result = await work
        self.show(network.journal)
        return result

    def _open_udp(self, original, udp, *arguments):
        original(udp, *arguments)
        self.sockets = {address: other for address, other in self.sockets.items() if other._socket.fileno() >= 0}
        self.sockets[udp.address] = udp

    def _send_udp(self, original, udp, data, source, destination):
        self.sent.append((data, udp.address, destination))
        asyncio.get_running_loop().call_soon(self.deliver, data, destination, udp.address)

    def _new_random(self, original, environment, purpose):
        random = original(environment, purpose)
        self._randoms += [random] * (environment.seed == 1)
        return random

"""The UE and the reference ePDG with each other, one of whose messages is replaced before it is encrypted."""

import asyncio
from contextlib import suppress
from dataclasses import replace

from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swu import SwuEpdg
from corenet.access.journalled import JournalledEnvironment
from corenet.access.ue.initiator import IkeSettings, PdnRequest
from corenet.access.ue.tunnel import Tunnel
from corenet.protocols.ikev2 import message, protection
from corenet.protocols.ikev2.numbers import IkeError
from corenet.protocols.ikev2.suites import Algorithms
from corenet.protocols.ikev2.swu import CallNumbers
from tests.hostile.damage import IKE_PAYLOADS, elements_in
from tests.hostile.rig import until_idle
from tests.support.lab import ORDINARY, UNKNOWN, ue

_CALLERS = [
    (ORDINARY, PdnRequest("internet")),
    (UNKNOWN, PdnRequest(emergency=True)),
    (None, PdnRequest(emergency=True)),
]
_NUMBERS = CallNumbers("001", (("112", 1),))
_WHOLE_DATAGRAM = 0x80


class Ikev2:
    """An input is the caller, the number of the message, and its payloads; or damage to a whole datagram."""

    def __init__(self, rig):
        self._rig, self._number, self._payloads = rig, None, b""
        usual = EpdgSettings.of(rig.network.store.profile, ())
        settings = replace(usual, largest_datagram=576, emergency_numbers=_NUMBERS)
        self._epdg = rig.keep(SwuEpdg(rig.lab.core.endpoints, settings, [("127.0.0.1", 0)], clock=rig.clock))
        for module in (message, protection):
            rig.replace(module, "encode_chain", self._encode)
        self.seeds = []
        for caller in range(len(_CALLERS)):
            self.take(bytes([caller, 127]))
            assert self._numbers == (_NUMBERS if _CALLERS[caller][0] == ORDINARY else None)
            self.seeds += [bytes([caller, number]) + chain for number, chain in enumerate(self._chains)]
        datagrams = [data for data, *ends in rig.sent if self._epdg.addresses[0] in ends]
        self.seeds += [bytes([0, _WHOLE_DATAGRAM | number]) + data for number, data in enumerate(datagrams)]
        self.donors = {IKE_PAYLOADS: [one for seed in self.seeds for one in elements_in(IKE_PAYLOADS, seed[2:])]}

    def damaged(self, data, damage):
        data = data.ljust(2, b"\0")
        return data[:2] + (damage.octets if data[1] & _WHOLE_DATAGRAM else damage.ike_payloads)(data[2:])

    def take(self, data):
        data = data.ljust(2, b"\0")
        self._chains, self._number, self._payloads = [], data[1], data[2:]
        self._rig.run(self._call(*_CALLERS[data[0] % len(_CALLERS)]))

    async def _call(self, imsi, pdn):
        rig, environment = self._rig, JournalledEnvironment(self._rig.clock)
        settings = IkeSettings(replace(Algorithms(), groups=(31, 19)), timeout=2, largest_datagram=576, mobike=True)
        self._tunnel = tunnel = Tunnel(environment, ue(imsi), self._epdg.addresses[0], pdn, settings)

        async def open_and_close():
            await tunnel.open()
            self._numbers = tunnel.emergency_numbers
            with suppress(IkeError):
                for rekey in (tunnel.rekeying.rekey_child, tunnel.rekeying.rekey_ike) * (
                    tunnel.is_up and imsi == ORDINARY
                ):
                    await rekey()
            await tunnel.is_alive()
            await tunnel.close()

        call = asyncio.create_task(open_and_close())
        await rig.clock.advance(200)
        assert call.done(), "the UE is stuck"
        await call
        await until_idle()
        rig.show(environment.journal)
        assert not (left := rig.lab.left() or self._epdg.ike_sas or self._epdg.by_spi or len(environment.tasks)), left

    def _encode(self, original, payloads):
        own = b"".join(IKE_PAYLOADS.join(bytes([one.TYPE, 0, 0, 0]), one.encode()) for one in payloads)
        self._chains.append(own)
        if self._number == _WHOLE_DATAGRAM | len(self._chains) - 1:
            self._inject()
        if self._number != len(self._chains) - 1:
            return original(payloads)
        if not (found := IKE_PAYLOADS.split(self._payloads)):
            return self._payloads[0] if self._payloads else 0, self._payloads[1:]
        following = [head[:1] for head, _ in found[1:]] + [b"\0"]
        pairs = zip(following, found, strict=True)
        return found[0][0][0], b"".join(IKE_PAYLOADS.join(kind + head[1:], body) for kind, (head, body) in pairs)[
            :60000
        ]

    def _inject(self):
        """To both sides, with the SPIs of their SA."""
        exchanges, wire = self._tunnel.exchanges, self._payloads[4:]
        spis = b"".join(exchanges.keys.spis) if exchanges.keys else exchanges._initiator_spi + wire[8:16]
        wire = (spis + wire[16:24] + len(wire).to_bytes(4) + wire[28:])[: len(wire)]
        ends = exchanges.path.local, exchanges.path.remote
        for data in (self._payloads, bytes(4) + wire):
            for source, destination in (ends, ends[::-1]):
                asyncio.get_running_loop().call_soon(self._rig.deliver, data, destination, source)

"""Reference ePDGs with SWu on loopback addresses, and UEs in front of them."""

import dataclasses
import os

from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swu import SwuEpdg
from corenet.access.journalled import JournalledEnvironment
from corenet.access.ue.initiator import IkeSettings, PdnRequest
from corenet.access.ue.phone import Phone, PhoneSettings
from corenet.access.ue.tunnel import Tunnel
from corenet.protocols.ikev2.suites import Algorithms
from tests.support.lab import ue

QUICK = Algorithms(groups=(31,))
GATEWAY = bytes([10, 16, 0, 1])


async def pings(tunnel):
    return await tunnel.host.ping(GATEWAY, os.urandom(8), 10)


class Swu:
    """Every ePDG has the port of the first, as a UE expects."""

    def __init__(self, lab, stack):
        self._lab, self._stack, self.port = lab, stack, 0
        self.environment, self._tunnels, self._phones = JournalledEnvironment(), [], []
        stack.push_async_callback(self._stop)

    async def epdg(self, host="127.0.0.1", without=(), clock=None, **settings):
        settings = dataclasses.replace(EpdgSettings.of(self._lab.network.store.profile, without), **settings)
        epdg = SwuEpdg(self._lab.core.endpoints, settings, [(host, self.port)], clock=clock)
        await self._stack.enter_async_context(epdg)
        self.port = epdg.addresses[0][1]
        return epdg

    async def tunnel(self, address, device=None, pdn=None, name=None, **settings):
        tunnel = Tunnel(self.environment, device or ue(), address, pdn or PdnRequest(), IkeSettings(**settings))
        self._tunnels.append(tunnel)
        await tunnel.open(name)
        return tunnel

    async def pair(self, ue=None, epdg=None):
        """An ePDG, a UE's tunnel to it with ESP in UDP, and the ePDG's end of that. Each takes its settings."""
        gateway = await self.epdg(**epdg or {})
        tunnel = await self.tunnel(gateway.addresses[0], **{"algorithms": QUICK, "claims_nat": True} | (ue or {}))
        [ike_sa] = gateway.ike_sas.values()
        return gateway, tunnel, ike_sa

    def phone(self, device=None, where=None, timeout=5, **settings):
        dns, ike = self._lab.network.addresses["dns"], IkeSettings(timeout=timeout)
        self._phones.append(
            Phone(self.environment, device or ue(), PhoneSettings(dns, self.port, ike=ike, **settings), where)
        )
        return self._phones[-1]

    def summaries(self, message=None):
        items = (entry.to_json() for entry in self.environment.journal.after())
        return [item["summary"] for item in items if message in (None, item["message"])]

    async def _stop(self):
        for tunnel in self._tunnels + [tunnel for phone in self._phones for tunnel in phone.attempts]:
            tunnel.abandon()
        await self.environment.tasks.cancel()

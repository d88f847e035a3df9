"""Callers of every kind, through gateways that come and go, while a tester meddles."""

import asyncio
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import count

from corenet import ApiError
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.twan.sta_s2a import Twan
from corenet.access.ue import Ue, Usim
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.identity import AkaMethod
from tests.support.lab import BARRED, NO_WLAN, ORDINARY, UNKNOWN

_GATEWAYS, _CALLERS_AT_EACH = 4, 24
# A slow machine is overloaded, and its gateways then refuse calls at once. Without a pause those would use up the run.
_PAUSE_AFTER_REFUSAL = 1  # seconds
_PGW = {"echo_seconds": 2, "t3_seconds": 0.5, "n3": 2}
_CONGESTED = {node: {"shed": 10} for node in ("aaa", "hss", "pcrf", "pgw")}
_PROFILES = [
    *[{"extends": "default"}] * 4,
    *({"extends": name} for name in ("case-a", "case-b", "case-c", "no-emergency", "strict-imei")),
    {"extends": "default", "congestion": _CONGESTED | {"validity_seconds": 2}},
    {"extends": "default", "apns": {"ims": {"ipv4_pool": "10.200.0.0/22"}}, "aaa": {"session_timeout": 1}},
]
_ACTIONS = "release abort reauthorize reauthenticate deregister push-profile create-bearer call restore-pcscf"
_DIAMETER = ["SWm DER", "SWm STR", "STa DER", "SWx MAR", "SWx SAR", "S13 ECR", "S6b AAR", "S6b STR", "Gx CCR"]
_DIAMETER += ["SWm DEA", "SWm ASR", "SWx SAA", "S6b AAA", "S6b STA", "S6b ASR", "Gx CCA", "Gx RAR"]
_GTP = [
    f"{name} {verb} Session {way}"
    for name in ("S2a", "S2b")
    for verb in ("Create", "Delete")
    for way in ("Request", "Response")
]


class Traffic:
    def __init__(self, api, endpoints, random, subscribers):
        self._api, self._endpoints, self._random, self._subscribers = api, endpoints, random, subscribers
        self._numbers, self._sqns, self._left = count(1), {}, 0
        self.tally = Counter()

    def warm_up(self):
        """The stand-in P-CSCF connects at its first call, and then stays."""
        path = f"/v1/sessions/{self._api.call('POST', '/v1/sessions', {'imsi': ORDINARY})['id']}/actions"
        for action in ("call", "release"):
            self._api.call("POST", path, {"action": action})

    async def run(self, attaches):
        self._left = attaches
        await self._switch()
        meddling = asyncio.create_task(self._meddle())
        await asyncio.gather(*(self._gateways(number) for number in range(_GATEWAYS)))
        await meddling
        await self._http("DELETE", "/v1/faults")

    async def _gateways(self, number):
        """One after the other, each with a name of its own."""
        while self._left > 0:
            gateway = (Epdg if number else Twan)(self._endpoints, realm=f"gateway{next(self._numbers)}.example.net")
            gateway.environment.limits = replace(
                gateway.environment.limits, answer_timeout=1, gtp_retransmit_interval=0.3
            )
            try:
                await gateway.__aenter__()
            except ConnectionError:
                await asyncio.sleep(0.1)
                continue
            try:
                calls = iter(range(self._random.randrange(100, 1500)))
                await self._until_dropped(
                    gateway, [asyncio.create_task(self._call(gateway, calls)) for _ in range(_CALLERS_AT_EACH)]
                )
            finally:
                await gateway.__aexit__()

    async def _until_dropped(self, gateway, callers):
        """In the middle of the other callers' exchanges."""
        done, running = await asyncio.wait(callers, return_when=asyncio.FIRST_COMPLETED)
        for peer in list(gateway.diameter.peers):
            peer.channel.link._transport.abort()
        self.tally["connections dropped"] += 1
        for caller in running:
            caller.cancel()
        await asyncio.gather(*running, return_exceptions=True)
        await asyncio.gather(*done)

    async def _call(self, gateway, calls):
        random = self._random
        for _ in calls:
            if self._left <= 0 or not gateway.diameter.diallers[gateway.application].is_usable:
                return
            self._left -= 1
            self.tally["attaches"] += 1
            fate, (device, emergency) = random.random(), self._caller(isinstance(gateway, Twan))
            if fate < 0.03:
                peer = EapPeer(device, emergency)
                await gateway.ask_aaa("DER", {"Auth-Request-Type": 3, "EAP-Payload": peer.identity_response()})
                self.tally["authentications abandoned"] += 1
                continue
            call = await gateway.attach(device, random.choice(("ims", "internet")), emergency)
            self._sqns[device.imsi] = device.usim.sqn if device.usim else 0
            self.tally["connected" if call.is_connected else "refused"] += 1
            if not call.is_connected:
                await asyncio.sleep(_PAUSE_AFTER_REFUSAL)
            if fate < 0.06:
                self.tally["sessions abandoned"] += call.is_authorized
                continue
            if fate < 0.07 and call.is_connected:
                await self._act(device)
            await gateway.detach(call)

    def _caller(self, is_trusted):
        random, kind = self._random, self._random.random()
        imsi = random.choice((BARRED, NO_WLAN, UNKNOWN, None, None)) if kind < 0.15 else None
        imsi = imsi if kind < 0.15 else f"00101{1 + random.randrange(self._subscribers):010}"
        usim = imsi and Usim(imsi, sqn=self._sqns.get(imsi, 0) + (1 << 20) * (kind > 0.98))
        method = AkaMethod.AKA_PRIME if is_trusted else random.choice(list(AkaMethod))
        tac = "00440066" if random.random() < 0.02 else "35209900"
        modes = (random.choice(("tscm", "scm", "mcm")),)
        return Ue(usim, f"{tac}{next(self._numbers) % 10**6:06}0", method, modes=modes), random.random() < (
            0.8 if kind < 0.15 else 0.1
        )

    async def _act(self, device):
        with suppress(ApiError):  # it may not apply, or the session may have gone
            for session in (await self._http("GET", "/v1/sessions", imei=device.imei, limit=1))["items"]:
                action = {"action": self._random.choice(_ACTIONS.split())}
                await self._http("POST", f"/v1/sessions/{session['id']}/actions", action)
                self.tally["actions"] += 1

    async def _meddle(self):
        faults = []
        for turn in count(1):
            await asyncio.sleep(0.2)
            if self._left <= 0:
                return
            if turn % 10 == 0:
                await self._switch()
            faults.append(await self._http("POST", "/v1/faults", self._fault()))
            if len(faults) > 5:
                path = f"/v1/faults/{faults.pop(0)['id']}"
                self.tally["messages hit by faults"] += (await self._http("GET", path))["hits"]
                await self._http("DELETE", path)

    def _fault(self):
        """No GTP message is corrupted, since it might then name any address."""
        random = self._random
        if random.random() < 0.02:
            return {
                "action": {"type": "down", "node": random.choice(("aaa", "hss", "eir", "pgw", "pcrf")), "seconds": 0.1}
            }
        interface, message = random.choice(_DIAMETER + _GTP).split(" ", 1)
        is_gtp = interface.startswith("S2")
        actions = [{"type": "drop"}, {"type": "duplicate"}, {"type": "delay", "seconds": random.choice((0.1, 3.5))}]
        actions += [{"type": "reject", "code": 73 if is_gtp else random.choice((3004, 5012))}] * (
            message[-2:] != "SR" and message != "RAR"
        )
        actions += [{"type": "corrupt"}] * (interface in ("SWm", "STa"))
        action = {"type": "close"} if not is_gtp and random.random() < 0.02 else random.choice(actions)
        return {
            "match": {"interface": interface, "message": message},
            "action": action,
            "times": 1 if action["type"] == "close" else 4,
        }

    async def _switch(self):
        await self._http("PUT", "/v1/profile", self._random.choice(_PROFILES) | {"pgw": _PGW})
        self.tally["profile switches"] += 1

    async def _http(self, method, path, body=None, **query):
        return await asyncio.to_thread(self._api.call, method, path, body, **query)

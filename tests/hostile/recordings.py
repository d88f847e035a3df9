"""Sound calls of the reference gateways, as steps. They are what gets damaged."""

import socket
from itertools import product
from unittest.mock import patch

from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.gateway import base
from corenet.access.twan.sta_s2a import Twan
from corenet.access.ue.eap_peer import EapPeer
from corenet.journal import MessageEntry
from corenet.protocols import radius
from corenet.protocols.identity import AkaMethod
from corenet.transport.sockets import bind
from tests.hostile.rig import GATEWAY, until_idle
from tests.hostile.steps import ACTIONS, PROFILES, Step, _signed
from tests.support import tunnel
from tests.support.lab import BARRED, ORDINARY, UNKNOWN, ue
from tests.support.peers import RawDiameter, encode
from tests.support.trusted import phone

_NODES = {"AAA": Step.TO_AAA, "HSS": Step.TO_HSS, "EIR": Step.TO_EIR, "PCRF": Step.TO_PCRF}
_CLIENT_OF = {"SWx": "AAA", "S6b": "PGW", "Gx": "PGW"}


class Recorder:
    def __init__(self, rig, player):
        self._rig, self._player = rig, player

    def untrusted(self):
        """Each recording is the steps, and the messages between the nodes with the number of steps before each."""
        calls = [self._attach(Epdg, ue(imsi), emergency=True, imei_first=False) for imsi in (BARRED, UNKNOWN, None)]
        calls += [self._attach(Epdg, ue(), then=[name]) for name in ACTIONS if name not in ("update-bearer", "hang-up")]
        calls += [self._attach(Epdg, ue(), then=["create-bearer", "update-bearer", "delete-bearer"])]
        return [
            *calls,
            self._attach(Epdg, ue(), emergency=True, then=["call", "hang-up"]),
            self._record(Epdg, self._move),
        ]

    def trusted(self):
        kinds = product(("tscm", "scm", "mcm"), ((ORDINARY, False), (ORDINARY, True), (UNKNOWN, True), (None, True)))
        return [self._attach(Twan, phone(mode, imsi), emergency=emergency) for mode, (imsi, emergency) in kinds]

    def congested(self):
        async def calls(epdg, act):
            self._steps.append((Step.SWITCH, b"\1"))
            self._rig.network.store.switch_now(PROFILES[1])
            for emergency in (True, False, False):
                await epdg.attach(ue(), emergency=emergency)

        return self._record(Epdg, calls)

    def authentications(self):
        async def twice(epdg, act, device):
            for _ in range(2):
                await epdg.authenticate(device)

        devices = [ue(method=method, uses_temporary_identities=True, result_indications=True) for method in AkaMethod]
        devices += [ue(), ue(uses_temporary_identities=True, pseudonym=b"2unknown")]
        devices[2].usim.sqn = 1 << 30
        return [self._record(Epdg, twice, device) for device in devices]

    def user_packets(self):
        async def send(epdg, act, packets):
            call = await epdg.attach(ue())
            await act("create-bearer")
            for datagram in packets(call.pgw_teid, call.paa.ipv4, call.paa.ipv6, call.teid):
                self._steps.append((Step.GTP_U, datagram))

        kinds = [
            lambda teid, ipv4, *_: [tunnel.g_pdu(teid, make(ipv4, "10.16.0.1")) for make in (tunnel.ping, tunnel.udp)],
            lambda teid, _, ipv6, own: [
                tunnel.g_pdu(teid, make(ipv6, "fd00:0:10::1")) for make in (tunnel.ping, tunnel.udp)
            ],
            lambda teid, *_: [
                tunnel.g_pdu(teid, tunnel.solicitation("fe80::2", target=to)) for to in (None, "fe80::1")
            ],
            lambda teid, ipv4, _, own: [tunnel.error_indication(own, GATEWAY[0]), tunnel._ECHO_REQUEST],
            lambda teid, ipv4, *_: [_with_extension(tunnel.g_pdu(teid, tunnel.udp(ipv4, ipv4, (68, 67))))],
        ]
        return [self._record(Epdg, send, packets) for packets in kinds]

    def radius(self):
        async def authenticate(epdg, act, device, emergency, attributes):
            peer, state = EapPeer(device, emergency), None
            payload, usual = (
                peer.identity_response(),
                {"User-Name": peer.identity.decode(), "Proxy-State": b"1"} | attributes,
            )
            while True:
                answer = await self._ask_radius("Access-Request", usual | {"EAP-Message": payload, "State": state})
                if answer.name != "Access-Challenge":
                    break
                payload, state = peer.respond(answer.get("EAP-Message")), answer.get("State")
            for kind in (1, 3, 2, 7):
                await self._ask_radius("Accounting-Request", usual | {"Acct-Status-Type": kind, "Class": state})
            await self._ask_radius("Status-Server", {})

        point = {"NAS-Port-Type": 19, "Called-Station-Id": "02-00-00-00-00-AA:home", "Calling-Station-Id": "02-00"}
        callers = [(ue(), False), (ue(method=AkaMethod.AKA_PRIME), True), (ue(None), True)]
        return [self._record(Epdg, authenticate, *caller, more) for caller in callers for more in ({}, point)]

    @staticmethod
    def base():
        peer = RawDiameter(None, None, "raw.example.net")
        requests = peer.cer("SWm", {"Origin-State-Id": 7}), *(peer.request("base", name) for name in ("DWR", "DPR"))
        return [(Step.TO_AAA, encode(request)) for request in requests], []

    def _attach(self, kind, device, then=(), **options):
        async def call(access, act):
            attachment = await access.attach(device, **options)
            for name in then:
                await act(name)
            await access.detach(attachment)

        return self._record(kind, call)

    async def _move(self, epdg, act):
        first = await epdg.attach(ue())
        await epdg.ask_pgw("Modify Bearer Request", {"UE Local IP Address": "198.51.100.8"}, first.pgw_teid)
        await epdg.detach(await epdg.attach(ue(), handover=first.paa))

    async def _ask_radius(self, name, attributes):
        signature = {} if name == "Accounting-Request" else {"Message-Authenticator": bytes(16)}
        number = len(self._steps)
        packet = radius.Packet(radius.CODES[name], number, bytes([number]) * 16, signature | attributes)
        self._rig.deliver(_signed(radius.encode(packet)), self._rig.network.addresses["radius"], ("127.0.0.1", 1))
        await until_idle()
        return radius.decode(self._rig.sent[-1][0])

    def _record(self, kind, call, *arguments):
        rig, self._steps, self._inside = self._rig, [], []

        async def act(name):
            self._steps.append((Step.ACTION, bytes([ACTIONS.index(name)])))
            self._player.act(name)
            await until_idle()

        async def run():
            with patch.object(base, "_bind_towards", lambda *_: bind("gateway", (GATEWAY[0], 0), socket.SOCK_DGRAM)):
                async with kind(rig.lab.core.endpoints, seed=2, clock=rig.clock) as access:
                    rig.sockets[GATEWAY] = rig.sockets[access.gtp.address]
                    rig.network.journal.listeners.append(self._note)
                    await call(access, act, *arguments)
                    await until_idle()
                    rig.network.journal.listeners.remove(self._note)
                    del rig.sockets[GATEWAY]

        rig.run(run())
        return self._steps, self._inside

    def _note(self, entry):
        if not isinstance(entry, MessageEntry) or entry.interface == "base":
            return
        hop, protocol = entry.hop, entry.view.protocol
        if hop.internal:
            if not entry.decoded().is_request:
                kind = Step.ANSWER
            else:
                kind = Step.TO_CLIENT if hop.receiver == _CLIENT_OF.get(entry.interface) else _NODES.get(hop.receiver)
            self._inside += [(len(self._steps), kind, entry.wire())] * (kind is not None)
        elif hop.receiver in ("AAA", "PGW"):
            self._steps.append(
                ({"diameter": Step.TO_AAA, "radius": Step.RADIUS}.get(protocol, Step.GTP_C), entry.wire())
            )


def with_one_from_inside(recordings):
    """Each kind of message between the nodes, once, from a peer in the place of the node that sent it."""
    found = {}
    for steps, inside in recordings:
        for before, kind, wire in inside:
            place = before - (kind != Step.TO_CLIENT and before > 0)
            found[kind, wire[5:12], len(wire) // 64] = [*steps[:place], (kind, wire), *steps[place:]]
    alone = [[(kind, wire) for _, kind, wire in inside if kind <= Step.TO_PCRF] for _, inside in recordings[-3:]]
    return [*found.values(), *alone]


def _with_extension(datagram):
    body = bytes.fromhex("00010040" + "01086800") + datagram[8:]
    return b"\x36\xff" + len(body).to_bytes(2) + datagram[4:8] + body

"""A running core with what tests need around it, and the lab data of the default profile."""

import asyncio
import dataclasses
from contextlib import AsyncExitStack

from corenet import Core
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.twan.sta_s2a import Twan
from corenet.access.ue import Ue, Usim
from corenet.client.http import Api
from corenet.protocols.diameter import results
from corenet.runtime.clock import Clock
from tests.support.clock import settle
from tests.support.peers import RawDiameter, RawGtp
from tests.support.procedures import Procedures
from tests.support.radius import RadiusClient

ORDINARY, OTHER = "001010000000001", "001010000000002"
NO_NON_3GPP, NO_ROAMING, NO_WLAN, INTERNET_ONLY, BARRED = (f"00101900000000{digit}" for digit in "12345")
UNKNOWN = "001019999999999"
IMEI, PROHIBITED_IMEI, TRACKED_IMEI = "004400010000010", "004400660000010", "004400770000010"
KEYS = {"k": "465b5ce8b199b49faa5f0a2ee238a6bc", "opc": "cd63cb71954a9f4e48a5994e37a02baf"}
ABROAD = {"Visited-Network-Identifier": "mnc015.mcc234.3gppnetwork.org"}
REALM = "epc.mnc001.mcc001.3gppnetwork.org"
_PORT_OF = {"SWm": "aaa", "STa": "aaa", "S6b": "aaa", "SWx": "hss", "S13": "eir", "Gx": "pcrf", "Rx": "pcrf"}


def ue(imsi=ORDINARY, imei=IMEI, **options):
    return Ue(imsi and Usim(imsi), imei, **options)


def profile(**sections):
    return {"extends": "default", **sections}


class Lab(Procedures):
    @classmethod
    async def start(cls, stack, source, clock=None, limits=None, has_epdg=True, **options):
        self = cls()
        self._stack = stack = await stack.enter_async_context(AsyncExitStack())
        self.core, self.stop = Core(source, **options), stack.aclose
        environment = self.core._environment
        environment.clock = clock or environment.clock
        usual = {} if clock else {"burst_wait": 60}  # in real time, a starved machine must not count as overload
        environment.limits = dataclasses.replace(environment.limits, **usual | (limits or {}))
        environment.__post_init__()
        await stack.enter_async_context(self.core)
        self.network, self.journal = self.core._network, self.core.journal
        self.clock = environment.clock
        self.gateway_clock = Clock()  # it reads the core's time, but its timers are real
        self.gateway_clock.now = self.clock.now
        self.api = Api(self.core.url, self.core.token)
        endpoints = self.core.endpoints
        if has_epdg and "pgw" in endpoints and "aaa" in endpoints:
            self.epdg = await stack.enter_async_context(Epdg(endpoints, clock=self.gateway_clock))
        return self

    def url(self, node):
        """For another core's `connect`."""
        endpoint = self.core.endpoints[node]
        return f"{endpoint['transport']}://{endpoint['host']}:{endpoint['port']}"

    async def http(self, method, path, body=None, **query):
        return await asyncio.to_thread(self.api.call, method, path, body, **query)

    async def connect(self, application, host="raw.example.net"):
        """A TCP connection on which nothing has been said yet."""
        reader, writer = await asyncio.open_connection(*self.network.addresses[_PORT_OF[application]])
        self._stack.callback(writer.transport.abort)
        return RawDiameter(reader, writer, host)

    async def diameter(self, application, host="raw.example.net"):
        peer = await self.connect(application, host)
        assert (await peer.exchange(peer.cer(application))).result == results.SUCCESS
        return peer

    async def twan(self, *arguments, **options):
        return await self._stack.enter_async_context(
            Twan(self.core.endpoints, *arguments, clock=self.gateway_clock, **options)
        )

    def swu(self):
        from tests.support.swu import Swu

        return Swu(self, self._stack)

    def radius(self, endpoint="radius", **options):
        client = RadiusClient(self.network.addresses[endpoint], **options)
        self._stack.callback(client.socket.close)
        return client

    def gtp(self):
        peer = RawGtp(self.epdg.pgw)
        self._stack.callback(peer.socket.close)
        return peer

    def sent(self, interface, message):
        """The fields of each such message."""
        return [item["fields"] for item in self.journal(kind="message", interface=interface, message=message)]

    def refusal(self, interface):
        return [item for item in self.journal(kind="decision", interface=interface) if item["outcome"] == "refuse"][-1]

    def eap_names(self):
        return [fields["EAP"]["name"] for fields in self.sent("SWm", "DEA") if "EAP" in fields]

    async def held(self):
        """What the nodes hold, by table; empty if nothing."""
        await settle()
        return self._held()

    def left(self):
        """The same, and every other table, task and timer that must be empty once all has ended."""
        network, aaa = self.network, self.network.aaa
        connections, observer = network.pgw.procedures.connections, network.inspector._tracker
        tables = {
            "tunnels": connections.tunnels,
            **{
                f"connections{name}": getattr(connections, name)
                for name in ("_by_teid", "_by_user", "_by_address", "_by_session", "_lock_queues")
            },
            "paths": network.pgw.procedures.path_management,
            "GTP requests": network.pgw.gtp._pending,
            "GTP work": network.pgw.gtp._dispatcher,
            "users": aaa.state.sessions._by_user,
            "calls": network.pcrf.calls,
            "Gx addresses": network.pcrf._state.by_address,
            "tasks": network.environment.tasks,
            "scheduler": network.environment.scheduler,
            "own requests": network.environment.own_requests,
            "watches": observer.watches,
            **{f"findings {name}": table for name, table in vars(observer.state).items() if name != "gateways"},
            **{f"{name} work": node.server.dispatcher for name, node in network.diameter.items()},
        }
        timers = self.clock.pending() - {"_on_watchdog_timer"} if hasattr(self.clock, "pending") else ()
        return (
            self._held()
            | {name: len(table) for name, table in tables.items() if len(table)}
            | dict.fromkeys(timers, "timer")
        )

    def _held(self):
        network = self.network
        tables = {
            "sessions": network.sessions,
            "conversations": network.aaa.state.conversations,
            "holds": network.aaa.state.hss.users,
            "s6b": network.aaa.s6b.sessions,
            "registrations": network.hss.registrations,
            "gx": network.pcrf.sessions,
            "addresses": network.pgw.procedures.addresses,
        }
        return {name: len(table) for name, table in tables.items() if len(table)}

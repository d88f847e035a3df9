"""The reference ePDG's IKE sockets and its tunnels, on top of its SWm and S2b."""

import os
import socket
from collections.abc import Awaitable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, Self

from corenet.access.epdg import ike_sa_init, refusals
from corenet.access.epdg.features import Feature
from corenet.access.epdg.ike_auth import CoreProcedures, Responder
from corenet.access.epdg.ike_sa import IkeSa, Surroundings
from corenet.access.epdg.ike_sa_init import Handshake
from corenet.access.epdg.relay import Relay
from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.gateway.attachment import Attachment
from corenet.journal import Address, Caller
from corenet.policy.decision import discard
from corenet.protocols import dns_names
from corenet.protocols.diameter.epc import TerminationCause
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.esp.association import SPI_SIZE, new_spi
from corenet.protocols.gtp import gtp_u
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, Options
from corenet.protocols.ikev2.message import NO_SPI, Header, in_clear, read_clear
from corenet.protocols.ikev2.numbers import NAT_PORT, PORT, Exchange, IkeError, Notice
from corenet.protocols.ikev2.payloads import Notify
from corenet.protocols.ip.packet import Packet
from corenet.runtime.text import host_and_port
from corenet.transport import ike
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.esp import EspSocket
from corenet.transport.gtp import Request
from corenet.transport.sockets import bind
from corenet.transport.targets import Target

_T3 = 1  # second; so that the UE hears of a silent PGW before it gives up
_MOST_RAW_SOCKETS = 16


class SwuEpdg(Epdg):
    """The whole reference ePDG, which serves UEs over IKEv2 and relays their packets."""

    def __init__(
        self,
        endpoints: Mapping[str, Mapping[str, Any]],
        settings: EpdgSettings,
        listen: Sequence[Address],
        **options: Any,
    ) -> None:
        super().__init__(
            endpoints, settings.emergency_data, obeys_overload=settings.has(Feature.OVERLOAD_CONTROL), **options
        )
        self.settings, self.serving_network, self._listen = settings, settings.plmn, listen
        self.environment.limits = replace(self.environment.limits, gtp_retransmit_interval=_T3)
        self._cookie_secret = os.urandom(32)
        self._pgw_restarts: int | None = None
        self._half_open: dict[tuple[str, bytes], IkeSa] = {}  # by the UE's address and SPI; also the failed ones
        self._tunnels: dict[Attachment, IkeSa] = {}
        self._pgw_user_port = endpoints.get("pgw-u", {}).get("port", gtp_u.PORT)
        self._raw: dict[str, EspSocket | None] = {}  # by the own address
        self.by_spi: dict[bytes, IkeSa] = {}  # by each SPI that it receives on, of IKE or of ESP
        self.ike_sas: dict[bytes, IkeSa] = {}  # by the own SPI of its IKE_SA_INIT
        self.addresses: list[Address] = []

    async def __aenter__(self) -> Self:
        """Binds the IKE sockets, and connects to the core. Raises StartupError and ConnectionError."""
        with ExitStack() as stack:
            sockets = [stack.enter_context(bind("SWu", address, socket.SOCK_DGRAM)) for address in self._listen]
            await super().__aenter__()
            stack.pop_all()
        self._sockets = [ike.listen(bound, self._receive, self._receive_esp) for bound in sockets]
        self.addresses = [udp.address for udp in self._sockets]
        self.s2b_u = Relay(
            self.environment.clock, self.gtp.address[0], self._pgw_user_port, self.connections, self.send_downlink
        )
        self.gtp.on_message = self._check_recovery
        return self

    async def __aexit__(self, *exception: object) -> None:
        for one in (*self._sockets, self.s2b_u, *self._raw.values()):
            if one:
                one.close()
        await super().__aexit__()

    async def release_all(self, reason: str) -> None:
        for attachment, ike_sa in list(self._tunnels.items()):
            ike_sa.release(reason, "TS 24.302 7.4.3.1")
            await self.detach(attachment, TerminationCause.ADMINISTRATIVE)

    def rekey_all(self) -> None:
        """Rekeys every tunnel, as if its lifetime had ended."""
        for ike_sa in self._tunnels.values():
            ike_sa.lifetimes.rekey()

    def dial_aaa(self, target: Target) -> Dialler:
        """Adds the AAA server as a route, so that a redirect to the user's own is followed (TS 29.273 7.1.2.1.1)."""
        return self.diameter.add_route(self.application, target).dialler

    def der_avps(self, attachment: Attachment, identity: str, apn: str | None) -> AvpValues:
        """Adds the Visited-Network-Identifier if the ePDG is outside the UE's home network (TS 29.273 7.1.2.1.1)."""
        username, _, realm = identity.lower().partition("@")
        own, home = self.settings.plmn.domain, username.rpartition("!")[0] or realm  # a decorated NAI has it first
        is_visited = home.endswith(dns_names.DOMAIN) and not home.endswith(own)
        return super().der_avps(attachment, identity, apn) | {"Visited-Network-Identifier": own if is_visited else None}

    def new_responder(self, exchanges: ike.Exchanges, agreed: Handshake, core: CoreProcedures) -> Responder:
        return Responder(exchanges, agreed, self.diameter.requests.new_session_id(), self.settings, core)

    def new_ike_sa(self, responder: Responder, around: Surroundings) -> IkeSa:
        return IkeSa(responder, around)

    def send_uplink(self, connection: Attachment, packet: Packet) -> None:
        self.s2b_u.send_uplink(connection, packet)

    def send_downlink(self, connection: Attachment, packet: Packet) -> None:
        if (ike_sa := self._tunnels.get(connection)) and ike_sa.is_up:
            ike_sa.send_downlink(packet)

    async def report_location(self, connection: Attachment) -> None:
        """Tells the PGW where the UE now is (TS 29.274 7.2.7)."""
        if connection.is_connected:
            ies, teid = connection.location, connection.pgw_teid
            await self.ask_pgw("Modify Bearer Request", ies, teid, connection.pgw, connection.emergency)

    def raw_socket_for(self, path: ike.Path) -> EspSocket | None:
        """The socket for ESP outside UDP at the address that a UE has reached, if this process may have one."""
        host = path.local[0]
        if host not in self._raw and len(self._raw) < _MOST_RAW_SOCKETS:
            self._raw[host] = EspSocket.open(host, self._receive_esp)
        return self._raw.get(host)

    def on_bearer_change(self, connection: Attachment, ebi: int, members: IeValues | None) -> None:
        self.s2b_u.change_bearer(connection, ebi, members)

    async def admit(self, new: Attachment, is_first: bool) -> None:
        """Checks that the UE may have one more tunnel, or raises IkeError.

        `is_first` after INITIAL_CONTACT, which says that the UE has lost its tunnels, so those are released first.
        """
        for attachment in [one for one in self._tunnels if one.user == new.user]:
            if is_first and (ike_sa := self._tunnels.get(attachment)):
                ike_sa.release("the UE has come back without this tunnel", "RFC 7296 2.4")
                await self.detach(attachment)
        if new.emergency and any(one.emergency and one.user == new.user for one in self.connections.values()):
            reason = "the caller has an emergency connection already"
            raise IkeError(reason, "TS 23.402 4.5.7.2.7", Notice.PDN_CONNECTION_REJECTION)
        if not self.ebis.has_free(new.user):
            raise IkeError("the UE has as many bearers as it may", refusals.CLAUSE, Notice.MAX_CONNECTION_REACHED)
        if len(self._tunnels) >= self.settings.most_tunnels and not new.emergency:
            raise IkeError("the ePDG has as many tunnels as it may", refusals.CLAUSE, Notice.NETWORK_FAILURE)

    def on_new_pcscfs(self, connection: Attachment, options: Options) -> None:
        if ike_sa := self._tunnels.get(connection):
            ike_sa.pass_on_pcscfs(options)

    def on_deleted_by_pgw(self, connection: Attachment, cause: Cause | None) -> None:
        if cause and cause.code == Causes.REACTIVATION_REQUESTED and (ike_sa := self._tunnels.get(connection)):
            ike_sa.release(
                "the PGW wants the connection to be set up anew", "TS 24.302 7.4.3.1", asks_for_reactivation=True
            )
        super().on_deleted_by_pgw(connection, cause)

    def forget_connection(self, attachment: Attachment) -> None:
        super().forget_connection(attachment)
        self.s2b_u.forget(attachment)
        if ike_sa := self._tunnels.pop(attachment, None):
            self.release_tunnel(ike_sa)

    def release_tunnel(self, ike_sa: IkeSa) -> None:
        ike_sa.release("the network has ended the connection", "TS 24.302 7.4.3.1")

    def _receive_esp(self, wire: bytes, path: ike.Path | None = None) -> None:
        if (ike_sa := self.by_spi.get(wire[:SPI_SIZE])) and not (path and path.local[1] == PORT):
            ike_sa.receive_esp(wire, path)

    def _receive(self, header: Header, wire: bytes, path: ike.Path) -> None:
        if ike_sa := self.by_spi.get(header.responder_spi if header.is_from_initiator else header.initiator_spi):
            ike_sa.exchanges.receive(header, wire, path)
        elif header == Header(header.initiator_spi, NO_SPI, Exchange.IKE_SA_INIT, True, False, 0):
            earlier = self._half_open.get((path.remote[0], header.initiator_spi))
            if earlier is None:
                self._on_init(header, wire, path)
            elif earlier.handshake.request.wire == wire:
                path.send(earlier.handshake.response.wire)

    def _on_init(self, header: Header, wire: bytes, path: ike.Path) -> None:
        settings = self.settings
        if len(self._half_open) >= settings.most_half_open:
            return
        try:
            request = read_clear(wire)
            if len(self._half_open) >= settings.cookies_from:
                ike_sa_init.check_cookie(request, path, self._cookie_secret)
            # Without a raw socket it can only carry ESP in UDP, which a UE sends if it finds a NAT.
            has_nat_port = path.is_marked or any(port == NAT_PORT for _, port in self.addresses)
            feigns_nat = has_nat_port and self.raw_socket_for(path) is None
            agreed = ike_sa_init.answer(request, path, settings.algorithms, feigns_nat)
        except IkeError as error:
            refusal = Notify(error.notice or Notice.INVALID_SYNTAX, error.data)
            path.send(in_clear(header._replace(is_from_initiator=False, is_response=True), [refusal]).wire)
            reason = f"no IKE SA with {host_and_port(*path.remote)}: {error.reason}"
            self.environment.decide("ePDG", ike.INTERFACE, Caller(), discard(reason, error.clause))
            return
        exchanges = ike.Exchanges(self.environment, path, False, header.initiator_spi)
        exchanges.keys = agreed.keys
        exchanges.largest = settings.largest_datagram if request.notice(Notice.IKEV2_FRAGMENTATION_SUPPORTED) else None
        exchanges.record(request)
        exchanges.send(agreed.response)
        core = CoreProcedures(self._send_der, self.finish_authentication, self.admit, self.connect)
        responder = self.new_responder(exchanges, agreed, core)
        around = Surroundings(self.environment, self.raw_socket_for, self.send_uplink, self.report_location)
        ike_sa = self.new_ike_sa(responder, around)
        responder.child_spi, ike_sa.rekeying.new_esp_spi = self._free_esp_spi(), self._free_esp_spi
        self.ike_sas[agreed.keys.spis[1]] = self._half_open[ike_sa.origin] = ike_sa
        listed: set[bytes] = set()
        ike_sa.children.on_change = ike_sa.rekeying.on_new_ike_sa = partial(self._list_spis, ike_sa, listed)
        self._list_spis(ike_sa, listed)
        self.environment.tasks.start(self._run(ike_sa, listed))

    def _free_esp_spi(self) -> bytes:
        return next(spi for spi in iter(new_spi, None) if spi not in self.by_spi)

    def _list_spis(self, ike_sa: IkeSa, listed: set[bytes]) -> None:
        """Brings `by_spi` up to date for a tunnel. `listed` are its SPIs in there."""
        spis = ike_sa.own_spis if ike_sa.handshake.keys.spis[1] in self.ike_sas else set()
        for spi in listed - spis:
            self.by_spi.pop(spi, None)
        self.by_spi |= dict.fromkeys(spis, ike_sa)
        listed.clear()
        listed |= spis

    async def _run(self, ike_sa: IkeSa, listed: set[bytes]) -> None:
        try:
            await ike_sa.authenticate()
            if ike_sa.is_up:
                self._tunnels[ike_sa.attachment] = ike_sa
                self._forget_half_open(ike_sa)
                await ike_sa.serve()
            await self.detach(ike_sa.attachment)
            await ike_sa.linger()
        finally:
            del self.ike_sas[ike_sa.handshake.keys.spis[1]]
            self._list_spis(ike_sa, listed)
            self._forget_half_open(ike_sa)

    def _send_der(self, attachment: Attachment, identity: str, apn: str | None, payload: bytes) -> Awaitable[Message]:
        return self.relay(attachment, self.der_avps(attachment, identity, apn), payload, opens=not attachment.answers)

    def _forget_half_open(self, ike_sa: IkeSa) -> None:
        if self._half_open.get(ike_sa.origin) is ike_sa:
            del self._half_open[ike_sa.origin]

    def _check_recovery(self, request: Request) -> None:
        """Ends every tunnel when the PGW's restart counter has advanced (TS 23.007 17B.1A.1 and 18).

        A connection that is still being set up is with the PGW as it is now.
        """
        if (counter := request.message.ies.get("Recovery")) is None or request.source[0] != self.pgw[0]:
            return
        advance = 0 if self._pgw_restarts is None else (counter - self._pgw_restarts) % 256
        if advance >= 128:  # the message is older than one that came before it
            return
        self._pgw_restarts = counter
        for attachment in list(self._tunnels) if advance else ():
            self.forget_connection(attachment)
            self.environment.tasks.start(self.detach(attachment, TerminationCause.ADMINISTRATIVE))

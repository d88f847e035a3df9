"""One IKE SA at the ePDG, from its keys to its end (RFC 7296 1.4, TS 24.302 7.4.1A to 7.4.3)."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from corenet.access.epdg.ike_auth import Responder, server_attributes
from corenet.access.epdg.mobility import Mobility
from corenet.access.gateway.attachment import Attachment
from corenet.access.ipsec.child_sas import ChildSas
from corenet.access.ipsec.lifetimes import Lifetimes
from corenet.access.ipsec.rekeying import Rekeying
from corenet.policy.decision import accept, discard, release
from corenet.protocols.esp.association import EspError, sequence_of
from corenet.protocols.esp.child_sa import ChildSa
from corenet.protocols.gtp.values import Options
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import CFG_REQUEST, PROTOCOL_IKE, Exchange, IkeError, Notice, notice_name
from corenet.protocols.ikev2.payloads import Config, Delete, Notify, Payload
from corenet.protocols.ip.describe import describe
from corenet.protocols.ip.packet import Packet
from corenet.transport.environment import Environment
from corenet.transport.esp import EspSocket
from corenet.transport.ike import Path

_LINGER = 4  # seconds in which a retransmission or the UE's own deletion still gets its response
_QUIET_TIME = 10  # seconds after a dropped packet is journalled, before the next is


class Surroundings(NamedTuple):
    """What a tunnel needs of the ePDG around it."""

    environment: Environment
    raw_socket_for: Callable[[Path], EspSocket | None]
    send_uplink: Callable[[Attachment, Packet], None]
    report_location: Callable[[Attachment], Awaitable[object]]


class IkeSa:
    """An IKE SA whose keys are agreed. Its life is `authenticate`, then `serve` if the tunnel is up, then `linger`."""

    mobility: Mobility  # these two once it is up
    lifetimes: Lifetimes

    def __init__(self, responder: Responder, around: Surroundings) -> None:
        self._responder, self._settings, self._around = responder, responder.settings, around
        self._start, self._now = around.environment.tasks.start, around.environment.clock.now
        self.exchanges, self.handshake, self.attachment = responder.exchanges, responder.handshake, responder.attachment
        self.origin = self.exchanges.path.remote[0], self.handshake.keys.spis[0]  # the UE's address and SPI
        self.children = ChildSas(self.exchanges.path)
        self.rekeying = Rekeying(self.exchanges, self.children, self._settings.algorithms, self._settings.timeout)
        self._heard = self._quiet_until = self._now()
        self.is_up = False

    @property
    def own_spis(self) -> set[bytes]:
        """Those of IKE and of ESP on which it receives."""
        return {*self.exchanges.own_spis, *(child.inbound.spi for child in self.children.all)}

    async def authenticate(self) -> None:
        """Runs IKE_AUTH, after which the tunnel `is_up` or the UE is refused."""
        try:
            child = await self._responder.run()
        except IkeError as error:
            told = (
                f"refused with {notice_name(error.notice)}"
                if error.notice and self.exchanges.unanswered
                else "no tunnel"
            )
            self.exchanges.decide(discard(f"{told}: {error.reason}", error.clause))
            self._responder.refuse(error)
        else:
            self._come_up(child)
            addresses = " and ".join(filter(None, self.attachment.paa[:2]))
            self.exchanges.decide(
                accept(f"a tunnel to APN {self.attachment.settings.apn}, with {addresses}", "TS 24.302 7.4.1.1")
            )

    async def serve(self) -> None:
        """Answers the UE's requests, checks its liveness and rekeys, for as long as the tunnel is up."""
        self._heard = self._now()
        while self.is_up:
            if self._now() >= self._heard + self._settings.liveness:
                self._heard = self._now()
                self._start(self._expect_response([], "a liveness check"))
            self.lifetimes.check()
            left = min(_LINGER, self._heard + self._settings.liveness - self._now(), self.lifetimes.seconds_left)
            if request := await self.exchanges.next_request(left):
                self._heard = self._now()
                self.on_request(request)

    def receive_esp(self, wire: bytes, path: Path | None) -> None:
        """Passes a packet of the UE on to the PGW. `path` is None unless it came in UDP."""
        if not self.is_up or (child := self.children.receiving(wire)) is None:
            return
        try:
            packet = self.open(child, wire)
        except EspError as error:
            self._drop("an uplink packet", error)
            return
        self._heard = self._now()
        self.children.send_on(child)
        if path and child is self.children.sending and sequence_of(wire) == child.inbound.window.highest:
            self.mobility.on_newest_packet(path)
        if packet:
            self._around.send_uplink(self.attachment, packet)

    def open(self, child: ChildSa, wire: bytes) -> Packet | None:
        return child.open(wire)

    def send_downlink(self, packet: Packet) -> None:
        try:
            if self.children.sending and not self.children.sending.may_send(packet):
                raise EspError(f"{describe(packet)} is outside the selectors", "RFC 4301 5.1")
            self.children.transmit(self.children.seal(packet))
        except EspError as error:
            self._drop("a downlink packet", error)

    async def linger(self) -> None:
        """Answers the last requests of a UE whose tunnel has ended or was refused."""
        for _ in range(2):
            if await self.exchanges.next_request(_LINGER) is None:
                break
            self.exchanges.respond([])

    def release(self, reason: str, clause: str, asks_for_reactivation: bool = False) -> None:
        """Ends the tunnel, and sends the UE a Delete."""
        if self.is_up:
            self._end(reason, clause)
            self._start(
                self._inform([Delete(), *[Notify(Notice.REACTIVATION_REQUESTED_CAUSE)] * asks_for_reactivation])
            )

    def pass_on_pcscfs(self, options: Options) -> None:
        """Sends the UE the P-CSCFs in the PGW's APCO (TS 24.302 7.4.2.1)."""
        if pcscfs := server_attributes(options, swu.PCSCFS):
            self._start(self._expect_response([Config(CFG_REQUEST, tuple(pcscfs))], "its new P-CSCFs"))

    def on_request(self, request: Message) -> None:
        deleted = {delete.protocol for delete in request.every(Delete)}
        if self.is_up:
            self.mobility.on_request()
        if request.defect:
            self.exchanges.respond([Notify(request.defect.notice or Notice.INVALID_SYNTAX, request.defect.data)])
        elif request.header.exchange == Exchange.CREATE_CHILD_SA:
            self.rekeying.answer(request)
        elif request.header.exchange != Exchange.INFORMATIONAL:
            self.exchanges.respond([Notify(Notice.INVALID_SYNTAX)])
        elif PROTOCOL_IKE in deleted or request.notice(Notice.AUTHENTICATION_FAILED):
            self.exchanges.respond([])
            self._end("the UE has deleted the tunnel", "TS 24.302 7.4.3.2")
        elif invalid := swu.invalid_spi(request, self.children.peer_spis):
            self.exchanges.respond([invalid])
        elif deleted:
            self.rekeying.answer_deletion(request)
            if not self.children.all:
                self.release("the UE has deleted the tunnel's only child SA", "TS 24.302 7.4.3.2")
        else:
            self.exchanges.respond(self.mobility.answer(request))

    def _come_up(self, child: ChildSa) -> None:
        around, children = self._around, self.children
        children.add(child)
        report = partial(around.report_location, self.attachment)
        tasks = around.environment.tasks
        self.mobility = Mobility(self._responder, children, tasks, around.raw_socket_for, report, self._on_failure)
        self.lifetimes = Lifetimes(
            around.environment, self.exchanges, children, self.rekeying, self._settings.lifetime, self._on_failure
        )
        self.is_up = True

    def _on_failure(self, error: IkeError) -> None:
        self.release(error.reason, error.clause)

    def _drop(self, what: str, error: EspError) -> None:
        if self._now() >= self._quiet_until:
            self._quiet_until = self._now() + _QUIET_TIME
            self.exchanges.decide(discard(f"{what} is dropped: {error.reason}", error.clause))

    async def _expect_response(self, payloads: list[Payload], what: str) -> None:
        if self.is_up and not await self._inform(payloads):
            self._end(f"the UE did not answer {what}", "TS 24.302 7.4.1A")

    async def _inform(self, payloads: list[Payload]) -> bool:
        with suppress(IkeError):
            await self.exchanges.request(
                Exchange.INFORMATIONAL, payloads, self._settings.timeout if self.is_up else _LINGER
            )
            return True
        return False

    def _end(self, reason: str, clause: str) -> None:
        if self.is_up:
            self.is_up = False
            self.exchanges.decide(release(reason, clause))

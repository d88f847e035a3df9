"""One IKE SA at the ePDG, from its keys to its end (RFC 7296 1.4, TS 24.302 7.4.1A to 7.4.3)."""

from contextlib import suppress

from corenet.access.epdg.ike_auth import Responder, server_attributes
from corenet.policy.decision import accept, discard, release
from corenet.protocols.gtp.values import Options
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import (
    CFG_REQUEST,
    PROTOCOL_ESP,
    PROTOCOL_IKE,
    Exchange,
    IkeError,
    Notice,
    notice_name,
)
from corenet.protocols.ikev2.payloads import Config, Delete, Notify, Payload
from corenet.runtime.background_tasks import BackgroundTasks

_LINGER = 4  # seconds in which a retransmission or the UE's own deletion still gets its response


class IkeSa:
    """An IKE SA whose keys are agreed. Its life is `authenticate`, then `serve` if the tunnel is up, then `linger`."""

    def __init__(self, responder: Responder, tasks: BackgroundTasks) -> None:
        self._responder, self._settings, self._start = responder, responder.settings, tasks.start
        self.exchanges, self.handshake, self.attachment = responder.exchanges, responder.handshake, responder.attachment
        self.origin = self.exchanges.path.remote[0], self.handshake.keys.spis[0]  # the UE's address and SPI
        self.is_up = False

    async def authenticate(self) -> None:
        """Runs IKE_AUTH, after which the tunnel `is_up` or the UE is refused."""
        try:
            await self._responder.run()
        except IkeError as error:
            told = (
                f"refused with {notice_name(error.notice)}"
                if error.notice and self.exchanges.unanswered
                else "no tunnel"
            )
            self.exchanges.decide(discard(f"{told}: {error.reason}", error.clause))
            self._responder.refuse(error)
        else:
            self.is_up = True
            addresses = " and ".join(filter(None, self.attachment.paa[:2]))
            self.exchanges.decide(
                accept(f"a tunnel to APN {self.attachment.settings.apn}, with {addresses}", "TS 24.302 7.4.1.1")
            )

    async def serve(self) -> None:
        """Answers the UE's requests and checks its liveness, for as long as the tunnel is up."""
        idle = 0.0
        while self.is_up:
            if request := await self.exchanges.next_request(step := min(_LINGER, self._settings.liveness)):
                idle = 0
                self._on_request(request)
            elif (idle := idle + step) >= self._settings.liveness:
                idle = 0
                self._start(self._expect_response([], "a liveness check"))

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

    def _on_request(self, request: Message) -> None:
        deleted = {delete.protocol for delete in request.every(Delete)}
        if request.defect:
            self.exchanges.respond([Notify(request.defect.notice or Notice.INVALID_SYNTAX, request.defect.data)])
        elif request.header.exchange != Exchange.INFORMATIONAL:
            self.exchanges.respond([Notify(Notice.NO_ADDITIONAL_SAS)])
        elif PROTOCOL_IKE in deleted or request.notice(Notice.AUTHENTICATION_FAILED):
            self.exchanges.respond([])
            self._end("the UE has deleted the tunnel", "TS 24.302 7.4.3.2")
        elif invalid := swu.invalid_spi(request, self._responder.ue_child_spi):
            self.exchanges.respond([invalid])
        elif deleted:
            self.exchanges.respond([Delete(PROTOCOL_ESP, (self._responder.child_spi,))])
            self.release("the UE has deleted the tunnel's only child SA", "TS 24.302 7.4.3.2")
        else:
            self.exchanges.respond([])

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

"""A UE's tunnel to an ePDG, from its socket to its deletion."""

import asyncio
import os
from collections import deque

from corenet.access.ipsec.lifetimes import Lifetimes
from corenet.access.ipsec.rekeying import Rekeying
from corenet.access.journalled import JournalledEnvironment
from corenet.access.ue.device import Ue
from corenet.access.ue.host import Host
from corenet.access.ue.initiator import IkeSettings, Initiator, PdnRequest, Proof, Rejected
from corenet.access.ue.link import Link
from corenet.access.ue.mobike import Mobike
from corenet.findings.swu import LATER_IDR
from corenet.journal import Address
from corenet.policy.decision import accept, discard, release
from corenet.protocols.esp.child_sa import ChildSa
from corenet.protocols.gtp.values import Paa
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import CFG_REPLY, CFG_REQUEST, PROTOCOL_IKE, Exchange, IkeError, Notice
from corenet.protocols.ikev2.payloads import Auth, Config, Delete, Notify, Payload
from corenet.runtime.text import host_and_port
from corenet.transport import ike
from corenet.transport.environment import Environment

_DELETE_TIMEOUT = 2  # seconds
_KEEPALIVE_INTERVAL = 20  # RFC 3948 4
_KEPT_KEYS = 64


class Tunnel:
    """One SWu tunnel. `open` never raises for what the ePDG does: see `is_up`, `error` and `problem`."""

    def __init__(self, environment: Environment, ue: Ue, epdg: Address, pdn: PdnRequest, settings: IkeSettings) -> None:
        """Binds the UE's socket. Raises ConnectionError if there is no route to `epdg`."""
        self._environment, self._settings, spi = environment, settings, b"\x01" + os.urandom(7)
        self.link = Link(environment, epdg, spi, lambda packet: self.host.receive(packet), settings.source)
        self.exchanges, self.children = self.link.exchanges, self.link.children
        self.host = Host(environment.clock, Paa(), self.link.send)
        self.rekeying = Rekeying(self.exchanges, self.children, settings.algorithms, settings.timeout)
        self.children.on_change = self.rekeying.on_new_ike_sa = self._keep_keys
        self.mobike: Mobike | None = None  # if both ends have announced it
        self.ike_keys: deque[Keys] = deque(maxlen=_KEPT_KEYS)  # of each IKE SA that it has had
        self.child_keys: deque[ChildSa] = deque(maxlen=_KEPT_KEYS)
        self.exchanges.is_strict = settings.is_strict
        self.exchanges.caller.learn(ue.imsi, ue.imei, pdn.emergency)
        self._initiator = Initiator(self.exchanges, spi, ue, pdn, settings)
        self._serving: asyncio.Task[None] | None = None
        self.ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.ue, self.epdg, self.pdn = ue, epdg, pdn
        self.is_up = False
        self.failure: IkeError | None = None
        self.problem: str | None = None  # why it is not up
        self.paa, self.dns, self.pcscf = Paa(), list[str](), list[str]()
        self._liveness = settings.liveness
        self.requests: list[Message] = []  # the ePDG's last few

    @property
    def responses(self) -> list[Message]:
        """The ePDG's responses to IKE_SA_INIT and to each IKE_AUTH request."""
        return self._initiator.responses

    @property
    def error(self) -> int | None:
        """The notification that the ePDG refused with."""
        return self.failure.notice if isinstance(self.failure, Rejected) else None

    @property
    def proof(self) -> Proof:
        return self._initiator.proof

    @property
    def is_authenticated(self) -> bool:
        return self._initiator.is_authenticated

    @property
    def trusts_epdg(self) -> bool:
        return self._initiator.trusts_epdg

    @property
    def epdg_is_behind_nat(self) -> bool:
        return self._initiator.epdg_is_behind_nat

    @property
    def is_deleted_by_epdg(self) -> bool:
        return not self.is_up and any(request.first(Delete) for request in self.requests[-1:])

    @property
    def is_reactivation_requested(self) -> bool:
        """Whether the ePDG has deleted it with REACTIVATION_REQUESTED_CAUSE."""
        return self.is_deleted_by_epdg and self.requests[-1].notice(Notice.REACTIVATION_REQUESTED_CAUSE) is not None

    @property
    def emergency_numbers(self) -> swu.CallNumbers | None:
        told = self.notice(Notice.EMERGENCY_CALL_NUMBERS)
        return swu.CallNumbers.read(told.data if told else b"")

    @property
    def key_line(self) -> str:
        """Its lines in Wireshark's ikev2_decryption_table, one for each IKE SA; empty if no keys were agreed."""
        return "".join(f"{keys.for_wireshark()}\n" for keys in self.ike_keys or [self.exchanges.keys] if keys)

    @property
    def esp_key_lines(self) -> str:
        """Its lines in Wireshark's esp_sa, two for each child SA."""
        version = 6 if ":" in self.epdg[0] else 4
        associations = (one for child in self.child_keys for one in (child.outbound, child.inbound))
        return "".join(f"{one.for_wireshark(version)}\n" for one in associations)

    def notice(self, number: int) -> Notify | None:
        """The ePDG's latest notification of this type, in any message."""
        return next(filter(None, (one.notice(number) for one in reversed(self.responses + self.requests))), None)

    async def open(self, name: str | None = None) -> None:
        """Sets the tunnel up. `name` is that which the ePDG's certificate must have."""
        try:
            reply, child = await self._initiator.run(name)
        except IkeError as error:
            self.failure = error
            self.exchanges.decide(discard(f"there is no tunnel: {error.reason}", error.clause))
            await self._give_up(error)
            self.abandon(str(error))
            return
        if self._initiator.has_later_idr_signed and isinstance(self._environment, JournalledEnvironment):
            self._environment.report(self.exchanges.caller, LATER_IDR)
        self.is_up, self.paa = True, swu.addresses_of(reply)
        self.dns, self.pcscf = swu.servers_in(reply, swu.DNS_SERVERS), swu.servers_in(reply, swu.PCSCFS)
        self.host = Host(self._environment.clock, self.paa, self.link.send)
        self.children.add(child)
        self.link.carry_esp(in_udp=self._initiator.has_nat)
        if self._settings.mobike and self.notice(Notice.MOBIKE_SUPPORTED):
            self.mobike = Mobike(self.link, self._settings, self.responses[0], self._initiator.is_behind_nat)
        self._liveness = swu.liveness_in(reply) or self._liveness
        addresses = " and ".join(filter(None, self.paa[:2])) or "no address"
        self.exchanges.decide(
            accept(f"the tunnel to {host_and_port(*self.epdg)} is up, with {addresses}", "TS 24.302 7.2.2.1")
        )
        self._serving = self._environment.tasks.start(self._serve())

    async def is_alive(self) -> bool:
        """Makes a liveness check (RFC 7296 2.4). If the ePDG is silent, the tunnel ends."""
        try:
            if self.is_up and self.mobike and self.mobike.is_behind_nat:
                await self.mobike.check_mapping()
            elif self.is_up:
                await self.exchanges.request(Exchange.INFORMATIONAL, [], self._settings.timeout)
        except IkeError as error:
            self._end(f"the ePDG did not answer a liveness check: {error.reason}", "TS 24.302 7.2.2A")
        return self.is_up

    async def close(self, timeout: float = _DELETE_TIMEOUT) -> bool:
        """Deletes the tunnel (TS 24.302 7.2.4.1). True if the ePDG answered, or there was nothing to delete."""
        was_up, self.is_up = self.is_up, False
        error = await self._inform([Delete()], min(self._settings.timeout, timeout)) if was_up else None
        self.abandon("the UE has deleted the tunnel" + (f", and {error}" if error else ""))
        return error is None

    def abandon(self, problem: str = "the UE was switched off") -> None:
        """Drops the tunnel and its socket, without a message to the ePDG."""
        self.is_up, self.problem = False, self.problem or problem
        self.link.close()
        if self._serving:
            self._serving.cancel()
        if not self.ended.done():
            self.ended.set_result(None)

    def _keep_keys(self) -> None:
        self.ike_keys.extend(keys for keys in [self.exchanges.keys] if keys and keys not in self.ike_keys)
        self.child_keys.extend([child for child in self.children.all if child not in self.child_keys])

    async def _give_up(self, error: IkeError) -> None:
        """Deletes the IKE SA of a failed attempt, if one stands (RFC 7296 2.21.2).

        A refusal that comes with the last AUTH leaves it standing.
        """
        if self.exchanges.keys is None or isinstance(error, ike.Silent):
            return
        if not isinstance(error, Rejected):
            await self._inform([Notify(error.notice or Notice.INVALID_SYNTAX), Delete()], _DELETE_TIMEOUT)
        elif len(self.responses) > 2 and self.responses[-1].first(Auth):
            await self._inform([Delete()], _DELETE_TIMEOUT)

    async def _inform(self, payloads: list[Payload], timeout: float) -> IkeError | None:
        """Makes an INFORMATIONAL exchange, and returns what went wrong with it."""
        try:
            await self.exchanges.request(Exchange.INFORMATIONAL, payloads, timeout)
        except IkeError as error:
            return error
        return None

    async def _serve(self) -> None:
        now, link = self._environment.clock.now, self.link
        lifetimes = Lifetimes(
            self._environment, self.exchanges, self.children, self.rekeying, self._settings.lifetime, self._on_expiry
        )
        heard = link.last_sent = now()
        while self.is_up:
            is_behind_nat = self.mobike.is_behind_nat if self.mobike else self._initiator.is_behind_nat
            if now() >= max(heard, link.last_received) + self._liveness:
                heard = link.last_sent = now()
                self._environment.tasks.start(self.is_alive())
            elif is_behind_nat and now() >= link.last_sent + _KEEPALIVE_INTERVAL:
                link.keep_alive()
            lifetimes.check()
            due = min(
                max(heard, link.last_received) + self._liveness,
                (link.last_sent if is_behind_nat else now()) + _KEEPALIVE_INTERVAL,
            )
            if request := await self.exchanges.next_request(min(due - now(), lifetimes.seconds_left)):
                heard, self.requests = now(), [*self.requests[-15:], request]
                self._on_request(request)

    def _on_expiry(self, error: IkeError) -> None:
        if self.is_up:
            self.problem = f"its SAs have expired, and {error}"
            self._environment.tasks.start(self.close())

    def _on_request(self, request: Message) -> None:
        deleted = {delete.protocol for delete in request.every(Delete)}
        if request.defect:
            self.exchanges.respond([Notify(request.defect.notice or Notice.INVALID_SYNTAX, request.defect.data)])
        elif request.header.exchange == Exchange.CREATE_CHILD_SA:
            self.rekeying.answer(request)
        elif request.header.exchange != Exchange.INFORMATIONAL:
            self.exchanges.respond([Notify(Notice.INVALID_SYNTAX)])
        elif PROTOCOL_IKE in deleted:
            self.exchanges.respond([])
            self._end("the ePDG has deleted the tunnel", "TS 24.302 7.2.4.2")
        elif invalid := swu.invalid_spi(request, self.children.peer_spis):
            self.exchanges.respond([invalid])
        elif deleted:
            self.rekeying.answer_deletion(request)
            if not self.children.all:
                self.problem = "the ePDG has deleted the tunnel's only child SA"
                self._environment.tasks.start(self.close())
        else:
            identity = self._initiator.device_identity() if swu.asks_for_imei(request) else None
            answers = filter(None, [identity, request.notice(Notice.COOKIE2), self._take_pcscfs(request)])
            self.exchanges.respond([*(self.mobike.nat_detection_for(request) if self.mobike else ()), *answers])

    def _take_pcscfs(self, request: Message) -> Config | None:
        """Takes new P-CSCFs from a CFG_REQUEST. The reply has the same attributes, empty (TS 24.302 7.2.3.2)."""
        config = request.first(Config)
        if not (config and config.kind == CFG_REQUEST and self.ue.reselects_pcscf):
            return None
        if not (kinds := list(filter(config.values, swu.PCSCFS))):
            return None
        self.pcscf[:] = swu.servers_in(config, kinds)
        self.exchanges.decide(accept(f"the UE's P-CSCFs are {', '.join(self.pcscf) or 'gone'}", "TS 24.302 7.2.3.2"))
        return Config(CFG_REPLY, tuple((kind, b"") for kind in kinds))

    def _end(self, reason: str, clause: str) -> None:
        self.exchanges.decide(release(reason, clause))
        self.abandon(reason)

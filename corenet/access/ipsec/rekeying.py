"""Rekeying of a tunnel's child SA and IKE SA, as initiator and as responder (RFC 7296 1.3.2, 1.3.3, 2.8, 2.18)."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from corenet.access.ipsec.child_sas import ChildSas
from corenet.policy.decision import accept, discard
from corenet.protocols.esp.association import new_spi
from corenet.protocols.esp.child_sa import ChildSa, Traffic
from corenet.protocols.ikev2.key_exchange import KeyExchange
from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.message import NO_SPI, Message
from corenet.protocols.ikev2.numbers import PROTOCOL_ESP, PROTOCOL_IKE, Exchange, IkeError, Notice, notice_name
from corenet.protocols.ikev2.payloads import Delete, KeyShare, Nonce, Notify, Payload, Sa, TsInitiator, TsResponder
from corenet.protocols.ikev2.selectors import narrowed
from corenet.protocols.ikev2.suites import Algorithms
from corenet.transport.ike import Exchanges

_MOST_CHILDREN = 4


class Refused(IkeError):
    """The other side has refused to rekey, and the old SA stands. `notice` is its error."""


class Rekeying:
    """The CREATE_CHILD_SA exchanges of one tunnel, and the deletions that follow them.

    If both ends start at once, each answers TEMPORARY_FAILURE, so there is never a redundant SA to choose from.
    """

    def __init__(self, exchanges: Exchanges, children: ChildSas, algorithms: Algorithms, timeout: float) -> None:
        self._exchanges, self._children, self._algorithms, self._timeout = exchanges, children, algorithms, timeout
        self._is_under_way = False
        self._leaving: ChildSa | None = None
        self.last_refusal: IkeError | None = None  # of the other end's latest request
        self.new_esp_spi: Callable[[], bytes] = new_spi
        self.on_new_ike_sa: Callable[[], None] = lambda: None

    async def rekey_child(self) -> None:
        """Replaces the child SA, and deletes the old one. Raises IkeError, or Refused."""
        with self._alone():
            old, spi, nonce = self._children.all[-1], self.new_esp_spi(), Nonce(os.urandom(32))
            algorithms = self._algorithms
            which = Notify(Notice.REKEY_SA, protocol=PROTOCOL_ESP, spi=old.inbound.spi)
            before = [which, algorithms.offer_to_rekey_child(old.suite, spi), nonce]
            response, exchange = await self._ask(before, [TsInitiator(old.traffic.own), TsResponder(old.traffic.far)])
            suite, _ = algorithms.choose_child(response.require(Sa), spi, _group_in(response))
            secret = exchange.secret_with(response.require(KeyShare)) if suite.group else b""
            traffic = Traffic(response.require(TsInitiator).selectors, response.require(TsResponder).selectors)
            seed = secret + nonce.data + _nonce_in(response)
            self._children.add(new := ChildSa.derive(self._keys, suite, spi, seed, traffic, is_initiator=True))
            self._children.send_on(new)
            self._record("child SA", "this end")
            self._leaving = old
            try:
                deletion = Delete(PROTOCOL_ESP, (old.inbound.spi,))
                await self._exchanges.request(Exchange.INFORMATIONAL, [deletion], self._timeout)
            finally:
                self._children.remove(old)

    async def rekey_ike(self) -> None:
        """Replaces the IKE SA, and deletes the old one. Raises IkeError, or Refused."""
        with self._alone():
            spi, nonce = _new_ike_spi(), Nonce(os.urandom(32))
            response, exchange = await self._ask([self._algorithms.offer_to_rekey(spi), nonce], [])
            suite, _ = self._algorithms.choose(chosen := response.require(Sa), exchange.share.kind)
            secret, nonces = exchange.secret_with(response.require(KeyShare)), nonce.data + _nonce_in(response)
            spis = spi, _ike_spi_in(chosen, chosen.proposals[0].number)
            self._exchanges.replace_sa(Keys.derive(suite, secret, nonces, spis, self._keys), is_initiator=True)
            self.on_new_ike_sa()
            self._record("IKE SA", "this end")
            await self._exchanges.delete_replaced_sa(self._timeout)

    def answer(self, request: Message) -> None:
        """Responds to a CREATE_CHILD_SA request."""
        try:
            is_of_ike = any(proposal.protocol == PROTOCOL_IKE for proposal in request.require(Sa).proposals)
            if not (is_of_ike or request.notice(Notice.REKEY_SA)) or len(self._children.all) >= _MOST_CHILDREN:
                raise IkeError("a tunnel has one child SA", "TS 23.402 4.10.5.1", Notice.NO_ADDITIONAL_SAS)
            if self._is_under_way or (is_of_ike and self._exchanges.is_waiting):
                raise IkeError("it has crossed a request of this end", "RFC 7296 2.25", Notice.TEMPORARY_FAILURE)
            (self._answer_for_ike if is_of_ike else self._answer_for_child)(request)
            self.last_refusal = None
        except IkeError as error:
            self.last_refusal = error
            notice, which = error.notice or Notice.INVALID_SYNTAX, request.notice(Notice.REKEY_SA)
            is_unknown = which and notice == Notice.CHILD_SA_NOT_FOUND
            self._exchanges.decide(discard(f"refused with {notice_name(notice)}: {error.reason}", error.clause))
            self._exchanges.respond(
                [replace(which, type=notice) if which and is_unknown else Notify(notice, error.data)]
            )

    def answer_deletion(self, request: Message) -> None:
        """Deletes the child SAs that a request names, and responds (RFC 7296 1.4.1)."""
        named = {spi for delete in request.every(Delete) for spi in delete.spis}
        gone = [child for child in self._children.all if child.outbound.spi in named]
        for child in gone:
            self._children.remove(child)
        spis = tuple(child.inbound.spi for child in gone if child is not self._leaving)
        self._exchanges.respond([Delete(PROTOCOL_ESP, spis)] if spis else [])

    def _answer_for_child(self, request: Message) -> None:
        which = request.notice(Notice.REKEY_SA)
        old = next((child for child in self._children.all if which and child.outbound.spi == which.spi), None)
        if old is None:
            raise IkeError("no child SA has the SPI in REKEY_SA", "RFC 7296 2.25", Notice.CHILD_SA_NOT_FOUND)
        spi, nonce, their_nonce = self.new_esp_spi(), Nonce(os.urandom(32)), _nonce_in(request)
        suite, chosen = self._algorithms.choose_child(request.require(Sa), spi, _group_in(request))
        traffic = narrowed_to(old.traffic, request)
        shares, secret = _answer_key_share(request, suite.group) if suite.group else ([], b"")
        seed = secret + their_nonce + nonce.data
        self._children.add(ChildSa.derive(self._keys, suite, spi, seed, traffic, is_initiator=False))
        self._exchanges.respond([chosen, nonce, *shares, TsInitiator(traffic.far), TsResponder(traffic.own)])
        self._record("child SA", "the other end")

    def _answer_for_ike(self, request: Message) -> None:
        spi, nonce, their_nonce = _new_ike_spi(), Nonce(os.urandom(32)), _nonce_in(request)
        suite, chosen = self._algorithms.choose(offer := request.require(Sa), _group_in(request))
        spis = _ike_spi_in(offer, chosen.proposals[0].number), spi
        shares, secret = _answer_key_share(request, suite.group)
        self._exchanges.respond([Sa((chosen.proposals[0]._replace(spi=spi),)), nonce, *shares])
        keys = Keys.derive(suite, secret, their_nonce + nonce.data, spis, self._keys)
        self._exchanges.replace_sa(keys, is_initiator=False)
        self.on_new_ike_sa()
        self._record("IKE SA", "the other end")

    async def _ask(self, before: list[Payload], after: list[Payload]) -> tuple[Message, KeyExchange]:
        """Sends a request with a KE payload between the others, and again if another group is wanted."""
        group, has_changed = self._keys.suite.group, False
        while True:
            exchange = KeyExchange(group)
            payloads = [*before, exchange.share, *after]
            response = await self._exchanges.request(Exchange.CREATE_CHILD_SA, payloads, self._timeout)
            if (error := response.error) is None:
                return response, exchange
            group = int.from_bytes(error.data[:2]) if error.type == Notice.INVALID_KE_PAYLOAD else 0
            if has_changed or group not in self._algorithms.groups:
                raise Refused(f"the rekeying is refused with {notice_name(error.type)}", "RFC 7296 2.8", error.type)
            has_changed = True

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if self._is_under_way or not self._children.all:
            raise Refused("another rekeying or a deletion is under way", "RFC 7296 2.25", Notice.TEMPORARY_FAILURE)
        self._is_under_way = True
        try:
            yield
        finally:
            self._is_under_way, self._leaving = False, None

    @property
    def _keys(self) -> Keys:
        assert self._exchanges.keys is not None
        return self._exchanges.keys

    def _record(self, what: str, who: str) -> None:
        self._exchanges.decide(accept(f"{who} has rekeyed the {what}", "RFC 7296 2.8"))


def narrowed_to(allowed: Traffic, request: Message) -> Traffic:
    """What a responder that allows so much grants of a request's selectors. Raises IkeError."""
    own = narrowed(request.require(TsResponder).selectors, allowed.own)
    far = narrowed(request.require(TsInitiator).selectors, allowed.far)
    if not (own and far):
        raise IkeError("the traffic selectors leave no traffic", "RFC 7296 2.9", Notice.TS_UNACCEPTABLE)
    return Traffic(own, far)


def _new_ike_spi() -> bytes:
    return b"\x03" + os.urandom(7)


def _ike_spi_in(sa: Sa, number: int) -> bytes:
    spi = next(proposal.spi for proposal in sa.proposals if proposal.number == number)
    if len(spi) != len(NO_SPI) or spi == NO_SPI:
        raise IkeError("the proposal has no SPI for the new IKE SA", "RFC 7296 1.3.2")
    return spi


def _group_in(message: Message) -> int:
    share = message.first(KeyShare)
    return share.kind if share else 0


def _nonce_in(message: Message) -> bytes:
    if not 16 <= len(nonce := message.require(Nonce).data) <= 256:
        raise IkeError(f"the nonce has {len(nonce)} octets, not 16 to 256", "RFC 7296 3.9")
    return nonce


def _answer_key_share(request: Message, group: int) -> tuple[list[Payload], bytes]:
    """The responder's KE payload, and the shared secret. Raises IkeError."""
    if _group_in(request) != group:
        reason = f"the request has no KE payload of group {group}, which is chosen"
        raise IkeError(reason, "RFC 7296 1.3", Notice.INVALID_KE_PAYLOAD, group.to_bytes(2))
    exchange = KeyExchange(group)
    return [exchange.share], exchange.secret_with(request.require(KeyShare))

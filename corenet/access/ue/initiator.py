"""The UE's side of IKE_SA_INIT and IKE_AUTH (TS 33.402 8.2.2 and 13.3, TS 24.302 7.2.2, 7.2.5 and 7.2.6)."""

import hmac
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from corenet.access import certificates
from corenet.access.pdn_addresses import DUAL_STACK
from corenet.access.ue.device import Ue
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.eap.packet import Code, EapError
from corenet.protocols.esp.association import new_spi
from corenet.protocols.esp.child_sa import ChildSa, Traffic
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import imei_of_15_digits
from corenet.protocols.ikev2 import authentication, nat, swu
from corenet.protocols.ikev2.key_exchange import KeyExchange
from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.message import NO_SPI, Message
from corenet.protocols.ikev2.numbers import (
    CFG_REQUEST,
    NAT_PORT,
    PORT,
    X509_CERTIFICATE,
    Exchange,
    IdType,
    IkeError,
    Notice,
    notice_name,
)
from corenet.protocols.ikev2.payloads import (
    Auth,
    Certificate,
    Config,
    Eap,
    IdInitiator,
    IdResponder,
    KeyShare,
    Nonce,
    Notify,
    Payload,
    Sa,
    TsInitiator,
    TsResponder,
)
from corenet.protocols.ikev2.suites import Algorithms
from corenet.transport.ike import Exchanges

Proof = Literal["certificate", "unchecked certificate", "EAP", "none"]

_MOST_INIT_ROUNDS, _MOST_EAP_ROUNDS = 6, 20


@dataclass(frozen=True)
class IkeSettings:
    """How a UE runs IKEv2."""

    algorithms: Algorithms = field(default_factory=Algorithms)
    authorities: certificates.Authorities = ()  # without any, the ePDG's certificate is not held against one
    eap_only: bool = False
    largest_datagram: int = 1200
    claims_nat: bool = False
    source: str | None = None  # its own address; by default the one that the route to the ePDG has
    esp_algorithms: Algorithms | None = None  # if they are not those of the IKE SA
    mobike: bool = False
    lifetime: float = 18 * 3600  # seconds, after which it rekeys (TS 24.302 7.2.2C)
    is_strict: bool = False  # about the non-ESP marker, as a real UE is
    timeout: float = 10  # seconds for a response
    liveness: float = 30  # seconds without a request before the UE makes one, unless the ePDG gives a period
    tamper: Callable[[list[Payload]], list[Payload]] = list  # with each IKE_AUTH request


class PdnRequest(NamedTuple):
    """The PDN connection that a UE asks for."""

    apn: str | None = None
    emergency: bool = False
    addresses: Paa = DUAL_STACK  # for a handover, those that the UE has
    is_only_tunnel: bool = False


class Rejected(IkeError):
    """A refusal by the ePDG. `notice` is its error, if it named one."""


class Initiator:
    """The IKEv2 initiator, which sets up one IKE SA and its child SA."""

    def __init__(self, exchanges: Exchanges, spi: bytes, ue: Ue, pdn: PdnRequest, settings: IkeSettings) -> None:
        self._exchanges, self._spi, self._ue, self._pdn, self._settings = exchanges, spi, ue, pdn, settings
        self._peer, self._esp_spi = EapPeer(ue, pdn.emergency), new_spi()
        self._identity = IdInitiator(IdType.RFC822_ADDR, self._peer.identity)
        self.responses: list[Message] = []  # the first is the one to IKE_SA_INIT
        self.proof: Proof = "none"
        self.has_later_idr_signed = False  # by the ePDG's last AUTH
        self.is_behind_nat = self.epdg_is_behind_nat = self.has_nat = False  # the last for a NAT at either end
        self._esp_algorithms = settings.esp_algorithms or settings.algorithms

    @property
    def is_authenticated(self) -> bool:
        return self._peer.keys is not None

    @property
    def trusts_epdg(self) -> bool:
        """Whether the UE has authenticated the network, by the ePDG's certificate or in EAP-AKA."""
        return self.proof == "certificate" or self.is_authenticated

    async def run(self, name: str | None) -> tuple[Config, ChildSa]:
        """Runs both exchanges, and returns the CFG_REPLY and the child SA. Raises IkeError.

        `name` is that which the ePDG's certificate must have.
        """
        self._keys = await self._agree_on_keys()
        try:
            response = await self._ask(self._first_request())
            if (eap := response.first(Eap)) and eap.data[:1] == bytes([Code.FAILURE]):
                self._answer_eap(eap)  # raises: it is a refusal, with or without AUTH
        except Rejected:
            with suppress(IkeError):  # a refusal binds the UE only if its sender is proven (TS 24.302 7.2.2.2)
                self._check_proof(self.responses[-1], name)
            raise
        self._check_proof(response, name)
        await self._run_eap(response)
        octets = authentication.signed_octets(self._keys, self._init, self.responses[0], self._identity)
        final = await self._ask([authentication.from_msk(self._keys, self._peer.msk, octets)])
        self._check_final_auth(final)
        suite, _ = self._esp_algorithms.choose_child(final.require(Sa), self._esp_spi)
        traffic = Traffic(final.require(TsInitiator).selectors, final.require(TsResponder).selectors)
        nonces = self._init.require(Nonce).data + self.responses[0].require(Nonce).data
        return final.require(Config), ChildSa.derive(self._keys, suite, self._esp_spi, nonces, traffic, True)

    def device_identity(self) -> Notify:
        """DEVICE_IDENTITY, with the IMEISV if the UE has one, whichever the ePDG asked for (TS 24.302 7.2.6)."""
        imei = self._ue.imei
        return swu.device_identity(imei if len(imei) == 16 else imei_of_15_digits(imei))

    async def _agree_on_keys(self) -> Keys:
        exchanges, algorithms, nonce = self._exchanges, self._settings.algorithms, Nonce(os.urandom(32))
        share, cookie = KeyExchange(algorithms.groups[0]), list[Payload]()
        for _ in range(_MOST_INIT_ROUNDS):
            payloads = [*cookie, algorithms.offer(), share.share, nonce, *self._capabilities()]
            response = await exchanges.request(Exchange.IKE_SA_INIT, payloads, self._settings.timeout)
            if demanded := response.notice(Notice.COOKIE):
                cookie = [demanded]
            elif (wanted := response.notice(Notice.INVALID_KE_PAYLOAD)) is None:
                break
            elif (group := int.from_bytes(wanted.data[:2])) not in algorithms.groups:
                raise IkeError(f"the ePDG wants group {group}, which was not offered", "RFC 7296 1.2", None)
            elif group != share.share.kind:
                share = KeyExchange(group)
        else:
            raise IkeError("the ePDG keeps asking for another cookie or group", "RFC 7296 2.6", None)
        self._init = exchanges.last_request
        self._accept(response)
        suite, _ = algorithms.choose(response.require(Sa), share.share.kind)
        secret, nonces = share.secret_with(response.require(KeyShare)), nonce.data + response.require(Nonce).data
        exchanges.keys = keys = Keys.derive(suite, secret, nonces, (self._spi, response.header.responder_spi))
        if response.notice(Notice.IKEV2_FRAGMENTATION_SUPPORTED):
            exchanges.largest = self._settings.largest_datagram
        self._traverse_nat(response)
        return keys

    def _capabilities(self) -> list[Payload]:
        path = self._exchanges.path
        source = nat.feigned(path.local, self._settings.claims_nat)
        fragments = Notify(Notice.IKEV2_FRAGMENTATION_SUPPORTED)
        return [*nat.detection((self._spi, NO_SPI), source, path.remote), fragments, authentication.SIGNATURE_HASHES]

    def _traverse_nat(self, response: Message) -> None:
        path = self._exchanges.path
        self.epdg_is_behind_nat, self.is_behind_nat = nat.translated(response, path.remote, path.local)
        self.is_behind_nat |= self._settings.claims_nat and bool(response.notice(Notice.NAT_DETECTION_SOURCE_IP))
        self.has_nat = self.epdg_is_behind_nat or self.is_behind_nat
        prepares_to_move = self._settings.mobike and response.notice(Notice.NAT_DETECTION_SOURCE_IP)  # RFC 4555 3.3
        if (self.has_nat or prepares_to_move) and path.remote[1] == PORT:
            self._exchanges.path = path._replace(remote=(path.remote[0], NAT_PORT), is_marked=True)

    def _first_request(self) -> list[Payload]:
        pdn, settings = self._pdn, self._settings
        target = swu.EMERGENCY if pdn.emergency else IdResponder(IdType.FQDN, pdn.apn.encode()) if pdn.apn else None
        families = (pdn.addresses.ipv4, pdn.addresses.ipv6)
        servers = [
            (kind, b"")
            for pair in (swu.DNS_SERVERS, swu.PCSCFS)
            for kind, has in zip(pair, families, strict=True)
            if has
        ]
        notices = {
            Notice.INITIAL_CONTACT: pdn.is_only_tunnel,
            Notice.EAP_ONLY_AUTHENTICATION: settings.eap_only,
            Notice.MOBIKE_SUPPORTED: settings.mobike,
            Notice.EMERGENCY_CALL_NUMBERS: True,
            Notice.P_CSCF_RESELECTION_SUPPORT: self._ue.reselects_pcscf,
        }
        return [
            self._identity,
            certificates.request_for(settings.authorities),
            *([target] if target else []),
            Config(CFG_REQUEST, (*swu.address_attributes(pdn.addresses), *servers, swu.liveness_attribute())),
            self._esp_algorithms.offer(self._esp_spi),
            TsInitiator(swu.any_address(pdn.addresses)),
            TsResponder(swu.any_address(pdn.addresses)),
            *(Notify(notice) for notice, is_sent in notices.items() if is_sent),
        ]

    def _check_proof(self, response: Message, name: str | None) -> None:
        """Checks the ePDG's CERT and AUTH. Without authorities neither is needed, since EAP-AKA proves the network."""
        authorities, auth = self._settings.authorities, response.first(Auth)
        sent = [one for one in response.every(Certificate) if one.kind == X509_CERTIFICATE]
        if auth and (sent or authorities):
            octets = authentication.signed_octets(
                self._keys, self.responses[0], self._init, response.require(IdResponder)
            )
            certificates.check(sent, auth, octets, authorities, name)
            self.proof = "certificate" if authorities else "unchecked certificate"
        elif authorities and not self._settings.eap_only:
            raise IkeError(
                "the ePDG's first IKE_AUTH response has no AUTH", "RFC 7296 2.16", Notice.AUTHENTICATION_FAILED
            )

    async def _run_eap(self, response: Message) -> None:
        owes_imei = False
        for _ in range(_MOST_EAP_ROUNDS):
            eap, owes_imei = response.first(Eap), owes_imei or swu.asks_for_imei(response)
            if eap and eap.data[:1] == bytes([Code.SUCCESS]):
                if not (self.is_authenticated or self._pdn.emergency):
                    raise IkeError(
                        "EAP-Success came with no authentication", "RFC 4187 6.3.4", Notice.AUTHENTICATION_FAILED
                    )
                return
            if eap is None and owes_imei and self._pdn.emergency:
                self._peer.keys, answer = None, []  # the network has given up on the IMSI (TS 33.402 13.3)
            else:
                answer = [self._answer_eap(response.require(Eap))]
            if owes_imei and (self._pdn.emergency or self.trusts_epdg):
                answer, owes_imei = [*answer, self.device_identity()], False
            response = await self._ask(answer)
        raise IkeError(f"EAP has not ended after {_MOST_EAP_ROUNDS} rounds", "RFC 7296 2.16")

    def _answer_eap(self, request: Eap) -> Payload:
        if request.data[:1] == bytes([Code.FAILURE]):
            raise Rejected("the ePDG sent EAP-Failure", "RFC 7296 2.16", None)
        try:
            return Eap(self._peer.respond(request.data))
        except EapError as error:
            raise IkeError(error.reason, error.clause) from None

    def _check_final_auth(self, final: Message) -> None:
        """Checks the AUTH made with the MSK. An ePDG that names the APN in a second IDr may have signed either."""
        sent = final.require(Auth)
        for number, identity in enumerate(one for response in self.responses for one in response.every(IdResponder)):
            octets = authentication.signed_octets(self._keys, self.responses[0], self._init, identity)
            if hmac.compare_digest(authentication.from_msk(self._keys, self._peer.msk, octets).data, sent.data):
                self.has_later_idr_signed = number > 0
                self.proof = "EAP" if self.proof == "none" and self.is_authenticated else self.proof
                return
        raise IkeError("the ePDG's last AUTH was not made with the MSK", "RFC 7296 2.16", Notice.AUTHENTICATION_FAILED)

    async def _ask(self, payloads: list[Payload]) -> Message:
        settings = self._settings
        return self._accept(
            await self._exchanges.request(Exchange.IKE_AUTH, settings.tamper(payloads), settings.timeout)
        )

    def _accept(self, response: Message) -> Message:
        self.responses.append(response)
        if error := response.error:
            raise Rejected(f"the ePDG refused with {notice_name(error.type)}", "TS 24.302 7.2.2.2", error.type)
        return response

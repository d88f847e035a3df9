"""The ePDG's side of IKE_AUTH (TS 33.402 8.2.2 and 13.3, TS 24.302 7.4.1 and 7.4.4)."""

import hmac
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

from corenet.access.epdg import authorization, refusals
from corenet.access.epdg.features import Feature
from corenet.access.epdg.ike_sa_init import Handshake
from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swm_s2b import SERVER_CONTAINERS, requests_for_ue
from corenet.access.gateway.attachment import Attachment, PdnSettings
from corenet.access.ipsec.rekeying import narrowed_to
from corenet.protocols import dns_names
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import Message as DiameterMessage
from corenet.protocols.eap import packet as eap
from corenet.protocols.esp.association import new_spi
from corenet.protocols.esp.child_sa import ChildSa, Traffic
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.values import NodeIdentifier, Options, Paa
from corenet.protocols.identity import apn_name, imei_of_15_digits, is_apn, parse_nai
from corenet.protocols.ikev2 import authentication, swu
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import CFG_REPLY, Attribute, Exchange, IdType, IkeError, Notice
from corenet.protocols.ikev2.payloads import (
    Auth,
    Config,
    Eap,
    IdInitiator,
    IdResponder,
    Nonce,
    Notify,
    Payload,
    Sa,
    TsInitiator,
    TsResponder,
)
from corenet.runtime.text import quoted
from corenet.transport.ike import Exchanges

_MOST_ROUNDS, _LONGEST_NAI = 20, 253
_CONTAINER_OF = dict(zip((*swu.DNS_SERVERS, *swu.PCSCFS), SERVER_CONTAINERS, strict=True))


def server_attributes(options: Options, attributes: Iterable[Attribute]) -> list[tuple[int, bytes]]:
    """The DNS servers or P-CSCFs in the PGW's APCO."""
    return [
        (attribute, content)
        for attribute in attributes
        for container, content in options
        if container == _CONTAINER_OF[attribute] and len(content) in (4, 16)
    ]


class CoreProcedures(NamedTuple):
    """The steps towards the core that IKE_AUTH takes, in their order."""

    send_der: Callable[
        [Attachment, str, str | None, bytes], Awaitable[DiameterMessage]
    ]  # with the NAI, APN and EAP packet
    finish_authentication: Callable[[Attachment], None]
    admit: Callable[[Attachment, bool], Awaitable[None]]  # with whether INITIAL_CONTACT came; raises IkeError
    connect: Callable[[Attachment, Paa, IeValues, bool], Awaitable[None]]  # with further IEs, and whether a handover


class Responder:
    """The IKE_AUTH exchanges of one IKE SA: it relays EAP to the AAA server, and then sets up the PDN connection."""

    def __init__(
        self, exchanges: Exchanges, handshake: Handshake, session_id: str, settings: EpdgSettings, core: CoreProcedures
    ) -> None:
        self.exchanges, self.handshake, self.settings, self._core = exchanges, handshake, settings, core
        self._due: list[Payload] = []  # for the next response, whatever else it holds
        self.attachment = Attachment(session_id, False)
        self.child_spi, self.uses_mobike = new_spi(), False
        self._wanted = Paa()

    async def run(self) -> ChildSa:
        """Runs IKE_AUTH until the tunnel is up, and returns its child SA. Raises IkeError, for `refuse`."""
        self._first = first = await self._next_request()
        attachment, identity = self.attachment, first.require(IdInitiator)
        nai, target = parse_nai(identity.data.decode(errors="replace")), first.first(IdResponder)
        attachment.emergency = target is not None and target.data == swu.EMERGENCY.data
        attachment.imsi, attachment.imei = nai.imsi, nai.imei and imei_of_15_digits(nai.imei)
        self.exchanges.caller.learn(attachment.imsi, attachment.imei, attachment.emergency)
        apn = attachment.requested_apn = None if attachment.emergency else _apn_in(target)
        self._introduce(self.own_identity(target if apn else None))
        if apn and not is_apn(apn):
            raise IkeError(f"IDr holds {quoted(apn)}, which is no APN", "TS 24.302 7.2.2.1", Notice.NO_APN_SUBSCRIPTION)
        self._wanted = wanted = self._addresses_wanted()
        suite, child = self.settings.algorithms.choose_child(first.require(Sa), self.child_spi)
        self._check_configuration(identity)
        msk = await self._authenticate(identity.data, apn)
        self.check_auth((await self._ask([Eap(attachment.answers[-1].get("EAP-Payload", b""))])).require(Auth), msk)
        octets = self._octets_of(self._identity)  # the first IDr, whatever follows (RFC 7296 2.16)
        self._due = [*self._apn_identity(target), authentication.from_msk(self.handshake.keys, msk, octets)]
        await self._connect(wanted)
        traffic = narrowed_to(Traffic(swu.any_address(attachment.paa), swu.own_addresses(attachment.paa)), first)
        self.uses_mobike = first.notice(Notice.MOBIKE_SUPPORTED) is not None
        selectors = TsInitiator(traffic.far), TsResponder(traffic.own)
        self.respond([self.reply(), child, *selectors, *self._indications(wanted)])
        nonces = self.handshake.request.require(Nonce).data + self.handshake.response.require(Nonce).data
        return ChildSa.derive(self.handshake.keys, suite, self.child_spi, nonces, traffic, is_initiator=False)

    def refuse(self, error: IkeError) -> None:
        answers, response = self.attachment.answers, self.attachment.response
        data = swu.rejected_addresses(self._wanted) if error.notice == Notice.PDN_CONNECTION_REJECTION else error.data
        payloads: list[Payload] = [Notify(error.notice or Notice.AUTHENTICATION_FAILED, data)]
        if self._due and not any(isinstance(payload, Auth) for payload in self._due):
            self._due += self._proof()  # there will be no EAP to vouch for the refusal (TS 24.302 7.4.1.2)
        if answers and (failure := answers[-1].get("EAP-Payload", b""))[:1] == bytes([eap.Code.FAILURE]):
            payloads.append(Eap(failure))
        if response and (seconds := response.ies.get("PGW Back-Off Time")):
            payloads.append(swu.back_off_timer(seconds))
        self.respond(payloads)

    def respond(self, payloads: list[Payload]) -> None:
        due, self._due = self._due, []
        self.exchanges.respond([*due, *payloads])

    def own_identity(self, apn: IdResponder | None) -> IdResponder:
        name = dns_names.epdg_name(self.settings.plmn, self.attachment.emergency)
        return apn or IdResponder(IdType.FQDN, name.encode())

    def check_auth(self, sent: Auth, msk: bytes) -> None:
        due = authentication.from_msk(self.handshake.keys, msk, self._octets_of(self._first.require(IdInitiator)))
        if not hmac.compare_digest(sent.data, due.data):
            raise IkeError("the UE's AUTH was not made with the MSK", "TS 33.402 8.2.2", Notice.AUTHENTICATION_FAILED)

    def reply(self) -> Config:
        attachment, asked = self.attachment, self._first.require(Config)
        options = attachment.response.ies.get("APCO", ()) if attachment.response else ()
        attributes = swu.address_attributes(attachment.paa)
        for kind in filter(asked.values, _CONTAINER_OF):
            # A DNS attribute comes back even if it is empty (TS 24.302 7.4.1.1).
            attributes += server_attributes(options, [kind]) or [(kind, b"")] * (kind in swu.DNS_SERVERS)
        if asked.values(Attribute.TIMEOUT_PERIOD_FOR_LIVENESS_CHECK):
            attributes.append(swu.liveness_attribute(self.settings.liveness))
        return Config(CFG_REPLY, tuple(attributes))

    def _apn_identity(self, target: IdResponder | None) -> list[Payload]:
        """The IDr with the APN, sent last since only the last DEA names the default APN (TS 24.302 7.4.1.1)."""
        if self.attachment.emergency:
            return []
        if target and self.attachment.requested_apn:
            return [target]
        return [IdResponder(IdType.FQDN, self._pdn_settings().apn.encode())]

    def _pdn_settings(self) -> PdnSettings:
        return authorization.pdn_settings(self.attachment, self.settings.emergency_data)

    async def _connect(self, wanted: Paa) -> None:
        attachment, first = self.attachment, self._first
        paa = authorization.addresses(attachment, wanted)
        if not (paa.ipv4 or paa.ipv6):
            reason = "the subscription does not allow the kind of address that the UE asks for"
            raise IkeError(reason, "TS 29.273 7.1.2.1.4", Notice.PDN_CONNECTION_REJECTION)
        await self._core.admit(attachment, bool(first.notice(Notice.INITIAL_CONTACT)))
        containers = [_CONTAINER_OF[kind] for kind in filter(first.require(Config).values, _CONTAINER_OF)]
        attachment.options = requests_for_ue(containers, bool(first.notice(Notice.P_CSCF_RESELECTION_SUPPORT)))
        is_handover = any(value for _, value in swu.address_attributes(wanted))
        await self._core.connect(attachment, paa, {"AAA Server Identifier": _aaa_server_of(attachment)}, is_handover)
        if not attachment.is_connected:
            raise refusals.by_pgw(attachment)

    def _introduce(self, identity: IdResponder) -> None:
        """Prepares IDr and, where they are needed, CERT and AUTH for the first response.

        EAP alone cannot authenticate the ePDG to an emergency caller who may go unauthenticated (RFC 5998 4).
        """
        self._identity, self._due, credentials = identity, [identity], self.settings.credentials
        accepts_eap_only = self._first.notice(Notice.EAP_ONLY_AUTHENTICATION) is not None
        if credentials and (self.attachment.emergency or not accepts_eap_only):
            self._due += self._proof()
        elif not accepts_eap_only:
            what = "a UE that wants a certificate"
            raise refusals.by_configuration(what, Notice.AUTHENTICATION_FAILED, "TS 33.402 8.2.1")

    def _proof(self) -> list[Payload]:
        if (credentials := self.settings.credentials) is None:
            return []
        signature = authentication.sign(credentials.key, self._octets_of(self._identity), self.handshake.request)
        return [*credentials.payloads(), signature]

    def _addresses_wanted(self) -> Paa:
        config = self._first.first(Config)
        if config is None or not any((wanted := swu.addresses_of(config))[:2]):
            raise IkeError("the UE asks for no address", "TS 33.402 8.2.2", Notice.FAILED_CP_REQUIRED)
        return wanted

    def _check_configuration(self, identity: IdInitiator) -> None:
        attachment, has = self.attachment, self.settings.has
        if self._first.first(Auth) or not 0 < len(identity.data) <= _LONGEST_NAI:
            raise IkeError(
                "the UE must give a NAI in IDi, and no AUTH", "TS 33.402 8.2.2", Notice.AUTHENTICATION_FAILED
            )
        if attachment.emergency and not has(Feature.EMERGENCY):
            raise refusals.by_configuration("emergency service", Notice.PDN_CONNECTION_REJECTION, refusals.CLAUSE)
        if attachment.imei and not (attachment.emergency and has(Feature.UNAUTHENTICATED)):
            what = "unauthenticated callers" if attachment.emergency else "an IMEI as identity outside an emergency"
            raise refusals.by_configuration(what, Notice.IMEI_NOT_ACCEPTED)

    async def _authenticate(self, identity: bytes, apn: str | None) -> bytes:
        """Relays EAP, and returns the MSK."""
        attachment, has = self.attachment, self.settings.has
        host, port = self.exchanges.path.remote
        attachment.location = {
            "UE Local IP Address": host,
            "UE UDP Port": port if self.handshake.is_behind_nat else None,
        }
        nai, is_imei_identity = identity.decode(errors="replace"), bool(attachment.imei)
        first = payload = eap.Packet(eap.Code.RESPONSE, 0, eap.TYPE_IDENTITY, identity).encode()
        for _ in range(_MOST_ROUNDS):
            answer = await self._core.send_der(attachment, nai, apn, payload)
            if answer.result == results.MULTI_ROUND_AUTH:
                asks_imei = len(attachment.answers) == 1 and not attachment.imei and has(Feature.IMEI_SIGNALLING)
                request = await self._ask([Eap(answer.get("EAP-Payload", b"")), *[swu.device_identity()] * asks_imei])
                payload = request.require(Eap).data
            elif authorization.needs_imei(attachment):
                payload = first
                await self._get_imei()
            else:
                break
        self._core.finish_authentication(attachment)
        self.exchanges.caller.learn(attachment.imsi)
        if not attachment.is_authorized:
            raise refusals.by_aaa_server(attachment, is_imei_identity)
        if not (attachment.authenticated or has(Feature.UNAUTHENTICATED)):
            raise refusals.by_configuration("unauthenticated callers", Notice.UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED)
        if not (msk := answer.get("EAP-Master-Session-Key")):
            raise IkeError("the AAA server gave no MSK", "TS 33.402 8.2.2", Notice.NETWORK_FAILURE)
        if not attachment.emergency and self._pdn_settings() is self.settings.emergency_data:
            raise IkeError("the AAA server named no default APN", "TS 29.273 7.1.2.1.2", Notice.NETWORK_FAILURE)
        return bytes(msk)

    async def _get_imei(self) -> None:
        notice = Notice.UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED
        for feature, what in (
            (Feature.UNAUTHENTICATED, "unauthenticated callers"),
            (Feature.IMEI_SIGNALLING, "IMEI signalling"),
        ):
            if not self.settings.has(feature):
                raise refusals.by_configuration(what, notice)
        await self._ask([swu.device_identity()])
        if not self.attachment.imei:
            raise IkeError("the UE cannot be authenticated, and gives no IMEI", "TS 33.402 13.3", notice)

    def _indications(self, wanted: Paa) -> list[Payload]:
        given, numbers = self.attachment.paa, self.settings.emergency_numbers
        asks_for_numbers = self._first.notice(Notice.EMERGENCY_CALL_NUMBERS) is not None
        indications = {
            Notify(Notice.PDN_TYPE_IPV4_ONLY_ALLOWED): wanted.ipv6 and not given.ipv6,
            Notify(Notice.PDN_TYPE_IPV6_ONLY_ALLOWED): wanted.ipv4 and not given.ipv4,
            Notify(Notice.MOBIKE_SUPPORTED): self.uses_mobike,
            Notify(Notice.EMERGENCY_SUPPORT): self.settings.has(Feature.EMERGENCY),
            numbers.notify(): asks_for_numbers and numbers.numbers and self.attachment.authenticated,
        }
        return [notify for notify, is_due in indications.items() if is_due]

    def _octets_of(self, identity: IdInitiator | IdResponder) -> bytes:
        request, response, keys, *_ = self.handshake
        own, other = (request, response) if isinstance(identity, IdInitiator) else (response, request)
        return authentication.signed_octets(keys, own, other, identity)

    async def _ask(self, payloads: list[Payload]) -> Message:
        self.respond(payloads)
        request = await self._next_request()
        if self.settings.has(Feature.IMEI_SIGNALLING) and not self.attachment.imei:
            self.attachment.imei = swu.imei_in(request)
            self.exchanges.caller.learn(imei=self.attachment.imei)
        return request

    async def _next_request(self) -> Message:
        request = await self.exchanges.next_request(self.settings.timeout)
        if request is None:
            raise IkeError(f"the UE has not gone on within {self.settings.timeout:g} s", "RFC 7296 2.4", None)
        if request.defect:
            raise request.defect
        if request.header.exchange != Exchange.IKE_AUTH:
            self.exchanges.respond([])
            raise IkeError("the UE has given up", "RFC 7296 2.21.2", None)
        return request


def _aaa_server_of(attachment: Attachment) -> bytes | None:
    """The AAA Server Identifier, so that the PGW asks the same server, also after a redirect (TS 29.274 7.2.1)."""
    names = [attachment.answers[-1].get(avp, "") for avp in ("Origin-Host", "Origin-Realm")]
    return NodeIdentifier(*names).encode() if all(name.isascii() and 0 < len(name) < 256 for name in names) else None


def _apn_in(target: IdResponder | None) -> str | None:
    """The APN in IDr, if it holds one. A UE that is no 3GPP one may have put the ePDG's name there."""
    name = apn_name(target.data.decode(errors="replace")) if target and target.kind == IdType.FQDN else ""
    return name if name and not name.endswith(dns_names.DOMAIN) else None

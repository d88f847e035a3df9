"""The ePDG's side of IKE_AUTH (TS 33.402 8.2.2 and 13.3, TS 24.302 7.4.1 and 7.4.4)."""

import hmac
import os
from typing import TYPE_CHECKING

from corenet import dns_names
from corenet.access.gateway import Attachment
from corenet.access.swu import refusals
from corenet.access.swu.features import Feature
from corenet.access.swu.handshake import Handshake
from corenet.identity import apn_name, imei_of_15_digits, is_apn, parse_nai
from corenet.protocols.diameter import results
from corenet.protocols.eap import packet as eap
from corenet.protocols.gtp.numbers import Container
from corenet.protocols.gtp.options import addresses_in
from corenet.protocols.gtp.values import Paa, pack_address
from corenet.protocols.ikev2 import authentication, swu
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import CFG_REPLY, Exchange, IdType, IkeError, Notice
from corenet.protocols.ikev2.payloads import (
    Auth,
    Config,
    Eap,
    IdInitiator,
    IdResponder,
    Notify,
    Payload,
    Sa,
    TsInitiator,
    TsResponder,
)
from corenet.text import quoted
from corenet.transport.ike import Exchanges

if TYPE_CHECKING:
    from corenet.access.swu.server import SwuEpdg

_MOST_ROUNDS, _LONGEST_NAI = 20, 253
_CONTAINERS = (Container.DNS_IPV4, Container.DNS_IPV6, Container.PCSCF_IPV4, Container.PCSCF_IPV6)


class Responder:
    def __init__(self, epdg: "SwuEpdg", exchanges: Exchanges, handshake: Handshake) -> None:
        self.epdg, self.settings, self._exchanges, self._handshake = epdg, epdg.settings, exchanges, handshake
        self._due: list[Payload] = []  # for the next response, whatever else it holds
        self.attachment = Attachment(epdg.diameter.new_session_id(), False)
        self.child_spi = b"\xc1" + os.urandom(3)

    async def run(self) -> None:
        """Returns when the tunnel is up. Raises IkeError, which `refuse` tells the UE of."""
        self._first = first = await self._next_request()
        attachment, identity = self.attachment, first.require(IdInitiator)
        nai, target = parse_nai(identity.data.decode(errors="replace")), first.first(IdResponder)
        attachment.emergency = target is not None and target.data == swu.EMERGENCY.data
        attachment.imsi, attachment.imei = nai.imsi, nai.imei and imei_of_15_digits(nai.imei)
        self._exchanges.caller.learn(attachment.imsi, attachment.imei, attachment.emergency)
        apn = attachment.requested_apn = None if attachment.emergency else self._apn_in(target)
        self._introduce(self.own_identity(target if apn else None))
        wanted, (_, child) = (
            self._addresses_wanted(),
            self.settings.algorithms.choose_child(first.require(Sa), self.child_spi),
        )
        self._check_configuration(identity)
        msk = await self._authenticate(identity.data, apn)
        self.check_auth((await self._ask([Eap(attachment.answers[-1].get("EAP-Payload", b""))])).require(Auth), msk)
        octets = self._octets_of(self._identity)
        self._due = [authentication.from_msk(self._handshake.keys, msk, octets)]
        await self.epdg.make_room_for(attachment, is_first=bool(first.notice(Notice.INITIAL_CONTACT)))
        await self.epdg.connect(attachment, wanted, handover=any(value for _, value in swu.address_attributes(wanted)))
        if not attachment.is_connected:
            raise refusals.by_pgw(attachment)
        selectors = TsInitiator(swu.own_addresses(attachment.paa)), TsResponder(swu.any_address(attachment.paa))
        self.respond([self.reply(), child, *selectors, *self._indications(wanted)])

    def refuse(self, error: IkeError) -> None:
        answers, response = self.attachment.answers, self.attachment.response
        payloads: list[Payload] = [Notify(error.notice or Notice.AUTHENTICATION_FAILED, error.data)]
        if answers and (failure := answers[-1].get("EAP-Payload", b""))[:1] == bytes([eap.Code.FAILURE]):
            payloads.append(Eap(failure))
        if response and (seconds := response.ies.get("PGW Back-Off Time")):
            payloads.append(swu.back_off_timer(seconds))
        self.respond(payloads)

    def respond(self, payloads: list[Payload]) -> None:
        due, self._due = self._due, []
        self._exchanges.respond([*due, *payloads])

    def own_identity(self, apn: IdResponder | None) -> IdResponder:
        name = dns_names.epdg_name(self.settings.plmn, self.attachment.emergency)
        return apn or IdResponder(IdType.FQDN, name.encode())

    def check_auth(self, sent: Auth, msk: bytes) -> None:
        due = authentication.from_msk(self._handshake.keys, msk, self._octets_of(self._first.require(IdInitiator)))
        if not hmac.compare_digest(sent.data, due.data):
            raise IkeError("the UE's AUTH was not made with the MSK", "TS 33.402 8.2.2", Notice.AUTHENTICATION_FAILED)

    def reply(self) -> Config:
        attachment, asked = self.attachment, self._first.require(Config)
        options = attachment.response.ies.get("APCO", ()) if attachment.response else ()
        servers = [
            (attribute, pack_address(address))
            for attribute, container in zip((*swu.DNS_SERVERS, *swu.PCSCFS), _CONTAINERS, strict=True)
            for address in (addresses_in(options, container) if asked.values(attribute) else ())
        ]
        return Config(CFG_REPLY, (*swu.address_attributes(attachment.paa), *servers))

    def _apn_in(self, target: IdResponder | None) -> str | None:
        """A UE that is no 3GPP one may have put the ePDG's name there."""
        name = apn_name(target.data.decode(errors="replace")) if target and target.kind == IdType.FQDN else ""
        if name and not name.endswith(dns_names.DOMAIN) and not is_apn(name):
            raise IkeError(f"IDr holds {quoted(name)}, which is no APN", "TS 24.302 7.2.2", Notice.NO_APN_SUBSCRIPTION)
        return name if name and not name.endswith(dns_names.DOMAIN) else None

    def _introduce(self, identity: IdResponder) -> None:
        """EAP alone cannot authenticate the ePDG to an emergency caller who may go unauthenticated (RFC 5998 4)."""
        self._identity, self._due, credentials = identity, [identity], self.settings.credentials
        accepts_eap_only = self._first.notice(Notice.EAP_ONLY_AUTHENTICATION) is not None
        if credentials and (self.attachment.emergency or not accepts_eap_only):
            signature = authentication.sign(credentials.key, self._octets_of(identity), self._handshake.request)
            self._due += [*credentials.payloads(), signature]
        elif not accepts_eap_only:
            raise refusals.by_configuration("a UE that wants a certificate", Notice.AUTHENTICATION_FAILED)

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
            raise refusals.by_configuration("emergency service", Notice.PDN_CONNECTION_REJECTION)
        if attachment.imei and not (attachment.emergency and has(Feature.UNAUTHENTICATED)):
            what = "unauthenticated callers" if attachment.emergency else "an IMEI as identity outside an emergency"
            raise refusals.by_configuration(what, Notice.IMEI_NOT_ACCEPTED)

    async def _authenticate(self, identity: bytes, apn: str | None) -> bytes:
        """Relays EAP, and returns the MSK."""
        epdg, attachment, has = self.epdg, self.attachment, self.settings.has
        host, port = self._exchanges.path.remote
        attachment.location = host, port if self._handshake.is_behind_nat else None
        avps = epdg.der_avps(attachment, identity.decode(errors="replace"), apn)
        first = payload = eap.Packet(eap.Code.RESPONSE, 0, eap.TYPE_IDENTITY, identity).encode()
        for _ in range(_MOST_ROUNDS):
            answer = await epdg.relay(attachment, avps, payload, opens=not attachment.answers)
            if answer.result == results.MULTI_ROUND_AUTH:
                asks_imei = len(attachment.answers) == 1 and not attachment.imei and has(Feature.IMEI_SIGNALLING)
                request = await self._ask([Eap(answer.get("EAP-Payload", b"")), *[swu.device_identity()] * asks_imei])
                payload = request.require(Eap).data
            elif epdg.is_asked_for_imei(attachment):
                payload = first
                await self._get_imei()
            else:
                break
        epdg.conclude(attachment)
        self._exchanges.caller.learn(attachment.imsi)
        if not attachment.is_authorized:
            raise refusals.by_aaa_server(attachment)
        if not (attachment.authenticated or has(Feature.UNAUTHENTICATED)):
            raise refusals.by_configuration("unauthenticated callers", Notice.UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED)
        if not (msk := answer.get("EAP-Master-Session-Key")):
            raise IkeError("the AAA server gave no MSK", "TS 33.402 8.2.2", Notice.NETWORK_FAILURE)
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
            Notify(Notice.EMERGENCY_SUPPORT): self.settings.has(Feature.EMERGENCY),
            numbers.notify(): asks_for_numbers and numbers.numbers,
        }
        return [notify for notify, is_due in indications.items() if is_due]

    def _octets_of(self, identity: IdInitiator | IdResponder) -> bytes:
        request, response, keys, _ = self._handshake
        own, other = (request, response) if isinstance(identity, IdInitiator) else (response, request)
        return authentication.signed_octets(keys, own, other, identity)

    async def _ask(self, payloads: list[Payload]) -> Message:
        self.respond(payloads)
        request = await self._next_request()
        if self.settings.has(Feature.IMEI_SIGNALLING) and not self.attachment.imei:
            self.attachment.imei = swu.imei_in(request)
            self._exchanges.caller.learn(imei=self.attachment.imei)
        return request

    async def _next_request(self) -> Message:
        request = await self._exchanges.next_request(self.settings.patience)
        if request is None:
            raise IkeError(f"the UE has not gone on within {self.settings.patience:g} s", "RFC 7296 2.4", None)
        if request.defect:
            raise request.defect
        if request.header.exchange != Exchange.IKE_AUTH:
            self._exchanges.respond([])
            raise IkeError("the UE has given up", "RFC 7296 2.21.2", None)
        return request

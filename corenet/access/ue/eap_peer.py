"""One EAP-AKA or EAP-AKA' authentication, from the UE's side (RFC 4187, RFC 9048)."""

import os

from corenet.access.ue.connection_mode import TrustedAccess
from corenet.access.ue.device import Reauthentication, Ue
from corenet.access.ue.usim import MacFailure, SynchronisationFailure
from corenet.crypto.aka import AMF_SEPARATION_BIT
from corenet.crypto.keys import EapKeys, ck_ik_prime, emergency_msk, wlcp_key
from corenet.protocols.eap import aka
from corenet.protocols.eap.aka import AkaPacket, At, Attributes, Subtype
from corenet.protocols.eap.packet import TYPE_IDENTITY, TYPE_NAK, Code, EapError, Packet
from corenet.protocols.eap.twan import TYPE_EXPANDED
from corenet.protocols.identity import AkaMethod, imei_of_15_digits


class EapPeer:
    """The EAP peer: it answers the server's requests, and derives the keys."""

    def __init__(self, ue: Ue, emergency: bool = False, trusted: TrustedAccess | None = None) -> None:
        self._ue, self._emergency, self._trusted = ue, emergency, trusted
        self._identity_packets = b""
        self._counter = 0
        self.identity = ue.first_identity(emergency)
        self.keys: EapKeys | None = None
        self.notification: int | None = None  # the last code that came under AT_MAC

    @property
    def msk(self) -> bytes:
        """The MSK; without an authentication, the one derived from the IMEI (TS 33.402 A.4)."""
        return self.keys.msk if self.keys else emergency_msk(imei_of_15_digits(self._ue.imei).encode())

    @property
    def wlcp_key(self) -> bytes:
        """The WLCP key, from the EMSK. Without an authentication there is none, and the MSK takes its place."""
        return wlcp_key(self.keys.emsk if self.keys else self.msk)

    def identity_response(self, identifier: int = 0) -> bytes:
        return Packet(Code.RESPONSE, identifier, TYPE_IDENTITY, self.identity).encode()

    def respond(self, data: bytes) -> bytes:
        packet = Packet.decode(data)
        if packet.type == TYPE_IDENTITY:
            return self.identity_response(packet.identifier)
        if packet.type == TYPE_EXPANDED and self._trusted and self._emergency:
            return self._on_limited_service(packet, self._trusted)
        if packet.type != self._ue.method:
            return Packet(Code.RESPONSE, packet.identifier, TYPE_NAK, bytes([self._ue.method])).encode()
        handlers = {
            Subtype.IDENTITY.value: self._on_identity,
            Subtype.CHALLENGE.value: self._on_challenge,
            Subtype.REAUTHENTICATION.value: self._on_reauthentication,
            Subtype.NOTIFICATION.value: self._on_notification,
        }
        try:
            request = AkaPacket.decode(packet)
            return handlers[request.subtype](request)
        except (EapError, KeyError):
            self.keys = None
            return self._reply(packet, Subtype.CLIENT_ERROR, {At.CLIENT_ERROR_CODE: bytes(2)})

    def _on_limited_service(self, request: Packet, trusted: TrustedAccess) -> bytes:
        """Answers EAP-3GPP-LimitedService, the method for an unauthenticated emergency (TS 33.402 13.4)."""
        (name, attributes), self.keys = trusted.codec.read_limited_service(request), None
        clear, secret = Attributes(), Attributes()
        if name == "NOTIF":
            trusted.take_outcome(attributes)
        else:
            try:
                clear, secret = trusted.answer_offer(attributes)
            except EapError:
                return Packet(Code.RESPONSE, request.identifier, TYPE_NAK, bytes(1)).encode()
        return trusted.codec.limited_service(Code.RESPONSE, request.identifier, name, clear | secret).encode()

    def _on_identity(self, request: AkaPacket) -> bytes:
        if At.PERMANENT_ID_REQ in request.attributes:
            self.identity = self._ue.permanent_identity(self._emergency)
        elif At.FULLAUTH_ID_REQ in request.attributes:
            self.identity = self._ue.full_authentication_identity(self._emergency)
        response = self._reply(request.packet, Subtype.IDENTITY, {At.IDENTITY: self.identity})
        self._identity_packets += request.packet.encode() + response
        return response

    def _on_challenge(self, request: AkaPacket) -> bytes:
        ue, autn = self._ue, request.require(At.AUTN)
        is_prime = ue.method is AkaMethod.AKA_PRIME
        if ue.usim is None or (is_prime and not int.from_bytes(autn[6:8]) & AMF_SEPARATION_BIT):
            return self._reply(request.packet, Subtype.AUTHENTICATION_REJECT, {})
        try:
            res, ck, ik = ue.usim.authenticate(request.require(At.RAND), autn)
        except MacFailure:
            return self._reply(request.packet, Subtype.AUTHENTICATION_REJECT, {})
        except SynchronisationFailure as failure:
            kdf: Attributes = {At.KDF: request.require(At.KDF)} if is_prime else {}
            return self._reply(request.packet, Subtype.SYNCHRONIZATION_FAILURE, {At.AUTS: failure.auts, **kdf})
        if is_prime:
            ck, ik = ck_ik_prime(ck, ik, request.require(At.KDF_INPUT), autn)
        self.keys, self._counter = aka.full_keys(ue.method, self.identity, ck, ik), 0
        secret = self._verify(request, self.keys)
        # Without a new one, it lapses through an ePDG (TS 24.302 6.5.2.2.2.1) and stays good otherwise (6.4.2.3).
        ue.pseudonym = secret.get(At.NEXT_PSEUDONYM, ue.pseudonym if self._trusted else None)
        self._remember(secret, self.keys)
        return self._reply(
            request.packet,
            Subtype.CHALLENGE,
            {At.RES: res, **self._other_attributes(request, {}, self.keys)},
            self.keys,
        )

    def _on_reauthentication(self, request: AkaPacket) -> bytes:
        ue, context = self._ue, self._ue.reauthentication
        if context is None:
            raise EapError("there is nothing to re-authenticate from", "RFC 4187 5")
        secret = self._verify(request, context.keys)
        counter, nonce = int.from_bytes(secret[At.COUNTER]), secret[At.NONCE_S]
        returned: Attributes = {At.COUNTER: secret[At.COUNTER]}
        if counter <= context.counter:
            returned[At.COUNTER_TOO_SMALL], ue.reauthentication = b"", None
        else:
            self.keys, self._counter = aka.fast_keys(ue.method, context.keys, self.identity, counter, nonce), counter
            self._remember(secret, self.keys)
        attributes = self._other_attributes(request, returned, context.keys)
        return self._reply(request.packet, Subtype.REAUTHENTICATION, attributes, context.keys, nonce)

    def _on_notification(self, request: AkaPacket) -> bytes:
        code = int.from_bytes(request.require(At.NOTIFICATION))
        self.keys = None if code & aka.BEFORE_AUTHENTICATION_BIT else self.keys
        if self.keys:
            self._verify(request, self.keys)
            self.notification = code
        if self._trusted and (self.keys or code & aka.BEFORE_AUTHENTICATION_BIT):
            self._trusted.take_outcome(request.attributes)
        if self.keys is None:
            return self._reply(request.packet, Subtype.NOTIFICATION, {})
        secret: Attributes = {At.COUNTER: self._counter.to_bytes(2)} if self._counter else {}
        return self._reply(
            request.packet, Subtype.NOTIFICATION, aka.encrypted(secret, self.keys, os.urandom(16)), self.keys
        )

    def _verify(self, request: AkaPacket, keys: EapKeys) -> Attributes:
        """Checks AT_MAC and AT_CHECKCODE, and returns the encrypted attributes."""
        checkcode = aka.checkcode(self._ue.method, self._identity_packets)
        if not request.has_valid_mac(keys) or request.attributes.get(At.CHECKCODE, checkcode) != checkcode:
            raise EapError("the server's request does not verify", "RFC 4187 10.15")
        return request.decrypted(keys) if At.ENCR_DATA in request.attributes else {}

    def _remember(self, secret: Attributes, keys: EapKeys) -> None:
        identity = secret.get(At.NEXT_REAUTH_ID)
        self._ue.reauthentication = Reauthentication(identity, keys, self._counter) if identity else None

    def _other_attributes(self, request: AkaPacket, secret: Attributes, keys: EapKeys) -> Attributes:
        """The attributes that a response has beside its proof."""
        trusted = self._trusted if request.subtype == Subtype.CHALLENGE else None
        clear, identity = trusted.answer_offer(request.attributes) if trusted else ({}, {})
        wanted = [At.CHECKCODE, At.RESULT_IND] if self._ue.result_indications or clear else [At.CHECKCODE]
        echoes: Attributes = {name: request.attributes[name] for name in wanted if name in request.attributes}
        return aka.encrypted(secret | identity, keys, os.urandom(16)) | echoes | clear

    def _reply(
        self, request: Packet, subtype: Subtype, attributes: Attributes, keys: EapKeys | None = None, extra: bytes = b""
    ) -> bytes:
        return aka.build(Code.RESPONSE, request.identifier, self._ue.method, subtype, attributes, keys, extra).encode()

"""One EAP-AKA or EAP-AKA' authentication, from the server's side (RFC 4187, RFC 9048)."""

import hmac
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from random import Random

from corenet.crypto.aka import Vector
from corenet.crypto.keys import EapKeys
from corenet.protocols.eap import aka
from corenet.protocols.eap.aka import AkaPacket, At, Attributes, Notification, Subtype
from corenet.protocols.eap.dialogue import Dialogue
from corenet.protocols.eap.identities import FastContext, TemporaryIdentities
from corenet.protocols.eap.packet import TYPE_NAK, Code, EapError, Packet
from corenet.protocols.identity import AkaMethod, Nai, NaiKind, parse_nai
from corenet.runtime.text import quoted

# Given the IMSI, the method and, to resynchronise, RAND and AUTS.
VectorSource = Callable[[str, AkaMethod, bytes | None], Awaitable[Vector]]

# RFC 4187 4.1.5: each round must ask more strictly than the one before.
_IDENTITY_REQUESTS = (At.ANY_ID_REQ, At.FULLAUTH_ID_REQ, At.PERMANENT_ID_REQ)
_REQUEST_AFTER = {NaiKind.REAUTHENTICATION: 1, NaiKind.PSEUDONYM: 2}
# RFC 9048 4. EAP-AKA runs only where it is the right method, and the D bit would make a UE that has both give up.
_AKA_PRIME_NOT_PREFERRED = bytes(2)


@dataclass(slots=True)
class AkaOptions:
    realm: str
    network_name: str
    always_ask_identity: bool
    pseudonyms: bool
    fast_reauthentications: int
    result_indications: bool
    resynchronisations: int
    scope: object


class AkaServer:
    """The EAP server's side of one authentication: identity, challenge or fast re-authentication, and notification."""

    keys: EapKeys

    def __init__(
        self,
        dialogue: Dialogue,
        fetch_vector: VectorSource,
        identities: TemporaryIdentities,
        options: AkaOptions,
        random: Random,
    ) -> None:
        self._dialogue = dialogue
        self._fetch_vector = fetch_vector
        self._identities = identities
        self._options = options
        self._random = random
        self._identity = b""
        self._identity_packets = b""
        self._next_username: str | None = None
        self._counter = 0
        self._result_indications = False
        self.method = AkaMethod.AKA  # unless the identity selects one
        self.offers: Attributes = {}  # further attributes for the challenge
        self.response: Attributes = {}  # those of the response that verified, decrypted
        self.may_reauthenticate: Callable[[str], bool] = bool  # given the IMSI of a context that is still good
        self.imsi: str | None = None  # claimed; proven once `authenticate` returns

    @property
    def is_fast(self) -> bool:
        return bool(self._counter)

    @property
    def description(self) -> str:
        return f"{self.method.title} fast re-authentication" if self.is_fast else self.method.title

    async def authenticate(self, identity: bytes) -> str:
        """Authenticates the peer, and returns its IMSI. Raises EapError, and whatever the source of vectors raises."""
        self._identity = identity
        imsi, context = await self._identify()
        self.imsi = imsi
        if context is None or not await self._reauthenticate(context):
            await self._challenge(imsi)
        return imsi

    async def confirm(self, content: Attributes, allow_reauthentication: bool) -> None:
        """Ends a successful run. EAP-Success is due next.

        `content` reaches only a UE that sent AT_RESULT_IND: no other may be notified of success (RFC 4187 6.2).
        """
        if self._result_indications:
            if aka.AT_IPMS_IND in self.response:  # TS 24.302 6.3.3.1.2
                content = {**content, At.IPMS_RES: aka.NETWORK_BASED_MOBILITY}
            await self._notify_protected(Notification.SUCCESS, content)
        if self._next_username and self.imsi and allow_reauthentication:
            secrets, scope = b"".join(self.keys[:3]), self._options.scope
            context = FastContext(self._next_username, self.imsi, self.method, secrets, self._counter, scope)
            self._identities.remember(context)

    async def deny(self, code: Notification, content: Attributes) -> None:
        """Ends a run whose peer is genuine but not admitted. EAP-Failure is due next (RFC 4187 6.3.3)."""
        await self._notify_protected(code, content)

    async def report_failure(self, content: Attributes) -> None:
        """Ends a run whose peer has not been authenticated (RFC 4187 6.3.2). EAP-Failure is due next."""
        with suppress(EapError):
            await self._round(
                Subtype.NOTIFICATION, {At.NOTIFICATION: Notification.GENERAL_FAILURE.to_bytes(2), **content}
            )

    async def _identify(self) -> tuple[str, FastContext | None]:
        nai = parse_nai(self._identity.decode(errors="replace"))
        self.method = nai.method or self.method
        strictness = 0
        if self._options.always_ask_identity:
            nai, strictness = await self._ask_identity(At.ANY_ID_REQ), 1
        while True:
            if nai.imsi:
                return nai.imsi, None
            if nai.kind is NaiKind.PSEUDONYM and strictness < 3 and (imsi := self._identities.imsi_of(nai)):
                return imsi, None
            if nai.kind is NaiKind.REAUTHENTICATION and strictness < 2:
                context = self._identities.take_context(nai)
                if context and self._may_continue(context):
                    return context.imsi, context
            strictness = max(strictness, _REQUEST_AFTER.get(nai.kind, 0))
            if strictness == len(_IDENTITY_REQUESTS):
                reason = f"asked for its permanent identity, the UE gave {quoted(self._identity)}"
                raise EapError(reason, "RFC 4187 4.1.7")
            nai = await self._ask_identity(_IDENTITY_REQUESTS[strictness])
            strictness += 1

    def _may_continue(self, context: FastContext) -> bool:
        same = (context.method, context.scope) == (self.method, self._options.scope)
        return same and context.counter < self._options.fast_reauthentications and self.may_reauthenticate(context.imsi)

    async def _ask_identity(self, kind: At) -> Nai:
        for may_switch in (not self._identity_packets, False):
            request = aka.build(
                Code.REQUEST, self._dialogue.next_identifier, self.method, Subtype.IDENTITY, {kind: b""}
            )
            response = await self._dialogue.ask(request)
            other = AkaMethod.AKA_PRIME if self.method is AkaMethod.AKA else AkaMethod.AKA
            if not (may_switch and response.type == TYPE_NAK and other in response.data):
                break
            self.method = other
        self._identity = self._read(response, Subtype.IDENTITY).require(At.IDENTITY)
        self._identity_packets += request.encode() + response.encode()
        return parse_nai(self._identity.decode(errors="replace"))

    async def _challenge(self, imsi: str) -> None:
        self._counter, resynchronisation = 0, None
        for _ in range(1 + self._options.resynchronisations):
            vector = await self._fetch_vector(imsi, self.method, resynchronisation)
            self.keys = aka.full_keys(self.method, self._identity, vector.ck, vector.ik)
            attributes: Attributes = {At.RAND: vector.rand, At.AUTN: vector.autn}
            if self.method is AkaMethod.AKA_PRIME:
                attributes |= {At.KDF: aka.DEFAULT_KDF.to_bytes(2), At.KDF_INPUT: self._options.network_name.encode()}
            else:
                attributes[At.BIDDING] = _AKA_PRIME_NOT_PREFERRED
            secret = self._next_reauthentication_identity(imsi)
            if self._options.pseudonyms:
                secret[At.NEXT_PSEUDONYM] = self._identities.issue(NaiKind.PSEUDONYM, self.method, imsi).encode()

            response = await self._round(Subtype.CHALLENGE, attributes | self._common(secret) | self.offers, self.keys)
            if response.subtype == Subtype.CHALLENGE:
                self._verify_challenge(response, vector)
                return
            # A missing AT_KDF is let pass: only one function is offered, so nothing can be bid down.
            if response.key_derivations() not in ([], [aka.DEFAULT_KDF]):
                raise EapError("AT_KDF in the Synchronization-Failure is not that of the challenge", "RFC 9048 3.2")
            resynchronisation = vector.rand + response.require(At.AUTS)
        reason = f"the USIM still refuses the SQN after {self._options.resynchronisations} resynchronisations"
        raise EapError(reason, "TS 33.102 6.3.5")

    def _verify_challenge(self, response: AkaPacket, vector: Vector) -> None:
        if At.KDF in response.attributes and At.RES not in response.attributes:
            raise EapError("the UE asks for a key derivation function that was not offered", "RFC 9048 3.2")
        # RES first: it does not depend on the identity, so it tells a wrong key from a wrong identity.
        if not hmac.compare_digest(response.require(At.RES), vector.xres):
            raise self._check_failed("AT_RES differs from the HSS's XRES", "RFC 4187 3")
        self._verify(response, b"")

    async def _reauthenticate(self, context: FastContext) -> bool:
        """Runs a fast re-authentication. Returns False if the UE wants a full authentication instead (RFC 4187 5.5)."""
        self._counter, nonce = context.counter + 1, self._random.randbytes(16)
        self.keys = aka.fast_keys(self.method, context.keys, self._identity, self._counter, nonce)
        secret: Attributes = {At.COUNTER: self._counter.to_bytes(2), At.NONCE_S: nonce}
        secret |= self._next_reauthentication_identity(context.imsi)

        response = await self._round(Subtype.REAUTHENTICATION, self._common(secret), self.keys)
        self._verify(response, nonce)
        returned = response.decrypted(self.keys)  # the counter must be among the encrypted ones
        if returned.get(At.COUNTER) != secret[At.COUNTER]:
            raise self._check_failed("AT_COUNTER is not the one that was sent", "RFC 4187 5.4")
        return At.COUNTER_TOO_SMALL not in returned

    def _next_reauthentication_identity(self, imsi: str) -> Attributes:
        self._next_username = None
        if self._counter >= self._options.fast_reauthentications:
            return {}
        self._next_username = self._identities.issue(NaiKind.REAUTHENTICATION, self.method, imsi)
        return {At.NEXT_REAUTH_ID: f"{self._next_username}@{self._options.realm}".encode()}

    @property
    def _offers_result_indications(self) -> bool:
        """Whether AT_RESULT_IND is sent. The connection modes need it (TS 24.302 6.4.3.5.1)."""
        return self._options.result_indications or At.TWAN_CONN_MODE in self.offers

    def _common(self, secret: Attributes) -> Attributes:
        """What a challenge and a fast re-authentication both have."""
        attributes = aka.encrypted(secret, self.keys, self._random.randbytes(16))
        if self._identity_packets:
            attributes[At.CHECKCODE] = aka.checkcode(self.method, self._identity_packets)
        if self._offers_result_indications:
            attributes[At.RESULT_IND] = b""
        return attributes

    def _verify(self, response: AkaPacket, extra: bytes) -> None:
        if not response.has_valid_mac(self.keys, extra):
            raise self._check_failed("AT_MAC does not verify", "RFC 4187 10.15")
        expected = aka.checkcode(self.method, self._identity_packets)
        if response.attributes.get(At.CHECKCODE, expected) != expected:
            raise self._check_failed("AT_CHECKCODE shows that an identity round was altered", "RFC 4187 10.13")
        self._result_indications = self._offers_result_indications and At.RESULT_IND in response.attributes
        self.response = response.attributes | (
            response.decrypted(self.keys) if At.ENCR_DATA in response.attributes else {}
        )

    def _check_failed(self, what: str, clause: str) -> EapError:
        return EapError(f"{what}; the identity that went into the keys is {quoted(self._identity)}", clause)

    async def _notify_protected(self, code: Notification, content: Attributes) -> None:
        secret: Attributes = {At.COUNTER: self._counter.to_bytes(2)} if self._counter else {}
        attributes = {At.NOTIFICATION: code.to_bytes(2), **aka.encrypted(secret, self.keys, self._random.randbytes(16))}
        with suppress(EapError):  # RFC 4187 6.2: the outcome stands, whatever the response holds
            await self._round(Subtype.NOTIFICATION, attributes | content, self.keys)

    async def _round(self, subtype: Subtype, attributes: Attributes, keys: EapKeys | None = None) -> AkaPacket:
        request = aka.build(Code.REQUEST, self._dialogue.next_identifier, self.method, subtype, attributes, keys)
        return self._read(await self._dialogue.ask(request), subtype)

    def _read(self, packet: Packet, expected: Subtype) -> AkaPacket:
        if packet.type != self.method:
            what = "a Nak" if packet.type == TYPE_NAK else f"EAP type {packet.type}"
            reason = f"the UE's identity selects {self.method.title}, but it answered with {what}"
            raise EapError(reason, "TS 23.003 19.3.2", notifiable=False)
        response = AkaPacket.decode(packet)
        if response.subtype == Subtype.AUTHENTICATION_REJECT:
            reason = "the UE rejects AUTN: its K, OPc or algorithm differs from the HSS's, or it refuses the AMF"
            raise EapError(reason, "RFC 4187 9.5", notifiable=False)
        if response.subtype == Subtype.CLIENT_ERROR:
            code = int.from_bytes(response.attributes.get(At.CLIENT_ERROR_CODE, b""))
            reason = f"the UE reports client error {code}; the identity that went into the keys is "
            raise EapError(reason + quoted(self._identity), "RFC 4187 9.9", notifiable=False)
        resynchronises = (expected, response.subtype) == (Subtype.CHALLENGE, Subtype.SYNCHRONIZATION_FAILURE)
        if response.subtype != expected and not resynchronises:
            raise EapError(f"subtype {response.subtype} does not answer AKA-{expected.name.title()}", "RFC 4187 6.3.2")
        return response

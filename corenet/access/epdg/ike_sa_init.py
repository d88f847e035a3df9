"""The ePDG's side of IKE_SA_INIT (RFC 7296 1.2 and 2.6)."""

import hmac
import os
from typing import NamedTuple

from corenet.protocols.ikev2 import authentication, nat
from corenet.protocols.ikev2.key_exchange import KeyExchange
from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.message import Message, in_clear
from corenet.protocols.ikev2.numbers import IkeError, Notice
from corenet.protocols.ikev2.payloads import KeyShare, Nonce, Notify, Payload, Sa
from corenet.protocols.ikev2.suites import Algorithms
from corenet.transport.ike import Path


class Handshake(NamedTuple):
    """A finished IKE_SA_INIT exchange, and the keys that it gave."""

    request: Message
    response: Message
    keys: Keys
    is_behind_nat: bool  # the UE
    has_nat: bool  # at either end


def check_cookie(request: Message, path: Path, secret: bytes) -> None:
    """Checks that the request returns its cookie. If not, raises IkeError with the cookie that is due."""
    covered = request.require(Nonce).data + path.remote[0].encode() + request.header.initiator_spi
    due, sent = hmac.digest(secret, covered, "sha256")[:20], request.notice(Notice.COOKIE)
    if not (sent and hmac.compare_digest(sent.data, due)):
        raise IkeError(
            "many IKE SAs are unfinished, so the UE must return a cookie", "RFC 7296 2.6", Notice.COOKIE, due
        )


def answer(request: Message, path: Path, algorithms: Algorithms, feigns_nat: bool) -> Handshake:
    """Chooses the algorithms, derives the keys and builds the response. Raises IkeError."""
    offered, their_nonce = request.require(KeyShare), request.require(Nonce).data
    suite, chosen = algorithms.choose(request.require(Sa), offered.kind)
    if suite.group != offered.kind:
        reason = f"the KE payload is of group {offered.kind}, and {suite.group} is chosen"
        raise IkeError(reason, "RFC 7296 1.2", Notice.INVALID_KE_PAYLOAD, suite.group.to_bytes(2))
    if not 16 <= len(their_nonce) <= 256:
        raise IkeError(f"the nonce has {len(their_nonce)} octets, not 16 to 256", "RFC 7296 3.9")
    exchange, nonce = KeyExchange(suite.group), Nonce(os.urandom(32))
    header = request.header._replace(responder_spi=b"\x02" + os.urandom(7), is_from_initiator=False, is_response=True)
    keys = Keys.derive(suite, exchange.secret_with(offered), their_nonce + nonce.data, header[:2])
    payloads: list[Payload] = [chosen, exchange.share, nonce]
    if request.notice(Notice.NAT_DETECTION_SOURCE_IP):
        payloads += nat.detection(header[:2], nat.feigned(path.local, feigns_nat), path.remote)
    capabilities = (Notify(Notice.IKEV2_FRAGMENTATION_SUPPORTED), authentication.SIGNATURE_HASHES)
    payloads += [capability for capability in capabilities if request.notice(capability.type)]
    translated = nat.translated(request, path.remote, path.local)
    return Handshake(request, in_clear(header, payloads), keys, translated[0], any(translated))

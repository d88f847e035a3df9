"""Checks the payloads of a request that an ePDG sends to the UE (RFC 7296 1.3 and 3.3)."""

from collections.abc import Iterator

from corenet.findings.catalogue import Departure
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import PROTOCOL_ESP, PROTOCOL_IKE, Exchange, Notice
from corenet.protocols.ikev2.payloads import KeyShare, Nonce, Payload, Proposal, Sa, TsInitiator, TsResponder

_ENCR, _PRF, _INTEG, _DH, _ESN = range(1, 6)
_AES_CBC, _PROTOCOL_AH = 12, 2
_DUE: dict[int, dict[int, str]] = {
    PROTOCOL_IKE: {_ENCR: "ENCR", _PRF: "PRF", _DH: "D-H"},
    _PROTOCOL_AH: {_INTEG: "INTEG", _ESN: "ESN"},
    PROTOCOL_ESP: {_ENCR: "ENCR", _ESN: "ESN"},
}


def departures(request: Message) -> Iterator[Departure]:
    if request.header.exchange == Exchange.CREATE_CHILD_SA:
        yield from _create_child_sa(request)
    elif request.header.exchange != Exchange.INFORMATIONAL:
        text = f"The request has exchange type {request.header.exchange}. Send CREATE_CHILD_SA or INFORMATIONAL."
        yield Departure("ike-grammar", text, clause="RFC 7296 1")


def _create_child_sa(request: Message) -> Iterator[Departure]:
    sa, share, rekeyed = request.first(Sa), request.first(KeyShare), request.notice(Notice.REKEY_SA)
    proposals = sa.proposals if sa else ()
    is_of_ike = any(one.protocol == PROTOCOL_IKE for one in proposals)
    due: list[type[Payload]] = [Sa, Nonce]
    due += [KeyShare] if is_of_ike else [TsInitiator, TsResponder] if sa else []
    if absent := [kind.NAME for kind in due if not request.first(kind)]:
        yield Departure("ike-grammar", f"The request lacks {' and '.join(absent)}. Add it.", clause="RFC 7296 1.3")
    if rekeyed and rekeyed.protocol != PROTOCOL_ESP:
        text = f"REKEY_SA has Protocol ID {rekeyed.protocol}. Send that of the child SA, {PROTOCOL_ESP}."
        yield Departure("ike-notification", text, clause="RFC 7296 1.3.3")
    groups = {one.id for proposal in proposals for one in proposal.transforms if one.type == _DH}
    if share and sa and share.kind not in groups:
        text = f"KE is of group {share.kind}, which no proposal has. Send one of theirs."
        yield Departure("ike-proposal", text, clause="RFC 7296 3.4")
    for number, proposal in enumerate(proposals, 1):
        if proposal.number != number:
            text = f"The proposal in place {number} has the number {proposal.number}. Count from 1."
            yield Departure("ike-proposal", text, clause="RFC 7296 3.3.1")
        yield from _transform_types(proposal)


def _transform_types(proposal: Proposal) -> Iterator[Departure]:
    if (due := _DUE.get(proposal.protocol)) is None:
        text = f"A proposal has Protocol ID {proposal.protocol}. Send {PROTOCOL_IKE} for IKE or {PROTOCOL_ESP} for ESP."
        yield Departure("ike-proposal", text, clause="RFC 7296 3.3.1")
        return
    if proposal.protocol == PROTOCOL_IKE and any(one[:2] == (_ENCR, _AES_CBC) for one in proposal.transforms):
        due = due | {_INTEG: "INTEG"}
    if absent := [name for kind, name in due.items() if all(one.type != kind for one in proposal.transforms)]:
        text = f"A proposal has no transform of type {' or '.join(absent)}. Add one."
        yield Departure("ike-proposal", text, clause="RFC 7296 3.3.3")

"""Checks the payloads of an ePDG's IKEv2 message, by themselves and against the UE's request."""

from collections import Counter
from collections.abc import Iterator

from corenet.findings.catalogue import Departure
from corenet.protocols.eap.packet import Code
from corenet.protocols.gtp.values import unpack_address
from corenet.protocols.ikev2 import selectors, swu
from corenet.protocols.ikev2.authentication import SHARED_KEY
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import (
    CFG_REPLY,
    PROTOCOL_ESP,
    PROTOCOL_IKE,
    Attribute,
    Exchange,
    Notice,
    name_in,
    notice_name,
)
from corenet.protocols.ikev2.payloads import (
    Auth,
    Config,
    Delete,
    Eap,
    IdInitiator,
    IdResponder,
    KeyShare,
    Nonce,
    Notify,
    Proposal,
    Sa,
    Transform,
    TsInitiator,
    TsResponder,
)
from corenet.protocols.ikev2.suites import HASHES

_TRANSFORM_TYPES = {1: "ENCR", 2: "PRF", 3: "INTEG", 4: "D-H", 5: "ESN"}
_PRF = 2
_NONE = (Transform(3, 0), Transform(4, 0))  # the same as no transform of that type (RFC 7296 3.3.3)
_SPI_SIZES = {PROTOCOL_IKE: 8, PROTOCOL_ESP: 4}
_NAT_DETECTION = (Notice.NAT_DETECTION_SOURCE_IP, Notice.NAT_DETECTION_DESTINATION_IP)
_ATTRIBUTE_SIZES: dict[int, int] = {
    Attribute.INTERNAL_IP4_ADDRESS: 4,
    Attribute.INTERNAL_IP4_DNS: 4,
    Attribute.INTERNAL_IP6_ADDRESS: 17,
    Attribute.INTERNAL_IP6_DNS: 16,
    Attribute.INTERNAL_IP6_SUBNET: 17,
    Attribute.P_CSCF_IP4_ADDRESS: 4,
    Attribute.P_CSCF_IP6_ADDRESS: 16,
    Attribute.TIMEOUT_PERIOD_FOR_LIVENESS_CHECK: 4,
}


def in_any_message(message: Message) -> Iterator[Departure]:
    yield from _nonce(message)
    for single in (Sa, KeyShare, Nonce, Auth, Eap, TsInitiator, TsResponder):
        if len(message.every(single)) > 1:
            text = f"It has more than one {single.NAME} payload, and the UE reads the first. Send one."
            yield Departure("ike-grammar", text, clause="RFC 7296 C", severity="warning")
    if (eap := message.first(Eap)) and not 4 <= int.from_bytes(eap.data[2:4]) == len(eap.data):
        text = "The length in the EAP packet is not that of the payload's content. Make them agree."
        yield Departure("ike-grammar", text, clause="RFC 7296 3.16")
    for notify in message.every(Notify):
        yield from _notification(notify)
    for delete in message.every(Delete):
        if delete.protocol == PROTOCOL_IKE and delete.spis:
            yield Departure("ike-deletion", "The Delete of the IKE SA has an SPI. Send it with none.")
        elif delete.protocol != PROTOCOL_IKE and {len(spi) for spi in delete.spis} - {4}:
            yield Departure("ike-deletion", "The Delete of a child SA has an SPI that is not of 4 octets.")
    for kind, value in (attribute for config in message.every(Config) for attribute in config.attributes):
        if value and len(value) != (size := _ATTRIBUTE_SIZES.get(kind, len(value))):
            text = f"{name_in(Attribute, kind, 'attribute')} has {len(value)} octets. Give it {size}."
            yield Departure("ike-configuration", text)


def in_response(response: Message, request: Message, offer: Message) -> Iterator[Departure]:
    """`offer` is the request with the SA payload, which in IKE_AUTH is the first."""
    if response.error:
        return
    if (chosen := response.first(Sa)) and (offered := offer.first(Sa)):
        yield from _proposal(chosen, offered, response.header.exchange)
    yield from _nat_detection(response, request)
    yield from _selectors(response, offer)
    if response.header.exchange == Exchange.IKE_AUTH:
        yield from _authentication(response, request)
        yield from _addresses(response)
    deleted = {delete.protocol for delete in request.every(Delete)}
    if deleted == {PROTOCOL_ESP} and not response.first(Delete):
        text = "The deletion of a child SA is answered without a Delete. Name the SPI of the other direction in one."
        yield Departure("ike-deletion", text, clause="RFC 7296 1.4.1", severity="warning")  # two may have crossed


def _nonce(message: Message) -> Iterator[Departure]:
    sa, nonce = message.first(Sa), message.first(Nonce)
    chosen = sa.proposals[0].transforms if sa and sa.proposals and message.header.is_response else ()
    least = max([16, *(one.size // 2 for one in HASHES.values() if Transform(_PRF, one.prf_id) in chosen)])
    if nonce and not least <= len(nonce.data) <= 256:
        yield Departure("ike-nonce", f"The nonce has {len(nonce.data)} octets. Give it {least} to 256.")


def _notification(notify: Notify) -> Iterator[Departure]:
    name, data = notice_name(notify.type), notify.data
    if notify.protocol and not notify.spi:
        yield Departure("ike-notification", f"{name} has Protocol ID {notify.protocol} and no SPI. Send 0.")
    if notify.type in _NAT_DETECTION and len(data) != 20:
        yield Departure("ike-nat-detection", f"{name} has {len(data)} octets. Send the 20 of a SHA-1 digest.")
    if notify.type == Notice.BACKOFF_TIMER and (len(data) != 2 or data[0] != 1):
        text = f"{name} holds '{data[:8].hex()}'. Send the length, 1, and one octet of GPRS Timer 3."
        yield Departure("ike-notification", text, clause="TS 24.302 8.2.9.1")
    is_identity = data[2:3] in (b"\x01", b"\x02") and int.from_bytes(data[:2]) == len(data) - 2
    if notify.type == Notice.DEVICE_IDENTITY and not is_identity:
        text = f"{name} holds '{data[:8].hex()}'. Send two octets of length, and the type 1 or 2."
        yield Departure("ike-notification", text, clause="TS 24.302 8.2.9.2")
    if notify.type == Notice.EMERGENCY_CALL_NUMBERS and data and swu.CallNumbers.read(data) is None:
        text = f"{name} cannot be read. Send the MCC, the length of the list, and the list."
        yield Departure("ike-notification", text, clause="TS 24.302 8.2.9.8")


def _proposal(answer: Sa, offer: Sa, exchange: int) -> Iterator[Departure]:
    if len(answer.proposals) != 1:
        yield Departure("ike-proposal", f"The SA has {len(answer.proposals)} proposals. Answer with one.")
        return
    [chosen] = answer.proposals
    offered = next((one for one in offer.proposals if one.number == chosen.number), None)
    if offered is None or offered.protocol != chosen.protocol:
        text = f"The UE has made no proposal {chosen.number} for protocol {chosen.protocol}. Repeat the chosen one's."
        yield Departure("ike-proposal", text, clause="RFC 7296 3.3.1")
        return
    yield from _transforms(chosen, offered)
    size = 0 if exchange == Exchange.IKE_SA_INIT else _SPI_SIZES.get(chosen.protocol, 0)
    if len(chosen.spi) != size:
        text = f"The proposal's SPI has {len(chosen.spi)} octets. Give it {size}."
        yield Departure("ike-proposal", text, clause="RFC 7296 3.3.1")
    elif chosen.protocol == PROTOCOL_ESP and int.from_bytes(chosen.spi) < 256:
        text = f"The ESP SPI is {int.from_bytes(chosen.spi)}, which is reserved. Take one above 255."
        yield Departure("ike-proposal", text, clause="RFC 4303 2.1")


def _transforms(chosen: Proposal, offered: Proposal) -> Iterator[Departure]:
    transforms = [one for one in chosen.transforms if one not in _NONE]
    counts = Counter(one.type for one in transforms)
    for kind in sorted({one.type for one in offered.transforms}):
        if counts[kind] != 1:
            text = f"The proposal has {counts[kind]} transforms of type {_TRANSFORM_TYPES.get(kind, kind)}. Choose one."
            yield Departure("ike-proposal", text)
    for one in transforms:
        if one not in offered.transforms:
            name = f"{_TRANSFORM_TYPES.get(one.type, one.type)} {one.id}" + f" of {one.key_bits} bits" * (
                one.key_bits > 0
            )
            yield Departure("ike-proposal", f"The UE's proposal {chosen.number} has no {name}. Choose among its own.")


def _nat_detection(response: Message, request: Message) -> Iterator[Departure]:
    absent = [notice.name for notice in _NAT_DETECTION if not response.notice(notice)]
    is_informational = response.header.exchange == Exchange.INFORMATIONAL
    if len(absent) == 1:
        yield Departure("ike-nat-detection", f"{absent[0]} is missing. Send both notifications.")
    elif absent and is_informational and request.notice(Notice.NAT_DETECTION_SOURCE_IP):
        text = "The request has NAT detection, and the response has none. Send both notifications."
        yield Departure("ike-nat-detection", text, clause="RFC 4555 3.8")


def _authentication(response: Message, request: Message) -> Iterator[Departure]:
    auth = response.first(Auth)
    if request.first(IdInitiator):
        if not response.first(IdResponder):
            yield Departure("ike-authentication", "The first IKE_AUTH response has no IDr. Add it.")
        # With EAP-Failure nobody is authenticated, and TS 24.302 7.4.1.2 asks for the proof only in a note.
        goes_on = any(eap.data[:1] != bytes([Code.FAILURE]) for eap in response.every(Eap))
        if goes_on and not auth and not request.notice(Notice.EAP_ONLY_AUTHENTICATION):
            text = "The first IKE_AUTH response has no AUTH, and the UE has not offered EAP alone. Sign it."
            yield Departure("ike-authentication", text)
    elif auth and request.first(Auth) and auth.kind != SHARED_KEY:
        yield Departure("ike-authentication", f"The AUTH from the MSK has method {auth.kind}. Send {SHARED_KEY}.")


def _addresses(response: Message) -> Iterator[Departure]:
    config, own = response.first(Config), response.first(TsInitiator)
    if not (config and own):
        return
    if config.kind != CFG_REPLY:
        text = f"The CP is of type {config.kind}. Send CFG_REPLY, which is {CFG_REPLY}."
        yield Departure("ike-configuration", text, clause="RFC 7296 2.19")
    given = [one for one in swu.own_addresses(swu.addresses_of(config)) if any(one.first)]
    if not given:
        text = "The CP has no address. Give one, or refuse with INTERNAL_ADDRESS_FAILURE."
        yield Departure("ike-configuration", text, clause="RFC 7296 3.15.4")
    far = response.first(TsResponder)
    for one in given:
        version = 4 if len(one.first) == 4 else 6
        if not selectors.narrowed(own.selectors, [one]):
            text = f"TSi leaves out the UE's IPv{version} address, so it cannot be used. Add it."
            yield Departure("ike-traffic-selectors", text)
        elif far and not any(len(other.first) == len(one.first) for other in far.selectors):
            yield Departure("ike-traffic-selectors", f"TSr has no IPv{version}, though the UE is given it. Add it.")


def _selectors(response: Message, offer: Message) -> Iterator[Departure]:
    for kind in (TsInitiator, TsResponder):
        answer, offered = response.first(kind), offer.first(kind)
        is_rekeying = offer.notice(Notice.REKEY_SA)  # in which the UE offers what it has
        if (
            is_rekeying
            and answer
            and offered
            and not all(selectors.is_within(one, answer.selectors) for one in offered.selectors)
        ):
            text = f"{kind.NAME} is narrower than that of the SA that is rekeyed. Keep it as it was."
            yield Departure("ike-traffic-selectors", text, clause="RFC 7296 2.9.2")
        for one in answer.selectors if answer and offered else ():
            if offered and len(one.first) in (4, 16) and not selectors.is_within(one, offered.selectors):
                span = f"{unpack_address(one.first)} to {unpack_address(one.last)}"
                text = f"{kind.NAME} has {span}, which is not within what the UE has offered. Narrow it."
                yield Departure("ike-traffic-selectors", text)

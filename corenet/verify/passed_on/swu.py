"""What an ePDG passes on to the UE (TS 24.302 7.4, TS 33.402 8.2.2)."""

from collections.abc import Iterator, Sequence

from corenet.protocols.eap.packet import TYPE_IDENTITY, Code
from corenet.protocols.gtp.numbers import Container
from corenet.protocols.gtp.values import pack_address, unpack_address
from corenet.protocols.identity import WILDCARD_APN, apn_name
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import CFG_REQUEST, PROTOCOL_ESP, PROTOCOL_IKE, Attribute, Exchange, IdType, Notice
from corenet.protocols.ikev2.payloads import Config, Delete, Eap, IdResponder, Sa, Selector, TsInitiator, TsResponder
from corenet.protocols.ikev2.selectors import is_within
from corenet.verify.comparison import Item, Mismatch, at, shown
from corenet.verify.passed_on.transcript import Transcript

_ACCEPTED, _EAP = "TS 24.302 7.4.1.1", "TS 33.402 8.2.2"
_AUTH, _INFORMATIONAL = "SWu IKE_AUTH response", "SWu INFORMATIONAL request"
_AUTHENTICATION_REJECTED = 4001
_CONTAINERS = {
    Attribute.INTERNAL_IP4_DNS: Container.DNS_IPV4,
    Attribute.INTERNAL_IP6_DNS: Container.DNS_IPV6,
    Attribute.P_CSCF_IP4_ADDRESS: Container.PCSCF_IPV4,
    Attribute.P_CSCF_IP6_ADDRESS: Container.PCSCF_IPV6,
}


def mismatches(tunnel: Transcript, earlier: Sequence[Transcript]) -> Iterator[Mismatch]:
    responses = [one for one in tunnel.to_ue if one.header.exchange == Exchange.IKE_AUTH]
    yield from _eap(tunnel, responses)
    if tunnel.tunnel.ike.failure is None and (reply := responses[-1].first(Config)):
        yield from _apn(tunnel, responses)
        yield from _addresses(tunnel, reply)
        yield from _servers(tunnel, reply)
        yield from _new_pcscfs(tunnel)
        yield from _deletions(tunnel)
        yield from _rekeyed_selectors(tunnel, responses[-1])


def _eap(tunnel: Transcript, responses: Sequence[Message]) -> Iterator[Mismatch]:
    answers = [answer for answer in tunnel.named("DEA") if "EAP-Payload" in answer["fields"]]
    given = [bytes.fromhex(answer["fields"]["EAP-Payload"]) for answer in answers]
    passed = [eap.data for response in responses for eap in response.every(Eap)]
    for packet in passed if given else ():
        is_own = packet[:1] == bytes([Code.FAILURE]) or (packet[:1], packet[4:5]) == (b"\1", bytes([TYPE_IDENTITY]))
        if packet not in given and not is_own:
            wanted = next((one for one in given if one not in passed), given[-1])
            yield Mismatch(_AUTH, "EAP", shown(wanted), "as in the DEA", shown(packet), _EAP)
    has_failed = bool(answers) and answers[-1]["code"] == _AUTHENTICATION_REJECTED
    if has_failed and responses and responses[-1].error and not any(one[:1] == bytes([Code.FAILURE]) for one in passed):
        yield Mismatch(_AUTH, "EAP", "EAP-Failure", "as in the DEA", None, "RFC 7296 2.16")


def _apn(tunnel: Transcript, responses: Sequence[Message]) -> Iterator[Mismatch]:
    """One IDr must be the APN. Another may be the ePDG's own name, which its certificate has."""
    identities = [identity for response in responses for identity in response.every(IdResponder)]
    names = [one.data.decode(errors="replace").lower() for one in identities if one.kind == IdType.FQDN]
    subscribed, got = tunnel.subscription_in(tunnel.authorization), shown(names) if names else None
    if tunnel.apn:
        if str(tunnel.pdn.apn).lower() not in names:
            yield Mismatch(_AUTH, "IDr of type ID_FQDN", shown(tunnel.pdn.apn), "as the UE sent it", got, _ACCEPTED)
    elif not tunnel.pdn.emergency and subscribed and subscribed.name not in (WILDCARD_APN, *map(apn_name, names)):
        yield Mismatch(_AUTH, "IDr of type ID_FQDN", shown(subscribed.name), "as in the DEA", got, _ACCEPTED)


def _addresses(tunnel: Transcript, reply: Config) -> Iterator[Mismatch]:
    given, paa, source = swu.addresses_of(reply), at(tunnel.grant, "fields.PAA"), "as in the PGW's PAA"
    for field, got, wanted in (
        ("INTERNAL_IP4_ADDRESS", given.ipv4, at(paa, "ipv4")),
        ("INTERNAL_IP6_ADDRESS", given.ipv6, at(paa, "ipv6")),
    ):
        if paa and (got and pack_address(got)[:8]) != (wanted and pack_address(wanted)[:8]):
            yield Mismatch(_AUTH, field, shown(wanted) if wanted else "none", source, got and shown(got), _ACCEPTED)
    if paa and given.ipv6 and given.prefix_length != (length := paa.get("prefix_length", given.prefix_length)):
        field = "the prefix length of INTERNAL_IP6_ADDRESS"
        yield Mismatch(_AUTH, field, str(length), source, str(given.prefix_length), _ACCEPTED)


def _servers(tunnel: Transcript, reply: Config) -> Iterator[Mismatch]:
    """A DNS attribute is due even if it is empty. Whose servers the attributes hold, the text leaves open."""
    asked = next(config for request in tunnel.auth_requests for config in request.every(Config))
    for attribute in filter(asked.values, _CONTAINERS):
        got, given = swu.servers_in(reply, [attribute]), _servers_in(at(tunnel.grant, "fields.APCO"), attribute)
        if attribute in swu.DNS_SERVERS and not reply.values(attribute):
            yield Mismatch(_AUTH, attribute.name, "the attribute", "since the UE asked for it", None, _ACCEPTED)
        elif given and set(got) != set(given):
            said = shown(given), "as in the PGW's APCO", shown(got) if got else None
            yield Mismatch(_AUTH, attribute.name, *said, _ACCEPTED, is_error=False)


def _servers_in(options: Sequence[Item] | None, attribute: Attribute) -> list[str]:
    contents = (bytes.fromhex(one["content"]) for one in options or () if one["id"] == _CONTAINERS[attribute])
    return [unpack_address(content) for content in contents if len(content) in (4, 16)]


def _deletions(tunnel: Transcript) -> Iterator[Mismatch]:
    """A Delete is of the IKE SA, or has the SPIs that the ePDG has chosen for its ESP."""
    offers = (proposal for message in tunnel.to_ue for sa in message.every(Sa) for proposal in sa.proposals)
    own = {proposal.spi for proposal in offers if proposal.protocol == PROTOCOL_ESP}
    for message in tunnel.to_ue:
        name, clause = f"SWu {message.header.name}", f"TS 24.302 7.4.3.{2 if message.header.is_response else 1}"
        for delete in message.every(Delete):
            if delete.protocol not in (PROTOCOL_IKE, PROTOCOL_ESP):
                said = f"{PROTOCOL_IKE} or {PROTOCOL_ESP}", "for IKE or ESP", str(delete.protocol)
                yield Mismatch(name, "the Protocol ID of Delete", *said, clause)
            elif delete.protocol == PROTOCOL_ESP and not (delete.spis and own.issuperset(delete.spis)):
                wanted, got = " or ".join(sorted(map(shown, own))), ", ".join(map(shown, delete.spis[:4])) or None
                yield Mismatch(name, "the SPI of Delete", wanted, "as in the ePDG's SA", got, clause)
    # The ePDG's own Delete may have crossed the UE's, and then stands for the one in the response (RFC 7296 1.4.1).
    asked = (one for request in tunnel.from_ue if not request.header.is_response for one in request.every(Delete))
    later = (message for message in tunnel.to_ue if message.header.exchange == Exchange.INFORMATIONAL)
    has_reacted = any(message.first(Delete) or message.error for message in later)
    if any(one.protocol == PROTOCOL_ESP for one in asked) and not has_reacted:
        source, clause = "since the UE has deleted a child SA", "TS 24.302 7.4.3.2"
        yield Mismatch("SWu INFORMATIONAL response", "Delete", "the ePDG's SPI", source, None, clause)


def _rekeyed_selectors(tunnel: Transcript, first: Message) -> Iterator[Mismatch]:
    """The selectors of a child SA that replaces the first must be no narrower. TSi is always the requester's side."""
    for message in tunnel.to_ue:
        if message.header.exchange != Exchange.CREATE_CHILD_SA:
            continue
        is_response, kinds = message.header.is_response, (TsInitiator, TsResponder)
        for kind, at_first in zip(kinds, kinds if is_response else kinds[::-1], strict=True):
            new, old = message.first(kind), first.first(at_first)
            is_rekeying = is_response or message.notice(Notice.REKEY_SA)
            if is_rekeying and new and old and not all(is_within(one, new.selectors) for one in old.selectors):
                said = f"at least {_ranges(old.selectors)}", "as in IKE_AUTH", _ranges(new.selectors)
                yield Mismatch(f"SWu {message.header.name}", kind.NAME, *said, "RFC 7296 2.9.2")


def _ranges(selectors: Sequence[Selector]) -> str:
    ranges = [one[:2] for one in selectors if len(one.first) in (4, 16)]
    return shown([f"{unpack_address(first)}-{unpack_address(last)}" for first, last in ranges])


def _new_pcscfs(tunnel: Transcript) -> Iterator[Mismatch]:
    lists = [at(request, "fields.Bearer Context.APCO") for request in tunnel.named("Update Bearer Request")]
    requests = [one for one in tunnel.to_ue if not one.header.is_response]
    configs, clause = [config for request in requests for config in request.every(Config)], "TS 24.302 7.4.2.1"
    for options, config in zip(filter(None, lists), configs, strict=False):
        if config.kind != CFG_REQUEST:
            yield Mismatch(_INFORMATIONAL, "the type of CP", "CFG_REQUEST", "for new P-CSCFs", str(config.kind), clause)
        for attribute in swu.PCSCFS:
            got, given = swu.servers_in(config, [attribute]), _servers_in(options, attribute)
            if set(got) != set(given):
                said = shown(given), "as in the PGW's APCO", shown(got) if got else None
                yield Mismatch(_INFORMATIONAL, attribute.name, *said, clause)

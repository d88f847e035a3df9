"""The messages of one tunnel on SWu, SWm and S2b.

A message is found by any of several signs, since the one that names the caller may be the value that is wrong.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

from corenet.journal import MessageEntry
from corenet.profile import Profile
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import Avps
from corenet.protocols.identity import WILDCARD_APN, apn_name, equipment_key, parse_nai
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import Exchange
from corenet.protocols.ikev2.payloads import Eap, IdInitiator
from corenet.verify.comparison import Item, at
from corenet.verify.tunnel import Tunnel
from corenet.verify.ue_location import UeLocation

CREATE, CREATED = "Create Session Request", "Create Session Response"
SUCCESS = 2001


class Transcript:
    """What the UE asked for, what the core answered, and what the ePDG sent to each."""

    def __init__(self, tunnel: Tunnel, on_swu: Sequence[MessageEntry], operator: Profile, has_emergency: bool) -> None:
        self.tunnel, self.operator, self.has_emergency = tunnel, operator, has_emergency
        self.ue, self.pdn, self.location = tunnel.ike.ue, tunnel.ike.pdn, UeLocation(on_swu)
        messages = [(entry.hop.sender == "UE", entry.decoded()) for entry in on_swu]
        self.from_ue: list[Message] = [message for is_own, message in messages if is_own and message.payloads]
        self.to_ue: list[Message] = [message for is_own, message in messages if not is_own and message.payloads]
        self.swm: list[Item] = []
        self.s2b: list[Item] = []
        self.misnumbered: list[tuple[Item, Item]] = []  # a request of the core, and an answer that fits no request

    def has_used(self, interface: str) -> bool:
        return bool({"SWm": self.swm, "S2b": self.s2b, "SWu": self.to_ue}[interface])

    def named(self, *names: str) -> list[Item]:
        return [item for item in (*self.swm, *self.s2b) if item["message"] in names]

    def last_before(self, item: Item, *names: str) -> Item | None:
        return next((one for one in reversed(self.named(*names)) if one["seq"] < item["seq"]), None)

    # What the UE has said

    @cached_property
    def auth_requests(self) -> list[Message]:
        return [message for message in self.from_ue if message.header.exchange == Exchange.IKE_AUTH]

    @cached_property
    def identity(self) -> bytes:
        return next((one.data for request in self.auth_requests for one in request.every(IdInitiator)), b"")

    @cached_property
    def eap_responses(self) -> list[str]:
        """In hex, as in the journal."""
        return [eap.data.hex() for request in self.auth_requests for eap in request.every(Eap)]

    @cached_property
    def since_imei(self) -> list[Message]:
        """The IKE_AUTH requests from the one with DEVICE_IDENTITY on."""
        first = next((index for index, request in enumerate(self.auth_requests) if swu.imei_in(request)), None)
        return [] if first is None else self.auth_requests[first:]

    # What the core has said

    @cached_property
    def authorization(self) -> Item | None:
        """The DEA that has authorized the tunnel."""
        return next((answer for answer in self.named("DEA") if answer["code"] == SUCCESS), None)

    @property
    def is_authenticated(self) -> bool | None:
        name = at(self.authorization, "fields.Mobile-Node-Identifier")
        return parse_nai(name).imei is None if name else None

    def subscription_in(self, answer: Item | None) -> ApnConfiguration | None:
        """The APN-Configuration for this tunnel in a DEA or an AAA."""
        given = map(ApnConfiguration.read, Avps(answer["fields"] if answer else {}).groups("APN-Configuration"))
        return next((one for one in given if not self.pdn.apn or one.name in (self.apn, WILDCARD_APN)), None)

    @property
    def apn(self) -> str | None:
        """The APN that the UE has named."""
        return apn_name(self.pdn.apn) if self.pdn.apn and not self.pdn.emergency else None

    @property
    def grant(self) -> Item | None:
        """The Create Session Response that has given the connection."""
        return next((response for response in self.named(CREATED) if "PAA" in response["fields"]), None)

    @property
    def pgw_teid(self) -> int | None:
        teid: int | None = at(self.grant, "fields.PGW F-TEID.teid")
        return teid

    @property
    def session_ids(self) -> set[str]:
        return {str(one["fields"].get("Session-Id")) for one in self.named("DER")}

    def is_caller_of(self, item: Item) -> bool:
        is_same_phone = equipment_key(item["imei"] or "") == equipment_key(self.ue.imei)
        return is_same_phone or (self.ue.imsi is not None and item["imsi"] == self.ue.imsi)


def share_out(transcripts: Sequence[Transcript], swm: Sequence[Item], s2b: Sequence[Item]) -> None:
    """Gives each transcript its messages, of those that the core has seen since the first tunnel."""
    for one in transcripts:
        during = [item for item in (*swm, *s2b) if item["seq"] in one.tunnel.attempt]
        one.swm = _with_answers([item for item in during if _is_der_of(one, item)], swm)
        one.s2b = _with_answers([item for item in during if _is_create_of(one, item)], s2b)
    sessions = {session for one in transcripts for session in one.session_ids}
    teids = {one.pgw_teid for one in transcripts}
    for one in transcripts:
        later = [item for item in (*swm, *s2b) if item["seq"] >= one.tunnel.attempt.start and _is_request(item)]
        own = [*_of_session(one, later, sessions), *_of_connection(one, later, teids)]
        one.swm = _with_answers([*one.named("DER"), *(item for item in own if item["interface"] == "SWm")], swm)
        one.s2b = _with_answers([*one.named(CREATE), *(item for item in own if item["interface"] == "S2b")], s2b)
        one.misnumbered = [*_misnumbered(one.swm, swm), *_misnumbered(one.s2b, s2b)]


def _misnumbered(own: Sequence[Item], among: Sequence[Item]) -> Iterator[tuple[Item, Item]]:
    """Pairs each request that is unanswered with the next answer of its kind that belongs to no request."""
    asked = {exchange_of(item) for item in among if _is_request(item)}
    answers = [item for item in among if not _is_request(item) and item["from"] == "ePDG"]
    for request in own:
        if _is_request(request) and request["to"] == "ePDG" and exchange_of(request) not in map(exchange_of, answers):
            name = re.sub("R$", "A", request["message"]).replace("Request", "Response")
            later = (one for one in answers if one["seq"] > request["seq"] and one["message"] == name)
            if answer := next((one for one in later if exchange_of(one) not in asked), None):
                yield request, answer


def exchange_of(item: Item) -> tuple[object, ...]:
    """What a request and its answer have in common."""
    header, is_request = item["header"], _is_request(item)
    number = header["sequence"] if "sequence" in header else header["hop_by_hop"]
    return item["interface"], number, (item["from"] == "ePDG") == is_request


def _is_request(item: Item) -> bool:
    flags = item["header"].get("flags")
    return "R" in flags if flags is not None else item["message"].endswith(("Request", "Command"))


def _with_answers(requests: Sequence[Item], among: Sequence[Item]) -> list[Item]:
    """The requests and their answers, in their order and without retransmissions."""
    seqs, exchanges = {request["seq"] for request in requests}, set(map(exchange_of, requests))
    found: dict[tuple[object, ...], Item] = {}
    for item in among:
        if item["seq"] in seqs or (not _is_request(item) and exchange_of(item) in exchanges):
            found.setdefault((item["message"], *exchange_of(item)), item)
    return list(found.values())


def _is_der_of(one: Transcript, item: Item) -> bool:
    fields = item["fields"]
    has_identity = fields.get("User-Name") == one.identity.decode(errors="replace")
    has_eap = fields.get("EAP-Payload") in one.eap_responses or one.identity.hex() in str(fields.get("EAP-Payload"))
    return item["message"] == "DER" and bool(one.identity) and (one.is_caller_of(item) or has_identity or has_eap)


def _is_create_of(one: Transcript, item: Item) -> bool:
    fields, msisdn = item["fields"], at(one.authorization, "fields.Subscription-Id.Subscription-Id-Data")
    has_msisdn = msisdn is not None and fields.get("MSISDN") == msisdn
    is_nameless = one.ue.imsi is None and one.authorization is not None and "IMSI" not in fields
    return item["message"] == CREATE and (one.is_caller_of(item) or has_msisdn or is_nameless)


def _of_session(one: Transcript, requests: Sequence[Item], sessions: set[str]) -> Iterator[Item]:
    own = one.session_ids
    for item in requests:
        session = item["fields"].get("Session-Id")
        is_astray = session not in sessions and one.authorization is not None and one.is_caller_of(item)
        if item["interface"] == "SWm" and (session in own or (is_astray and item["message"] in ("AAR", "STR"))):
            yield item


def _of_connection(one: Transcript, requests: Sequence[Item], teids: set[int | None]) -> Iterator[Item]:
    """Its later requests on S2b. One with a TEID of nobody counts if the connection lacks that request."""
    if one.grant is None:
        return
    requests = [item for item in requests if item["interface"] == "S2b" and item["seq"] > one.grant["seq"]]
    teid_of = {True: one.pgw_teid, False: one.grant["header"]["teid"]}  # by whether the ePDG sends
    own = [item for item in requests if item["header"]["teid"] == teid_of[item["from"] == "ePDG"]]
    own = [item for item in own if item["from"] == "ePDG" or one.is_caller_of(item)]
    yield from own
    lacking = {"Delete Session Request", "Modify Bearer Command", "Modify Bearer Request"} - {
        item["message"] for item in own
    }
    if len(teids - {None}) == 1 and not any(item["message"] == "Delete Bearer Request" for item in own):
        yield from (item for item in requests if item["message"] in lacking and not (item["imsi"] or item["imei"]))

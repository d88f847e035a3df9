"""What an ePDG passes on to the AAA server (TS 29.273 7.1.2)."""

from collections.abc import Iterator, Sequence

from corenet.protocols.diameter import epc
from corenet.protocols.eap.packet import identity_in
from corenet.protocols.identity import apn_name, equipment_key, parse_nai
from corenet.protocols.ikev2.payloads import Eap
from corenet.transport.ike import Silent
from corenet.verify.comparison import Item, Mismatch, Sent, at, in_any_case, shown
from corenet.verify.passed_on.transcript import Transcript, exchange_of

_DER = "TS 29.273 7.1.2.1.1"
_CLAUSES = {
    "AAR": "TS 29.273 7.1.2.2.1",
    "STR": "TS 29.273 7.1.2.3.1",
    "ASA": "TS 29.273 7.1.2.4.1",
    "RAA": "TS 29.273 7.1.2.5.1",
}
_ORIGIN = {"Origin-Host": "RFC 6733 4.3.1", "Origin-Realm": "RFC 6733 6.4"}
_ACCESS_TYPES = (epc.RatType.WLAN, epc.RatType.VIRTUAL)


def mismatches(tunnel: Transcript, earlier: Sequence[Transcript]) -> Iterator[Mismatch]:
    requests = tunnel.named("DER")
    first, since_imei = Sent(requests[0], _DER), [eap.data.hex() for one in tunnel.since_imei for eap in one.every(Eap)]
    if any(first["Session-Id"] in other.session_ids for other in earlier if first["Session-Id"]):
        yield first.wrong("Session-Id", "a new one", "for each IKE SA")
    for item in requests:
        sent, before = Sent(item, _DER), tunnel.last_before(item, "DEA")
        opens = before is None or before["code"] != 1001
        yield from _eap(tunnel, sent, opens)
        yield from _request_of_ue(tunnel, sent, opens)
        yield from _equipment(tunnel, sent, is_due=[sent["EAP-Payload"]] == since_imei[:1])
        if not opens:
            yield from sent.may_have(
                "Session-Id", at(before, "fields.Session-Id"), "as in the DEA", clause="RFC 6733 8.8"
            )
    for item in tunnel.named(*_CLAUSES):
        yield from _in_session(tunnel, item)
    yield from _lost_eap(tunnel, requests)
    yield from _overload_control(tunnel.named("DER", "AAR", "STR"))
    for request, answer in tunnel.misnumbered:
        if request["interface"] == "SWm":
            wanted, source = request["header"]["hop_by_hop"], f"as in the {request['message']}"
            yield from Sent(answer, "RFC 6733 6.2").must_have("header.hop_by_hop", wanted, source)
    for item in tunnel.named("DER", *_CLAUSES):
        for field, clause in _ORIGIN.items():
            if first[field]:
                yield from Sent(item, clause).may_have(field, first[field], "as in the first DER", in_any_case)


def against_cer(request: Item, cer: Item) -> Iterator[Mismatch]:
    """A node has one identity. A request that an agent has passed on says so in Route-Record (RFC 6733 6.1.9)."""
    for field, clause in _ORIGIN.items() if "Route-Record" not in request["fields"] else ():
        if wanted := cer["fields"].get(field):
            yield from Sent(request, clause).may_have(field, wanted, "as in the CER", in_any_case)


def _eap(tunnel: Transcript, sent: Sent, opens: bool) -> Iterator[Mismatch]:
    """The ePDG may make the first packet from IDi, or leave it empty (RFC 4072 2.2). The others are the UE's."""
    payload = sent["EAP-Payload"]
    if not isinstance(payload, str) or payload in tunnel.eap_responses or (opens and not payload):
        return
    if not opens:
        wanted = " or ".join(shown(one) for one in tunnel.eap_responses) or "none"
        yield sent.wrong("EAP-Payload", wanted, "as the UE sent it", "TS 33.402 8.2.2")
    elif identity_in(bytes.fromhex(payload)) != tunnel.identity:
        yield sent.wrong(
            "EAP-Payload", f"the identity {shown(tunnel.identity.decode())}", "as in IDi", "TS 33.402 8.2.2"
        )


def _lost_eap(tunnel: Transcript, requests: Sequence[Item]) -> Iterator[Mismatch]:
    """The UE's last packet, if the ePDG has neither passed it on nor answered."""
    last = tunnel.auth_requests[-1].first(Eap) if isinstance(tunnel.tunnel.ike.failure, Silent) else None
    if last and tunnel.named("DER", "DEA")[-1]["message"] == "DEA" and len(requests) <= len(set(tunnel.eap_responses)):
        yield Mismatch("next SWm DER", "EAP-Payload", shown(last.data), "as the UE sent it", None, "TS 33.402 8.2.2")


def _overload_control(requests: Sequence[Item]) -> Iterator[Mismatch]:
    sent, field = [Sent(item, "RFC 7683 5.1.1") for item in requests], "OC-Supported-Features"
    for one in sent if any(one[field] is not None for one in sent) else ():
        if one[field] is None:
            yield one.wrong(field, "it", "as in the ePDG's other requests")


def _request_of_ue(tunnel: Transcript, sent: Sent, opens: bool) -> Iterator[Mismatch]:
    """What opens an authentication must say all that the UE asks for, and a later round must not contradict that.

    The table can be read as asking each round to repeat it, and the grammar does not, so that only warns.
    """
    indicates = tunnel.pdn.emergency and tunnel.has_emergency
    for field, is_due in (("User-Name", True), ("Service-Selection", tunnel.apn), ("Emergency-Services", indicates)):
        if is_due and not opens and sent[field] is None:
            yield sent.wrong(field, "it", "in every round")._replace(is_error=False)
    hold, name = sent.must_have if opens else sent.may_have, sent["User-Name"]
    is_permanent = not opens and tunnel.ue.imsi is not None and parse_nai(str(name)).imsi == tunnel.ue.imsi
    if not is_permanent:  # which the UE may have given in EAP after a temporary one
        yield from sent.may_have("User-Name", tunnel.identity.decode(), "as in IDi", in_any_case)
    source = "in an emergency" if tunnel.pdn.emergency else "as in IDr"
    yield from hold("Service-Selection", tunnel.apn, source, lambda apn: apn_name(str(apn)))
    is_indicated = bool(isinstance(flags := sent["Emergency-Services"], int) and flags & epc.EMERGENCY_INDICATION)
    if is_indicated and not tunnel.pdn.emergency:
        yield sent.wrong("Emergency-Services", "none", "since IDr is not EMERGENCY")
    elif indicates and not is_indicated and (opens or flags is not None):
        yield sent.wrong("Emergency-Services", "bit 0", "since IDr is EMERGENCY")
    if sent["RAT-Type"] not in (None, *_ACCESS_TYPES):
        yield sent.wrong("RAT-Type", "0, WLAN, or 1, VIRTUAL,", "for the UE's access")
    yield from _local_address(tunnel, sent)


def _local_address(tunnel: Transcript, sent: Sent) -> Iterator[Mismatch]:
    if (address := sent["UE-Local-IP-Address"]) is not None and not tunnel.location.has_address(str(address)):
        yield sent.wrong("UE-Local-IP-Address", tunnel.location.describe(), "from which the UE has sent")


def _equipment(tunnel: Transcript, sent: Sent, is_due: bool) -> Iterator[Mismatch]:
    if is_due or sent["Terminal-Information"] is not None:
        imei, source = tunnel.ue.imei, "as the UE gave it"
        yield from sent.must_have("Terminal-Information.IMEI", imei[:14], source, lambda one: equipment_key(str(one)))
        if tunnel.since_imei:
            version = imei[14:] if len(imei) == 16 else None
            yield from sent.must_have("Terminal-Information.Software-Version", version, source)


def _in_session(tunnel: Transcript, item: Item) -> Iterator[Mismatch]:
    sent, authorization = Sent(item, _CLAUSES[item["message"]]), tunnel.authorization
    if item["message"] in ("ASA", "RAA"):
        request = next(one for one in tunnel.swm if exchange_of(one) == exchange_of(item))
        for field in ("Session-Id", "header.end_to_end"):
            wanted = Sent(request, "")[field]
            yield from sent.may_have(field, wanted, f"as in the {request['message']}", clause="RFC 6733 6.2")
        if ("P" in sent["header.flags"]) != ("P" in request["header"]["flags"]):
            yield sent.wrong("header.flags", "the P bit", f"as in the {request['message']}", "RFC 6733 6.2")
    elif authorization:
        yield from sent.may_have("Session-Id", authorization["fields"]["Session-Id"], "as in the DEA")
    if name := at(authorization, "fields.Mobile-Node-Identifier"):
        is_due = item["message"] == "RAA" and item["code"] == 2001
        if (is_due or sent["User-Name"] is not None) and not _names_user(tunnel, str(sent["User-Name"]), name):
            yield sent.wrong("User-Name", shown(name), "as in the DEA's Mobile-Node-Identifier")
    yield from _local_address(tunnel, sent)


def _names_user(tunnel: Transcript, sent: str, permanent: str) -> bool:
    """The realm may be that of IDi. A caller who is not authenticated may also be named as in IDi."""
    (user, _, realm), identity = sent.lower().partition("@"), tunnel.identity.decode().lower()
    names = [permanent.lower().partition("@"), identity.partition("@")]
    users = [names[0][0]] if tunnel.is_authenticated else [names[0][0], names[1][0], tunnel.ue.imsi]
    return user in users and realm in (names[0][2], names[1][2])

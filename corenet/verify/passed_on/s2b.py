"""What an ePDG passes on to the PGW (TS 29.274 7.2, TS 23.402 7.2.4 and 7.2.5)."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.gtp.dictionary import MESSAGES
from corenet.protocols.gtp.numbers import Causes, Container, RatType
from corenet.protocols.gtp.values import NodeIdentifier, pack_address, whole_kilobits
from corenet.protocols.identity import WILDCARD_APN, apn_name
from corenet.protocols.qos import Ambr
from corenet.verify.comparison import Item, Mismatch, Sent, at, in_any_case, shown
from corenet.verify.passed_on.transcript import CREATE, Transcript, exchange_of

_ATTACH, _EMERGENCY, _QOS_CHANGE = "TS 23.402 7.2.4", "TS 23.402 7.2.5", "TS 23.402 7.11.2"
_EBI, _QOS = "Bearer Context.EBI", "Bearer Context.Bearer QoS"
_DELETE, _COMMAND = "Delete Session Request", "Modify Bearer Command"
_RESPONSES = ("Create Bearer Response", "Update Bearer Response", "Delete Bearer Response")
_PCSCFS = {"ipv4": Container.PCSCF_IPV4, "ipv6": Container.PCSCF_IPV6}
_ZERO = {"ipv4": "0.0.0.0", "ipv6": "::"}


def mismatches(tunnel: Transcript, earlier: Sequence[Transcript]) -> Iterator[Mismatch]:
    for item in tunnel.named(CREATE):
        sent = _sent(item)
        yield from _identities(tunnel, sent)
        yield from _network(tunnel, sent)
        yield from _addresses(tunnel, sent)
        yield from _location(tunnel, sent)
        yield from _pcscf_requests(tunnel, sent)
        yield from _free_ebi(sent, item, [other for other in earlier if other.ue is tunnel.ue])
        if not tunnel.pdn.emergency:
            yield from _subscription(tunnel, sent)
        elif tunnel.has_emergency:
            yield from _emergency_data(tunnel, sent)
    if tunnel.grant and (request := tunnel.last_before(tunnel.grant, CREATE)):
        yield from _reachability(tunnel, request)
        for item in tunnel.named(_DELETE, _COMMAND, "Modify Bearer Request", *_RESPONSES):
            yield from _later(tunnel, item, _sent(request))
        for item in tunnel.named("Create Bearer Response"):
            yield from _free_ebi(_sent(item), item, [other for other in (*earlier, tunnel) if other.ue is tunnel.ue])


def _sent(item: Item) -> Sent:
    return Sent(item, MESSAGES[item["message"]].clause)


def _identities(tunnel: Transcript, sent: Sent) -> Iterator[Mismatch]:
    ue, answer = tunnel.ue, tunnel.authorization
    yield from sent.must_have("IMSI", ue.imsi, "as the UE has")
    digits = 16 if len(ue.imei) == 16 and tunnel.since_imei else 14  # the 15th of an IMEI is spare
    hold = sent.must_have if tunnel.since_imei else sent.may_have
    yield from hold("MEI", ue.imei, "as the UE gave it", lambda imei: str(imei)[:digits])
    if answer:
        yield from sent.may_have("MSISDN", at(answer, "fields.Subscription-Id.Subscription-Id-Data"), "as in the DEA")
        yield from _flag(
            sent, "UIMSI", bool(ue.imsi) and not tunnel.is_authenticated, "by the DEA's identity of the user"
        )
        with suppress(TypeError, ValueError):  # it is absent, or a finding says that it cannot be read
            names = NodeIdentifier.decode(bytes.fromhex(sent["AAA Server Identifier"]))[:2]
            wanted = answer["fields"]["Origin-Host"], answer["fields"]["Origin-Realm"]
            if in_any_case(names) != in_any_case(wanted):
                yield sent.wrong("AAA Server Identifier", shown(wanted), "as in the DEA")._replace(got=shown(names))


def _flag(sent: Sent, flag: str, is_due: bool, source: str) -> Iterator[Mismatch]:
    if (flag in (sent["Indication"] or ())) != is_due:
        yield sent.wrong("Indication", flag if is_due else f"no {flag}", source)


def _network(tunnel: Transcript, sent: Sent) -> Iterator[Mismatch]:
    plmn, apn = tunnel.operator.plmn.value, str(sent["APN"]).lower()
    yield from sent.may_have("Serving Network", plmn._asdict(), "as the ePDG's PLMN is")
    if sent["RAT Type"] not in (None, RatType.WLAN, RatType.VIRTUAL):
        yield sent.wrong("RAT Type", "3, WLAN, or 7, virtual,", "for the UE's access")
    if apn_name(apn) != apn and not apn.rstrip(".").endswith(f".{plmn.operator_identifier}"):
        yield sent.wrong("APN", f"the operator identifier {plmn.operator_identifier}", "of the PGW", "TS 29.274 8.6")


def _addresses(tunnel: Transcript, sent: Sent) -> Iterator[Mismatch]:
    """Checks the IP versions and the addresses of the PAA."""
    asked = {"ipv4": tunnel.pdn.addresses.ipv4, "ipv6": tunnel.pdn.addresses.ipv6}
    is_handover = any(address not in (None, _ZERO[family]) for family, address in asked.items())
    yield from _flag(sent, "HI", is_handover, "by the addresses in the UE's CFG_REQUEST")
    subscribed = None if tunnel.pdn.emergency else tunnel.subscription_in(tunnel.authorization)
    for family, address in asked.items() if sent["PAA"] is not None else ():
        field, static = f"PAA.{family}", subscribed.static_addresses if subscribed else ()
        if address is None or (is_handover and address != _ZERO[family]):
            yield from sent.must_have(field, address, "as in the UE's CFG_REQUEST", _prefix)
        elif subscribed and getattr(subscribed, family):
            wanted = next((one for one in static if (":" in one) == (family == "ipv6")), _ZERO[family])
            yield from sent.must_have(field, wanted, "by the UE's CFG_REQUEST and the DEA", _prefix)
        elif tunnel.pdn.emergency:  # the ePDG's own data may rule a version out
            yield from sent.may_have(field, address, "as in the UE's CFG_REQUEST", _prefix)
    if sent["PAA.ipv6"] not in (None, _ZERO["ipv6"]):
        yield from sent.must_have("PAA.prefix_length", 64, "for the UE's prefix", clause="TS 29.274 8.14")


def _prefix(address: str) -> bytes:
    """An IPv4 address, or the /64 prefix of an IPv6 address."""
    return pack_address(address)[:8]


def _location(tunnel: Transcript, sent: Sent) -> Iterator[Mismatch]:
    location, address, port = tunnel.location, sent["UE Local IP Address"], sent["UE UDP Port"]
    if address is None:
        return
    if not location.has_address(str(address)):
        yield sent.wrong("UE Local IP Address", location.describe(), "from which the UE has sent")
    if location.is_nat_detected if port is None else not location.has_port(port):
        if location.is_translated:
            yield sent.wrong("UE UDP Port", "the UE's port", "since NAT_DETECTION_DESTINATION_IP shows a NAT")
        else:
            yield sent.wrong("UE UDP Port", str(location.port), "from which the UE has sent")


def _pcscf_requests(tunnel: Transcript, sent: Sent) -> Iterator[Mismatch]:
    """An ePDG that asks for P-CSCFs at all must do so for each IP version that the UE and the PAA have."""
    asked = [family for family in _PCSCFS if getattr(tunnel.pdn.addresses, family) and sent[f"PAA.{family}"]]
    containers = [option["id"] for option in sent["APCO"] or ()]
    for family in asked if set(containers) & set(_PCSCFS.values()) else ():
        if _PCSCFS[family] not in containers:
            wanted = f"container {_PCSCFS[family]}, for P-CSCFs on IPv{family[-1]},"
            yield sent.wrong("APCO", wanted, "as in the UE's CFG_REQUEST")._replace(got=f"containers {containers}")


def _free_ebi(sent: Sent, item: Item, of_same_ue: Sequence[Transcript]) -> Iterator[Mismatch]:
    if (ebi := sent[_EBI]) is None or (item["code"] or Causes.REQUEST_ACCEPTED) != Causes.REQUEST_ACCEPTED:
        return
    if ebi == 0 or any(ebi in _ebis_in_use(other, item["seq"]) for other in of_same_ue):
        yield sent.wrong(_EBI, "one from 1 to 15", "that no other bearer of the UE has", "TS 23.402 4.6.2")


def _ebis_in_use(tunnel: Transcript, seq: int) -> set[int]:
    """Those of a connection before this seq. There are none once either side may have ended it."""
    ebis: set[int] = set()
    for item in (one for one in tunnel.s2b if one["seq"] < seq):
        name, fields = item["message"], item["fields"]
        if item is tunnel.grant or (name == "Create Bearer Response" and item["code"] == Causes.REQUEST_ACCEPTED):
            ebis.add(at(fields, _EBI))
        elif name == _DELETE or (name == "Delete Bearer Request" and "Linked EBI" in fields):
            return set()
        elif name == "Delete Bearer Request":
            ebis.discard(fields.get("EBI"))
    return ebis if seq <= tunnel.tunnel.last_seen_up or any(one["seq"] == seq for one in tunnel.s2b) else set()


def _subscription(tunnel: Transcript, sent: Sent) -> Iterator[Mismatch]:
    subscribed = tunnel.subscription_in(tunnel.authorization)
    if tunnel.apn:
        yield from sent.may_have("APN", tunnel.apn, "as in IDr", apn_name, _ATTACH)
    elif subscribed and subscribed.name != WILDCARD_APN:
        yield from sent.may_have("APN", subscribed.name, "as in the DEA", apn_name, _ATTACH)
    if subscribed:
        yield from _qos(sent, subscribed, "as in the DEA", _ATTACH)
    if digits := at(tunnel.authorization, "fields.3GPP-Charging-Characteristics"):
        yield from sent.may_have("Charging Characteristics", digits, "as in the DEA", in_any_case, _ATTACH)


def _qos(sent: Sent, subscribed: ApnConfiguration, source: str, clause: str) -> Iterator[Mismatch]:
    for name in ("qci", "arp", "may_preempt", "preemptable") if subscribed.qos else ():
        yield from sent.may_have(f"{_QOS}.{name}", getattr(subscribed.qos, name), source, clause=clause)
    if subscribed.ambr:
        yield from _ambr(sent, subscribed.ambr, source, clause)


def _ambr(sent: Sent, ambr: Ambr, source: str, clause: str) -> Iterator[Mismatch]:
    for name, rate in whole_kilobits(ambr)._asdict().items():
        yield from sent.may_have(f"AMBR.{name}", rate, source, clause=clause)


def _emergency_data(tunnel: Transcript, sent: Sent) -> Iterator[Mismatch]:
    data, source = tunnel.operator.emergency, "as in the Emergency Configuration Data"
    yield from sent.may_have("APN", data.apn, source, apn_name, _EMERGENCY)
    for name in ("qci", "arp"):
        yield from sent.may_have(f"{_QOS}.{name}", getattr(data.qos, name), source, clause=_EMERGENCY)
    yield from _ambr(sent, data.ambr.value, source, _EMERGENCY)


def _reachability(tunnel: Transcript, creation: Item) -> Iterator[Mismatch]:
    """Checks that the PGW's requests reach the connection at the ePDG's F-TEID, and that responses find back."""
    sent, clause = _sent(creation), "TS 29.274 4.1"
    if misnumbered := [pair for pair in tunnel.misnumbered if pair[0]["interface"] == "S2b"]:
        for request, answer in misnumbered:
            wanted = request["header"]["sequence"]
            yield from Sent(answer, "TS 29.274 7.6").must_have("header.sequence", wanted, "as in the request")
        return
    deleted = min((one["seq"] for one in tunnel.named(_DELETE)), default=math.inf)
    for request in tunnel.named(*(name.replace("Response", "Request") for name in _RESPONSES)):
        response = next((one for one in tunnel.named(*_RESPONSES) if exchange_of(one) == exchange_of(request)), None)
        source, destination = (address.rpartition(":")[0] for address in (creation["source"], request["destination"]))
        if response is None and source != destination:
            yield sent.wrong("Sender F-TEID", "an address", "at which the ePDG answers the PGW", clause)
        elif response and response["code"] == Causes.CONTEXT_NOT_FOUND and response["seq"] < deleted:
            yield sent.wrong("Sender F-TEID", "a TEID", "under which the ePDG finds the connection", clause)


def _later(tunnel: Transcript, item: Item, creation: Sent) -> Iterator[Mismatch]:
    sent, name, as_at_first = _sent(item), item["message"], f"as in the {CREATE}"
    if name not in _RESPONSES or item["code"] == Causes.REQUEST_ACCEPTED:
        yield from sent.may_have("header.teid", tunnel.pgw_teid, "as in the PGW's F-TEID", clause="TS 29.274 4.1")
    if not tunnel.location.is_translated:  # else the NAT may have moved the UE since
        yield from _location(tunnel, sent)
    if creation["Recovery"] is not None:
        yield from sent.may_have("Recovery", creation["Recovery"], as_at_first, clause="TS 23.007 18")
    if name == _DELETE:
        yield from sent.may_have("Linked EBI", creation[_EBI], as_at_first)
    elif name == _COMMAND:
        yield from sent.may_have(_EBI, creation[_EBI], as_at_first)
        if subscribed := tunnel.subscription_in(tunnel.last_before(item, "AAA", "DEA")):
            yield from _qos(sent, subscribed, "as in the AAA", _QOS_CHANGE)
    elif name == "Create Bearer Response":
        request, field = next(one for one in tunnel.s2b if exchange_of(one) == exchange_of(item)), "S2b-U PGW F-TEID"
        yield from sent.may_have(
            f"Bearer Context.{field}", _sent(request)[f"Bearer Context.{field}"], "as in the request"
        )

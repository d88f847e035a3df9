"""Steps that several scenarios take."""

import ipaddress
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from corenet.access.ue import Ue
from corenet.access.ue.initiator import Rejected
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.numbers import IdType
from corenet.protocols.ikev2.payloads import IdResponder
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.field_filter import differences
from corenet.verify.catalogue.aaa_kinds import skip_under_own_aaa
from corenet.verify.lab import Lab
from corenet.verify.target import AaaKind
from corenet.verify.tunnel import ABORT, Item, Tunnel, wrong_fields

CREATE, CREATED = "Create Session Request", "Create Session Response"
DELETE = "Delete Session Request"
ACCEPTED, MULTI_ROUND, SUCCESS = 16, 1001, 2001
EMERGENCY, UNAUTHENTICATED = "emergency", ("emergency", "unauthenticated")


@contextmanager
def required_by(clause: str) -> Iterator[None]:
    """Adds `clause` to a failure inside, for a step that rests on another clause than the scenario's."""
    try:
        yield
    except AssertionError as error:
        first, *details = str(error).split("\n")
        raise AssertionError("\n".join([f"{first} ({clause})", *details])) from None


def under_case(lab: Lab, case: str) -> None:
    """Sets the core's emergency case, or skips the scenario if the profile has no emergency APN."""
    if lab.operator.emergency.apn not in lab.operator.apns:
        lab.skip("the profile has no emergency APN")
    if case != "a":  # under every case but none, a subscriber is admitted
        skip_under_own_aaa(lab, "the emergency case")
    lab.core.patch_profile({"emergency": {"case": case}})


def emergency_tunnel(lab: Lab, ue: Ue | None = None, case: str = "a", **options: Any) -> Tunnel:
    under_case(lab, case)
    return lab.connect(ue or lab.subscriber(), emergency=True, **options)


def second_apn(lab: Lab) -> str:
    return lab.apns[1] if len(lab.apns) > 1 else lab.skip("the profile has no second ordinary APN")


def prohibit(lab: Lab, ue: Ue, kind: str) -> None:
    rules = [{"imei": ue.imei, "status": "prohibited"}]
    lab.core.patch_profile({"equipment": {"rules": rules}, "imei_check": {kind: {"refuse": ["prohibited"]}}})


def qos_fields(qos: Qos, ambr: Ambr) -> dict[str, Any]:
    """The QoS and APN-AMBR as fields of a GTP message, which has whole kilobits."""
    rates = {name: -(-rate // 1000) * 1000 for name, rate in (("uplink", ambr.uplink), ("downlink", ambr.downlink))}
    return {"Bearer Context.Bearer QoS": {"qci": qos.qci, "arp": qos.arp}, "AMBR": rates}


def require_fields(item: Item, fields: Mapping[str, Any]) -> None:
    if any(differences(fields, item["fields"])):
        raise wrong_fields([item], fields)


def require_own_bearer(lab: Lab, first: Tunnel, second: Tunnel) -> None:
    """Requires two connections of one UE to differ in their EBI."""
    with second.if_seen():
        ebis = [one.expect("S2b", CREATE)["fields"].get("Bearer Context", {}).get("EBI") for one in (first, second)]
        with required_by("TS 23.402 4.6.2"):
            lab.require(
                ebis[0] != ebis[1], f"both Create Session Requests have EBI {ebis[0]}; each bearer needs its own"
            )


def require_apn(lab: Lab, tunnel: Tunnel, apn: str) -> Item:
    """Requires the Create Session Request to have this APN, and returns it."""
    request = tunnel.expect("S2b", CREATE)
    sent = str(request["fields"].get("APN", "")).lower()
    lab.require(apn in (sent, sent.rsplit(".", 3)[0]), f"the Create Session Request has APN '{sent}', not '{apn}'")
    return request


def require_imei(lab: Lab, tunnel: Tunnel, sent: object, where: str) -> None:
    """Requires the UE's IMEI, on 14 digits: the last is spare, and an IMEISV has a version in its place."""
    lab.require(sent, f"the ePDG left out {where}")
    lab.require(str(sent)[:14] == tunnel.imei[:14], f"{where} is {sent}, and the UE's IMEI is {tunnel.imei}")


def require_addresses(lab: Lab, tunnel: Tunnel, ipv4: str | None, ipv6: str | None) -> None:
    """Requires the UE to have these addresses. Of an IPv6 address only the prefix counts."""

    def prefix(address: str | None) -> object:
        return address and ipaddress.ip_network((address, 64), strict=False)

    lab.require(tunnel.ipv4 == ipv4, f"the UE's IPv4 address is {tunnel.ipv4}, and the PGW's for it is {ipv4}")
    lab.require(
        prefix(tunnel.ipv6) == prefix(ipv6), f"the UE's prefix is {prefix(tunnel.ipv6)}, and the PGW's {prefix(ipv6)}"
    )


def require_location(lab: Lab, tunnel: Tunnel, message: str, fields: Item) -> None:
    """Requires UE Local IP Address to be the address from which the UE's packets reach the ePDG."""
    sent, location = fields.get("UE Local IP Address"), lab.location_of(tunnel)
    lab.require(sent, f"the {message} has no UE Local IP Address")
    wrong = f"UE Local IP Address: expected {location.describe()}, got {sent!r}"
    lab.require(location.has_address(str(sent)), f"in the {message}, {wrong}")


def require_no_tunnel(lab: Lab, tunnel: Tunnel) -> None:
    """Requires the ePDG to have refused. Silence is no refusal, and neither is a response that the UE cannot use."""
    lab.require(tunnel.ike.failure, "the UE got a tunnel")
    lab.require(isinstance(tunnel.ike.failure, Rejected), f"the ePDG has not refused the UE: {tunnel.problem}")


def require_own_refusal(lab: Lab, tunnel: Tunnel) -> None:
    """Requires the refusal to be the ePDG's own, and not one of the AAA server's that it has passed on."""
    require_refusal(lab, tunnel)
    rejections = tunnel.messages_if_any("RADIUS", "Access-Reject")
    for answer in rejections or tunnel.messages_if_any("SWm", "DEA")[-1:]:
        text = f"the ePDG has not refused the UE itself; the AAA server did, with {answer['summary']}"
        lab.require(answer["code"] in (MULTI_ROUND, SUCCESS), text)


def require_refusal(lab: Lab, tunnel: Tunnel, code: int | None = None) -> None:
    """Requires that there is no tunnel and no Create Session Request.

    Without the AAA server's `code`, an ePDG that refuses everyone would pass.
    """
    require_no_tunnel(lab, tunnel)
    if code and lab.aaa is AaaKind.RADIUS:
        tunnel.expect("RADIUS", "Access-Reject")
    elif code:
        with tunnel.if_seen():
            tunnel.expect("SWm", "DEA", {"Result-Code": code} if code in (4001, 5003, 5012) else _experimental(code))
    with tunnel.if_seen():
        lab.require(not tunnel.messages("S2b", CREATE), "the ePDG sent a Create Session Request for a refused UE")


def _experimental(code: int) -> dict[str, Any]:
    return {"Experimental-Result.Experimental-Result-Code": code}


def require_error(lab: Lab, tunnel: Tunnel, *names: str) -> None:
    lab.require(tunnel.error in names, f"the UE was not told {' or '.join(names)}: {tunnel.problem}")


def require_reason(lab: Lab, tunnel: Tunnel, name: str) -> None:
    """Requires the notification that goes with the AAA server's result."""
    if lab.aaa is AaaKind.RADIUS:
        tunnel.left_out.append("RADIUS does not tell the ePDG why a UE is refused")
    else:
        require_error(lab, tunnel, name)


def require_str(tunnel: Tunnel) -> None:
    with tunnel.if_seen(), required_by("TS 29.273 7.1.2.3.1"):
        require_fields(tunnel.expect("SWm", "STR"), {"Session-Id": tunnel.session_id})
        tunnel.require_unprompted("sent STR", ABORT)


def require_still_up(lab: Lab, tunnel: Tunnel, name: str = "the tunnel") -> None:
    """Requires a liveness check to be answered. A wrong marker is left to `liveness-check` and `findings`."""
    exchanges = tunnel.ike.exchanges
    was_strict, exchanges.is_strict = exchanges.is_strict, False
    try:
        lab.require(lab.run(tunnel.ike.is_alive()), f"{name} is gone: {tunnel.problem}")
    finally:
        exchanges.is_strict = was_strict


def names_in_idr(tunnel: Tunnel) -> list[str]:
    """The FQDNs in the IDr payloads of all the IKE_AUTH responses."""
    identities = (identity for response in tunnel.ike.responses for identity in response.every(IdResponder))
    return [identity.data.decode(errors="replace") for identity in identities if identity.kind == IdType.FQDN]


def was_asked_for_imei(tunnel: Tunnel) -> bool:
    """Whether the ePDG asked in IKE_AUTH. It may also ask later, when the AAA server has decided (TS 24.302 7.4.5)."""
    return any(map(swu.asks_for_imei, tunnel.ike.responses))


def skip_without_imei(lab: Lab, tunnel: Tunnel) -> None:
    if tunnel.is_up and not was_asked_for_imei(tunnel):
        lab.skip("the ePDG does not ask for the IMEI during the authentication")


def require_answer(lab: Lab, result: Item, code: int) -> None:
    """Requires the answer of an action to have this code, and in GTP to have it for each bearer too."""
    name = "Cause" if result["interface"] == "S2b" else "Result-Code"
    wrong = f"{name}: expected {code}, got {result['code'] or 'none'}"
    lab.require(result["code"] == code, f"at the {result['request']}, {result['reason']}; {wrong}")
    if isinstance(bearer := result["fields"].get("Bearer Context"), dict):
        wrong = f"Bearer Context.Cause: expected {code}, got {bearer.get('Cause', 'none')}"
        lab.require(bearer.get("Cause") == code, f"in the {result['answer']}, {wrong}")

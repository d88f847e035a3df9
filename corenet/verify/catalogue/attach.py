"""The ordinary attach and detach."""

import ipaddress
import secrets
from collections.abc import Iterator
from contextlib import nullcontext

from corenet.access.ue import Ue
from corenet.protocols.identity import WILDCARD_APN, apn_name
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.payloads import Config
from corenet.verify.catalogue.aaa_kinds import expect_authentication, expect_eap, skip_under_own_aaa, skip_under_radius
from corenet.verify.catalogue.steps import (
    CREATE,
    CREATED,
    DELETE,
    SUCCESS,
    names_in_idr,
    require_addresses,
    require_apn,
    require_imei,
    require_own_bearer,
    require_still_up,
    require_str,
    required_by,
    second_apn,
    was_asked_for_imei,
)
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab

_FAR_AHEAD = 1 << 40  # an SQN
_SOFTWARE_VERSION = "47"


@scenario("TS 33.402 8.2.2")
def normal_attach(lab: Lab) -> None:
    """A subscriber is authenticated with EAP-AKA, and gets a tunnel."""
    tunnel = lab.connect(lab.subscriber())
    success = expect_authentication(lab, tunnel)
    with tunnel.if_seen():
        tunnel.expect("S2b", CREATE, {"IMSI": tunnel.imsi}, after=success)


@scenario("TS 24.302 7.4.1.1")
def addresses(lab: Lab) -> None:
    """The UE gets the addresses that the PGW has given out."""
    tunnel = lab.connect(lab.subscriber())
    paa = tunnel.expect("S2b", CREATED)["fields"].get("PAA", {})
    require_addresses(lab, tunnel, paa.get("ipv4"), paa.get("ipv6"))


@scenario("TS 29.274 7.2.1")
def ipv4_only(lab: Lab) -> None:
    """A UE that asks for IPv4 alone gets an IPv4 connection."""
    _require_pool(lab, "ipv4_pool")
    tunnel = lab.connect(lab.subscriber(), ipv6=False)
    with tunnel.if_seen():
        tunnel.expect("S2b", CREATE, {"PAA": {"ipv4": "0.0.0.0", "ipv6": None}})
    lab.require(tunnel.ipv4, "the UE got no IPv4 address")


@scenario("TS 29.274 7.2.1", needs="ipv6")
def ipv6_only(lab: Lab) -> None:
    """A UE that asks for IPv6 alone gets an IPv6 connection."""
    _require_pool(lab, "ipv6_pool")
    tunnel = lab.connect(lab.subscriber(), ipv4=False)
    with tunnel.if_seen():
        tunnel.expect("S2b", CREATE, {"PAA": {"ipv4": None, "ipv6": "::"}})
    lab.require(tunnel.ipv6, "the UE got no IPv6 address")


def _require_pool(lab: Lab, pool: str) -> None:
    if not getattr(lab.operator.apns[lab.apns[0]], pool):
        lab.skip(f"APN {lab.apns[0]} has no {pool}")


@scenario("TS 29.273 7.1.2.1.2")
def default_apn(lab: Lab) -> None:
    """A UE that names no APN is connected to its subscription's default."""
    skip_under_radius(lab, "the default APN")
    for apn, ue in _with_other_defaults(lab):
        require_apn(lab, lab.connect(ue), apn)


def _with_other_defaults(lab: Lab) -> Iterator[tuple[str, Ue]]:
    """Two subscribers, each with its default APN, since one of those may also be a default of the ePDG's own."""
    for apn in lab.apns[:2]:
        yield apn, lab.subscriber(apns=list(dict.fromkeys([apn, *lab.apns])))


@scenario("TS 29.273 7.1.2.1.1")
def requested_apn(lab: Lab) -> None:
    """The APN in IDr goes to the AAA server and to the PGW."""
    apn = second_apn(lab)
    tunnel = lab.connect(lab.subscriber(), apn)
    with tunnel.if_seen():
        tunnel.expect("SWm", "DER", {"Service-Selection": apn})
    with tunnel.if_seen() if lab.has("swm") else nullcontext():  # with neither, there is nothing to judge
        require_apn(lab, tunnel, apn)


@scenario("TS 24.302 7.4.1.1")
def default_apn_in_idr(lab: Lab) -> None:
    """A UE that names no APN learns the default from IDr."""
    skip_under_radius(lab, "the default APN")
    for apn, ue in _with_other_defaults(lab):
        names = names_in_idr(lab.connect(ue))
        lab.require(apn in map(apn_name, names), f"no IDr of type ID_FQDN is '{apn}'; there are {names}")


@scenario("TS 24.302 7.4.1.1")
def requested_apn_in_idr(lab: Lab) -> None:
    """The APN that a UE names comes back in IDr as it was."""
    names = names_in_idr(lab.connect(lab.subscriber(), apn := lab.apns[-1]))
    lab.require(apn in map(str.lower, names), f"no IDr of type ID_FQDN is '{apn}'; there are {names}")


@scenario("TS 29.273 7.1.2.1.2", needs="s2b")
def wildcard_apn(lab: Lab) -> None:
    """An APN that the wildcard authorizes reaches the PGW by its name, as not verified."""
    apn = second_apn(lab)
    tunnel = lab.connect(lab.subscriber(apns=[lab.apns[0], WILDCARD_APN]), apn)
    mode = require_apn(lab, tunnel, apn)["fields"].get("Selection Mode")
    with tunnel.if_seen(), required_by("TS 29.274 7.2.1"):
        authorized = tunnel.expect("SWm", "DEA", {"Result-Code": SUCCESS})["fields"]["APN-Configuration"]
        if authorized["Service-Selection"] == WILDCARD_APN:  # the profile may have the AAA server name it
            lab.require(mode in (1, 2), f"the Selection Mode is {mode}, which does not say 'subscription not verified'")


@scenario("TS 23.402 4.10.4")
def subscribed_qos(lab: Lab) -> None:
    """The PGW is asked for the QoS and the APN-AMBR that the AAA server has authorized."""
    skip_under_radius(lab, "the subscribed QoS")
    arp = 12 if lab.operator.emergency.qos.arp != 12 else 13
    qos = {"qci": 7, "arp": arp, "may_preempt": True, "preemptable": False}  # neither is the default
    own = {"qos": qos, "ambr": {"uplink": 3_000_000, "downlink": 7_000_000}}
    tunnel = lab.connect(lab.subscriber(qos={lab.apns[0]: own}))
    tunnel.expect("S2b", CREATE, {"Bearer Context.Bearer QoS": own["qos"], "AMBR": own["ambr"]})


@scenario("TS 29.274 7.2.1", needs="s2b")
def static_address(lab: Lab) -> None:
    """The PGW is asked for the static address in the subscription, and the UE gets it."""
    skip_under_radius(lab, "a static address")
    _require_pool(lab, "ipv4_pool")
    pool = ipaddress.ip_network(str(lab.operator.apns[lab.apns[0]].ipv4_pool))  # the ePDG may have been told of it
    address = str(pool[2 + secrets.randbelow(pool.num_addresses - 3)])
    tunnel = lab.attach(lab.subscriber(static_addresses={lab.apns[0]: {"ipv4": address}}))
    tunnel.expect("S2b", CREATE, {"PAA.ipv4": address})
    tunnel.expect_success()
    lab.require(tunnel.ipv4 == address, f"INTERNAL_IP4_ADDRESS: expected {address}, got {tunnel.ipv4}")


@scenario("TS 24.302 7.4.1.1")
def dns_and_pcscf(lab: Lab) -> None:
    """The UE's request for DNS servers is answered. It is a warning if it does not learn the APN's, or its P-CSCFs."""
    apn, tunnel = lab.operator.apns[lab.apns[0]], lab.connect(lab.subscriber())
    reply = tunnel.ike.responses[-1].require(Config)
    lab.require(any(map(reply.values, swu.DNS_SERVERS)), "the CFG_REPLY has no DNS attribute, not even an empty one")
    for kind, given, known in (("DNS server", tunnel.dns, apn.dns), ("P-CSCF", tunnel.pcscf, apn.pcscf)):
        with tunnel.if_seen(), lab.advised("TS 29.274 7.2.1"):
            tunnel.expect("S2b", CREATED)  # which is where the ePDG learns them
            lab.require(not known or set(given) & set(known), f"the UE got no {kind} of {', '.join(known)}")


@scenario("TS 23.402 7.6.3")
def second_connection(lab: Lab) -> None:
    """A second tunnel, to another APN, has its own bearer and leaves the first standing."""
    ue, apn = lab.subscriber(), second_apn(lab)
    first, second = lab.connect(ue), lab.attach(ue, apn)
    require_own_bearer(lab, first, second)
    second.expect_success()
    with second.if_seen():
        require_apn(lab, second, apn)
        count = len(lab.core.sessions(interface="S2b", imsi=first.imsi))
        lab.require(count == 2, f"the PGW has {count} connections of the UE, not 2")
    require_still_up(lab, first, "the first tunnel")


@scenario("TS 33.402 8.2.2")
def resynchronisation(lab: Lab) -> None:
    """A USIM whose SQN is ahead of the HSS's takes one more EAP round."""
    ue = lab.subscriber()
    assert ue.usim
    ue.usim.sqn = _FAR_AHEAD
    expect_eap(lab, lab.connect(ue), "Response/AKA-Synchronization-Failure")


@scenario("TS 33.402 8.2.3")
def fast_reauthentication(lab: Lab) -> None:
    """A UE that gives a temporary identity is connected under its IMSI."""
    skip_under_own_aaa(lab, "fast re-authentication")
    lab.core.patch_profile({"eap": {"fast_reauthentications": 1}})
    ue = lab.subscriber()
    ue.uses_temporary_identities = True
    lab.connect(ue)
    tunnel = lab.connect(ue, second_apn(lab))
    expect_eap(lab, tunnel, "Response/AKA-Reauthentication")
    with tunnel.if_seen():
        tunnel.expect("S2b", CREATE, {"IMSI": tunnel.imsi})


@scenario("TS 24.302 7.4.5", needs="imei-signalling")
def imei_signalling(lab: Lab) -> None:
    """The ePDG asks for the IMEI, and gives it with its software version to the AAA server and the PGW."""
    ue = lab.subscriber()
    ue.imei = ue.imei[:14] + _SOFTWARE_VERSION
    tunnel = lab.connect(ue)
    if not was_asked_for_imei(tunnel):
        lab.warnings.append("no IKE_AUTH response asks for the IMEI, so the AAA server cannot check it")
        return
    with tunnel.if_seen():
        told = [item["fields"].get("Terminal-Information", {}).get("IMEI") for item in tunnel.messages("SWm", "DER")]
        require_imei(lab, tunnel, next(filter(None, told), None), "the IMEI in Terminal-Information")
        tunnel.expect("SWm", "DER", {"Terminal-Information.Software-Version": _SOFTWARE_VERSION})
    with tunnel.if_seen():
        require_imei(lab, tunnel, tunnel.expect("S2b", CREATE)["fields"].get("MEI"), "the MEI")
        tunnel.expect("S2b", CREATE, {"MEI": ue.imei})


@scenario("TS 29.274 7.2.9.1")
def detach(lab: Lab) -> None:
    """When the UE deletes its tunnel, the ePDG deletes the PDN connection and ends the SWm session."""
    tunnel = lab.connect(lab.subscriber())
    require_still_up(lab, tunnel)
    with required_by("TS 24.302 7.4.3.2"):
        lab.require(tunnel.close(), "the ePDG did not answer the UE's deletion")
    with tunnel.if_seen():
        tunnel.expect("S2b", DELETE)
    require_str(tunnel)

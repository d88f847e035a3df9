"""Probes that run first. Each fails only if the ePDG shows no sign of an ability; other scenarios judge the details."""

import time
from contextlib import suppress
from typing import Any

from corenet.access.epdg.features import Feature
from corenet.protocols.identity import apn_name
from corenet.transport.ike import Silent
from corenet.verify.catalogue.aaa_kinds import REQUESTS
from corenet.verify.catalogue.progress import how_far
from corenet.verify.catalogue.steps import ACCEPTED, CREATE, EMERGENCY, UNAUTHENTICATED, under_case
from corenet.verify.catalogue.traffic import PACKETS, RELAYING, connect
from corenet.verify.definition import Lacking, fail_as_lacking, scenario
from corenet.verify.lab import Lab, Unreachable
from corenet.verify.tunnel import Tunnel

_POLL = 0.05  # seconds
# How a UE attaches to an ePDG that is without the feature.
_CONCESSIONS: dict[Feature, dict[str, Any]] = {Feature.IPV6: {"ipv6": False}, Feature.CERTIFICATE: {"eap_only": True}}


def _attempt(lab: Lab, **options: Any) -> Tunnel:
    with suppress(Unreachable):
        lab.attach(lab.subscriber(), **options)
    return lab.tunnels[-1]


def _require_answer(lab: Lab, tunnel: Tunnel) -> None:
    """Silence says nothing about an ability."""
    lab.require(not isinstance(tunnel.ike.failure, Silent), str(tunnel.problem))


def _require_declared_aaa(lab: Lab, tunnel: Tunnel) -> None:
    if not lab.core.journal(*REQUESTS[lab.aaa], after=lab.first_seq):
        seen = next((kind for kind, request in REQUESTS.items() if tunnel.messages_if_any(*request)), None)
        reason = "the UE got a tunnel, and the core has had no {1} on {0}".format(*REQUESTS[lab.aaa])
        raise Lacking(
            reason, mend=seen and f"It has had a request on {REQUESTS[seen][0]}; declare that with --aaa {seen}."
        )


@scenario("TS 33.402 8.2.2")
def tunnel_comes_up(lab: Lab) -> None:
    """An ordinary UE gets a tunnel at all."""
    if (first := _attempt(lab)).is_up:
        _require_declared_aaa(lab, first)
        return
    if (second := _attempt(lab)).is_up:
        lab.warnings.append(f"only the second UE got a tunnel; for the first, {first.problem}")
        return
    progress = how_far(lab, second)
    if not isinstance(second.ike.failure, Silent):
        single = [(feature,) for feature in _CONCESSIONS if lab.has(feature)]
        for features in single + [tuple(_CONCESSIONS)] * (len(single) > 1):
            options = {key: value for feature in features for key, value in _CONCESSIONS[feature].items()}
            if _attempt(lab, **options).is_up:
                fail_as_lacking(
                    f"only a UE that does without {' and '.join(features)} gets a tunnel: {second.problem}", *features
                )
    raise Lacking("\n".join([f"no tunnel comes up: {second.problem}", *progress]))


@scenario("TS 23.402 7.2.4", needs="s2b")
def has_s2b(lab: Lab) -> None:
    """The ePDG asks the PGW for a connection."""
    lab.connect(lab.subscriber())
    if not lab.core.journal("S2b", CREATE, after=lab.first_seq):
        fail_as_lacking("the ePDG has no S2b: the UE got a tunnel, and the PGW has had no request", Feature.S2B)


@scenario("TS 33.402 8.2.1", needs="certificate")
def has_certificate(lab: Lab) -> None:
    """The ePDG sends a certificate."""
    if "certificate" not in lab.connect(lab.subscriber()).ike.proof:
        fail_as_lacking(
            "the ePDG has no certificate: its first IKE_AUTH response lacks CERT or AUTH", Feature.CERTIFICATE
        )


@scenario("TS 24.302 7.4.1.1", needs="ipv6")
def has_ipv6(lab: Lab) -> None:
    """The ePDG gives UEs IPv6."""
    if not lab.operator.apns[lab.apns[0]].ipv6_pool:
        lab.skip(f"APN {lab.apns[0]} has no ipv6_pool")
    if lab.connect(lab.subscriber()).ipv6:
        return
    _require_answer(lab, alone := lab.attach(lab.subscriber(), ipv4=False))
    if not alone.ipv6:
        fail_as_lacking("the ePDG has no IPv6: a UE gets none, whether it asks for IPv4 too or not", Feature.IPV6)


@scenario("TS 24.302 7.4.4", needs=EMERGENCY)
def has_emergency(lab: Lab) -> None:
    """The ePDG knows an emergency when it sees one."""
    under_case(lab, "a")
    if "EMERGENCY_SUPPORT" in lab.connect(lab.subscriber()).notifications:
        return
    lab.doubt(EMERGENCY)
    _require_answer(lab, call := lab.attach(lab.subscriber(), emergency=True))
    indicated = [one for one in call.messages_if_any("SWm", "DER") if "Emergency-Services" in one["fields"]]
    apns = [apn_name(str(one["fields"].get("APN"))) for one in call.messages_if_any("S2b", CREATE)]
    if not indicated and lab.operator.emergency.apn not in apns:
        signs = "it sends no EMERGENCY_SUPPORT, and tells the core nothing of an emergency"
        fail_as_lacking(f"the ePDG has no emergency service: {signs}", Feature.EMERGENCY)


@scenario("TS 24.302 7.4.4", needs=UNAUTHENTICATED)
def has_unauthenticated(lab: Lab) -> None:
    """The ePDG lets the AAA server decide on an emergency caller who cannot be authenticated."""
    under_case(lab, "d")
    _require_answer(lab, without_uicc := lab.attach(lab.ue_without_uicc(), emergency=True))
    if without_uicc.is_up or without_uicc.messages(*REQUESTS[lab.aaa]):
        return
    _require_answer(lab, unknown := lab.attach(lab.unknown_subscriber(), emergency=True))
    if "DEVICE_IDENTITY" not in unknown.notifications:
        signs = "it refuses a phone without a UICC by itself, and does not ask an unknown IMSI for its IMEI"
        fail_as_lacking(f"the ePDG serves no unauthenticated caller: {signs}", Feature.UNAUTHENTICATED)


@scenario("TS 24.302 7.4.5", needs="imei-signalling")
def has_imei_signalling(lab: Lab) -> None:
    """The ePDG asks a UE for its IMEI at some time."""
    tunnel, deadline = lab.connect(lab.subscriber()), time.monotonic() + lab.timeout
    while "DEVICE_IDENTITY" not in tunnel.notifications and time.monotonic() < deadline:
        time.sleep(_POLL)  # it may ask once the tunnel is up
    if "DEVICE_IDENTITY" in tunnel.notifications:
        return
    if all(map(lab.has, (*UNAUTHENTICATED, "swm"))) and lab.operator.emergency.apn in lab.operator.apns:
        under_case(lab, "d")
        if "DEVICE_IDENTITY" in lab.attach(lab.unknown_subscriber(), emergency=True).notifications:
            return
    fail_as_lacking("the ePDG has no IMEI signalling: it never sends DEVICE_IDENTITY", Feature.IMEI_SIGNALLING)


@scenario("TS 23.402 8.6.2.1", needs="handover")
def has_handover(lab: Lab) -> None:
    """The ePDG tells the PGW that a UE wants to keep its address."""
    ue, apn = lab.subscriber(), lab.apns[0]
    on_lte = lab.core.connect_on_lte(ue.imsi, apn=apn, pdn_type="ipv4v6" if lab.has("ipv6") else "ipv4")
    _require_answer(lab, tunnel := lab.attach(ue, apn, ipv4=on_lte["ipv4"], ipv6=on_lte["ipv6"]))
    for sent in (request["fields"] for request in tunnel.messages_if_any("S2b", CREATE)):
        paa = sent.get("PAA", {})
        if "HI" in sent.get("Indication", ()) or any(
            on_lte[key] and on_lte[key] == paa.get(key) for key in paa.keys() & on_lte
        ):
            return
    signs = "no Create Session Request has the Handover Indication or the address that the UE asked to keep"
    fail_as_lacking(f"the ePDG does no handover: {signs}", Feature.HANDOVER)


@scenario("TS 23.402 7.10", needs="dedicated-bearers")
def has_dedicated_bearers(lab: Lab) -> None:
    """The ePDG accepts a dedicated bearer."""
    tunnel = lab.connect(lab.subscriber())
    connections = lab.core.sessions(interface="S2b", imsi=tunnel.imsi)
    lab.require(connections, "the PGW has no connection for the tunnel")
    result = lab.core.act(connections[0], "create-bearer", qci=1, gbr="64 kbps", mbr="64 kbps")
    if result["code"] != ACCEPTED:  # or there is none, since a message of an unknown type is discarded
        reason = f"the ePDG has no dedicated bearers: at the {result['request']}, {result['reason']}"
        fail_as_lacking(reason, Feature.DEDICATED_BEARERS)


@scenario(RELAYING, needs=PACKETS)
def has_user_plane(lab: Lab) -> None:
    """A ping passes through the tunnel, on some IP version."""
    traffic, problems = connect(lab), []
    for version in filter(traffic.ike.host.address, (4, 6)):
        try:
            traffic.ping(version)
            return
        except AssertionError as error:
            problems.append(str(error))
    fail_as_lacking(
        f"the ePDG carries no packets: {'; '.join(problems) or 'the UE has no address'}", Feature.USER_PLANE
    )

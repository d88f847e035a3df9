"""Procedures that the network starts."""

import secrets

from corenet.protocols.diameter.features import S6B_PCSCF_RESTORATION, SWX_PCSCF_RESTORATION, features_in
from corenet.protocols.diameter.message import Avps
from corenet.protocols.gtp.numbers import Causes, Container
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.payloads import Config
from corenet.verify.catalogue.aaa_kinds import skip_under_radius
from corenet.verify.catalogue.steps import (
    ACCEPTED,
    CREATE,
    DELETE,
    EMERGENCY,
    SUCCESS,
    emergency_tunnel,
    require_answer,
    require_fields,
    require_location,
    require_still_up,
    require_str,
    required_by,
)
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab
from corenet.verify.target import AaaKind
from corenet.verify.tunnel import ABORT, RELEASE, Tunnel

_BEARERS = "dedicated-bearers"
_ADMINISTRATIVE, _AUTHORIZE_ONLY = 4, 2


@scenario("TS 23.402 7.9.2")
def network_release(lab: Lab) -> None:
    """When the PGW deletes the default bearer, the ePDG responds, releases the tunnel and sends STR."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("release"), ACCEPTED)
    tunnel.expect_deletion()
    require_str(tunnel)


@scenario("TS 24.302 7.4.3.1")
def reactivation_requested(lab: Lab) -> None:
    """When the PGW asks for reactivation, the deletion of the tunnel tells the UE so."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("release", cause=Causes.REACTIVATION_REQUESTED), ACCEPTED)
    tunnel.expect_deletion()
    lab.require(tunnel.ike.is_reactivation_requested, "the request with the DELETE has no REACTIVATION_REQUESTED_CAUSE")


def _announces_reselection(tunnel: Tunnel) -> bool:
    options = tunnel.expect("S2b", CREATE)["fields"].get("APCO", ())
    return any(option["id"] == Container.PCSCF_RESELECTION for option in options)


def _has_restoration(tunnel: Tunnel) -> bool:
    """Whether an AAA server has announced it to the HSS and to the PGW."""
    announced = [("SWx", "SAR", SWX_PCSCF_RESTORATION), ("S6b", "AAA", S6B_PCSCF_RESTORATION)]
    return all(
        any(features_in(Avps(one["fields"])) & feature for one in tunnel.messages(interface, message))
        for interface, message, feature in announced
    )


@scenario("TS 24.302 7.4.2.1")
def pcscf_reselection(lab: Lab) -> None:
    """An ePDG that announces P-CSCF reselection passes new P-CSCFs on. It announces it only for a UE that has."""
    if not lab.operator.apns[lab.apns[0]].pcscf:
        lab.skip(f"APN {lab.apns[0]} has no P-CSCF")
    tunnel = lab.connect(lab.subscriber())
    if not _announces_reselection(tunnel):
        lab.skip("the ePDG does not announce it")
    (unable := lab.subscriber()).reselects_pcscf = False
    is_announced = _announces_reselection(lab.connect(unable))
    with lab.advised("TS 29.274 7.2.1"):
        lab.require(not is_announced, "it is announced for a UE that has not done so")
    if lab.aaa is AaaKind.OWN and not _has_restoration(tunnel):
        lab.skip("the ePDG's own AAA server does not announce P-CSCF restoration")
    require_answer(lab, tunnel.act("restore-pcscf", extended=True), ACCEPTED)
    request = tunnel.expect_request(Config)
    lab.require(swu.servers_in(request, swu.PCSCFS), "the ePDG's CFG_REQUEST has no P-CSCF")


@scenario("TS 23.402 7.4.4")
def deregistration(lab: Lab) -> None:
    """When the HSS withdraws the user, the ePDG deletes the PDN connection and the tunnel."""
    skip_under_radius(lab, "that a user is withdrawn")
    tunnel = lab.connect(lab.subscriber())
    if lab.aaa is AaaKind.OWN:  # the core has no session to act on
        lab.core.delete_subscriber(str(tunnel.imsi))
        require_fields(tunnel.expect("SWx", "RTA"), {"Result-Code": SUCCESS})
    else:
        require_answer(lab, tunnel.act("deregister"), SUCCESS)
    with tunnel.if_seen():
        tunnel.expect("S2b", DELETE)
    with required_by("TS 29.273 7.1.2.4.2"):
        tunnel.expect_deletion()


@scenario("TS 29.273 7.1.2.4.2")
def abort(lab: Lab) -> None:
    """After an ASR the ePDG releases the tunnel, and sends STR with the cause ADMINISTRATIVE."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("abort"), SUCCESS)
    tunnel.expect_deletion()
    tunnel.expect("SWm", "STR", {"Termination-Cause": _ADMINISTRATIVE})


@scenario("TS 29.273 7.1.2.5.3")
def reauthorization(lab: Lab) -> None:
    """After an RAR the ePDG sends AAR, and keeps the tunnel."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("reauthorize"), SUCCESS)
    request = {"Session-Id": tunnel.session_id, "Auth-Request-Type": _AUTHORIZE_ONLY}
    require_fields(tunnel.expect("SWm", "AAR"), request)
    require_fields(tunnel.expect("SWm", "AAA"), {"Result-Code": SUCCESS})
    require_still_up(lab, tunnel)


@scenario("TS 29.273 7.1.2.2.4")
def reauthorization_refused(lab: Lab) -> None:
    """When the AAA server refuses the AAR, the ePDG deletes the PDN connection and the tunnel."""
    skip_under_radius(lab, "of a changed subscription")
    tunnel, keys = lab.connect(lab.subscriber()), {name: secrets.token_bytes(16) for name in ("k", "opc")}
    assert tunnel.imsi
    lab.core.put_subscriber(tunnel.imsi, non_3gpp_access="barred", **keys)
    with tunnel.if_seen():
        tunnel.expect("SWm", "AAR")
        require_fields(tunnel.expect("SWm", "AAA"), {"Result-Code": 5003})
    with tunnel.if_seen():
        tunnel.expect("S2b", DELETE)
    tunnel.expect_deletion()
    tunnel.require_unprompted("released the connection", ABORT, RELEASE)


@scenario("TS 23.402 7.11.2")
def qos_change(lab: Lab) -> None:
    """A change of the subscribed QoS and APN-AMBR reaches the PGW."""
    skip_under_radius(lab, "of a changed subscription")
    tunnel, ambr = lab.connect(lab.subscriber()), {"uplink": 3_000_000, "downlink": 7_000_000}
    qos = {"qci": 7, "arp": 12 if lab.operator.emergency.qos.arp != 12 else 13}
    try:
        tunnel.act("change-qos", ambr=ambr, **qos)
    except AssertionError as error:
        for interface, message in (("SWm", "AAR"), ("S2b", "Modify Bearer Command")):
            lab.require(tunnel.messages(interface, message), f"the ePDG has sent no {message}: {error}")
        raise
    require_fields(tunnel.expect("S2b", "Modify Bearer Command"), {"AMBR": ambr, "Bearer Context.Bearer QoS": qos})
    accepted = {"Cause": ACCEPTED, "Bearer Context.Cause": ACCEPTED}
    require_fields(tunnel.expect("S2b", "Update Bearer Response"), accepted)


@scenario("TS 23.402 7.10", needs=_BEARERS)
def dedicated_bearer(lab: Lab) -> None:
    """A dedicated bearer is set up, changed and deleted, and the tunnel stays."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("create-bearer", qci=1, gbr="64 kbps", mbr="64 kbps"), ACCEPTED)
    require_answer(lab, tunnel.act("update-bearer", gbr="128 kbps", mbr="128 kbps"), ACCEPTED)
    require_answer(lab, tunnel.act("delete-bearer"), ACCEPTED)
    require_still_up(lab, tunnel)


@scenario("TS 29.274 7.2.4", needs=(_BEARERS, EMERGENCY))
def emergency_voice_bearer(lab: Lab) -> None:
    """The bearer of an emergency call is set up, and its response has the caller's location."""
    tunnel = emergency_tunnel(lab)
    require_answer(lab, result := tunnel.act("call", service_urn="sos"), ACCEPTED)
    require_location(lab, tunnel, "Create Bearer Response", result["fields"])
    require_answer(lab, tunnel.act("hang-up"), ACCEPTED)

"""Procedures that the network starts."""

from corenet.scenarios.verify.catalogue.steps import (
    ACCEPTED,
    DELETE,
    EMERGENCY,
    SUCCESS,
    emergency_tunnel,
    require_answer,
)
from corenet.scenarios.verify.definition import scenario
from corenet.scenarios.verify.lab import Lab

_BEARERS = "dedicated-bearers"


@scenario("TS 23.402 7.9.2")
def network_release(lab: Lab) -> None:
    """When the PGW deletes the default bearer, the ePDG responds and releases the tunnel."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("release"), ACCEPTED)
    tunnel.expect_deletion()
    with lab.advised("TS 29.273 7.1.2.3"):
        tunnel.expect("SWm", "STR")


@scenario("TS 23.402 7.4.4")
def deregistration(lab: Lab) -> None:
    """When the HSS withdraws the user, the ePDG deletes the PDN connection."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("deregister"), SUCCESS)
    tunnel.expect("S2b", DELETE)
    with lab.advised("TS 24.302 7.4.3"):
        tunnel.expect_deletion()


@scenario("TS 29.273 7.1.2.4", confirmed=False)
def abort(lab: Lab) -> None:
    """After an ASR the ePDG releases the tunnel and sends STR."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("abort"), SUCCESS)
    tunnel.expect_deletion()
    tunnel.expect("SWm", "STR")


@scenario("TS 29.273 7.1.2.5", confirmed=False)
def reauthorization(lab: Lab) -> None:
    """After an RAR the ePDG sends AAR, and keeps the tunnel."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("reauthorize"), SUCCESS)
    tunnel.expect("SWm", "AAR")
    lab.require(lab.run(tunnel.ike.is_alive()), f"the tunnel is gone: {tunnel.problem}")


@scenario("TS 23.402 7.11.2")
def qos_change(lab: Lab) -> None:
    """A change of the subscribed APN-AMBR reaches the PGW."""
    tunnel, ambr = lab.connect(lab.subscriber()), {"uplink": 3_000_000, "downlink": 7_000_000}
    tunnel.act("change-qos", ambr=ambr)
    tunnel.expect("S2b", "Modify Bearer Command", {"AMBR": ambr})
    tunnel.expect("S2b", "Update Bearer Response", {"Cause": ACCEPTED})


@scenario("TS 23.402 7.10", needs=_BEARERS)
def dedicated_bearer(lab: Lab) -> None:
    """A dedicated bearer is set up, changed and deleted, and the tunnel stays."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("create-bearer", qci=1, gbr="64 kbps", mbr="64 kbps"), ACCEPTED)
    require_answer(lab, tunnel.act("update-bearer", gbr="128 kbps", mbr="128 kbps"), ACCEPTED)
    require_answer(lab, tunnel.act("delete-bearer"), ACCEPTED)
    lab.require(lab.run(tunnel.ike.is_alive()), f"the tunnel is gone: {tunnel.problem}")


@scenario("TS 23.402 7.10", needs=(_BEARERS, EMERGENCY))
def emergency_voice_bearer(lab: Lab) -> None:
    """The bearer of an emergency call is set up, and its response has the caller's location."""
    tunnel = emergency_tunnel(lab)
    require_answer(lab, result := tunnel.act("call", service_urn="sos"), ACCEPTED)
    lab.require("UE Local IP Address" in result["fields"], "the Create Bearer Response has no UE Local IP Address")
    require_answer(lab, tunnel.act("hang-up"), ACCEPTED)

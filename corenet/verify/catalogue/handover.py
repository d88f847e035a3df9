"""Handover between LTE and the WLAN."""

from corenet.verify.catalogue.steps import (
    ACCEPTED,
    CREATE,
    EMERGENCY,
    require_addresses,
    require_answer,
    under_case,
)
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab


def _moves_from_lte(lab: Lab, apn: str, emergency: bool) -> None:
    ue, pdn_type = lab.subscriber(), "ipv4v6" if lab.has("ipv6") else "ipv4"
    on_lte = lab.core.connect_on_lte(ue.imsi, apn=apn, pdn_type=pdn_type)
    ipv4, ipv6 = on_lte["ipv4"], on_lte["ipv6"]
    tunnel = lab.attach(ue, None if emergency else apn, emergency=emergency, ipv4=ipv4, ipv6=ipv6)
    tunnel.expect("S2b", CREATE, {"Indication": "HI", "PAA.ipv4": ipv4})
    tunnel.expect_success()
    require_addresses(lab, tunnel, ipv4, ipv6)


@scenario("TS 23.402 8.6.2.1", needs="handover")
def handover_from_lte(lab: Lab) -> None:
    """A UE that asks for the addresses which it has on LTE keeps them."""
    _moves_from_lte(lab, lab.apns[0], False)


@scenario("TS 24.302 7.4.4", needs=("handover", EMERGENCY))
def emergency_handover_from_lte(lab: Lab) -> None:
    """An emergency connection keeps its addresses too."""
    under_case(lab, "a")
    _moves_from_lte(lab, lab.operator.emergency.apn, True)


@scenario("TS 23.402 8.6.1.1", needs="handover")
def handover_to_lte(lab: Lab) -> None:
    """When the connection has moved to LTE, the ePDG releases the tunnel."""
    tunnel = lab.connect(lab.subscriber())
    require_answer(lab, tunnel.act("handover"), ACCEPTED)
    tunnel.expect_deletion()

"""A PGW that refuses, loses a request, is silent or restarts."""

from corenet.access.ue import Ue
from corenet.verify.catalogue.steps import CREATE, CREATED, require_error, require_no_tunnel, require_str, required_by
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab
from corenet.verify.tunnel import Tunnel

_NO_RESOURCES = 73
_TIME_FOR_RETRANSMISSIONS = 30  # seconds


def _request_of(ue: Ue) -> dict[str, object]:
    return {"interface": "S2b", "message": CREATE, "imsi": ue.imsi}


def _ends_cleanly(lab: Lab, tunnel: Tunnel, *errors: str) -> None:
    require_no_tunnel(lab, tunnel)
    require_error(lab, tunnel, *errors)
    require_str(tunnel)


@scenario("TS 24.302 7.4.1.2")
def pgw_refuses(lab: Lab) -> None:
    """When the PGW refuses, the UE is told so, and the SWm session ends."""
    lab.core.add_fault(_request_of(ue := lab.subscriber()), {"type": "reject", "code": _NO_RESOURCES})
    tunnel = lab.attach(ue)
    tunnel.expect("S2b", CREATED, {"Cause": _NO_RESOURCES})
    _ends_cleanly(lab, tunnel, "NETWORK_FAILURE", "PDN_CONNECTION_REJECTION", "MAX_CONNECTION_REACHED")


@scenario("TS 29.274 7.6")
def gtp_retransmission(lab: Lab) -> None:
    """A Create Session Request that is lost is sent again, with the same sequence number."""
    lab.core.add_fault(_request_of(ue := lab.subscriber()), {"type": "drop"}, times=1)
    tunnel = lab.attach(ue, timeout=max(lab.timeout, _TIME_FOR_RETRANSMISSIONS))
    numbers = [request["header"]["sequence"] for request in tunnel.messages("S2b", CREATE)]
    lab.require(len(numbers) > 1, f"the ePDG sent {len(numbers)} Create Session Request, and no second")
    lab.require(numbers[0] == numbers[1], f"the sequence number changed from {numbers[0]} to {numbers[1]}")
    tunnel.expect_success()


@scenario("TS 24.302 7.4.1.2")
def pgw_silent(lab: Lab) -> None:
    """When the PGW never answers, the UE is told NETWORK_FAILURE, and the SWm session ends."""
    lab.core.add_fault(_request_of(ue := lab.subscriber()), {"type": "drop"})
    tunnel = lab.attach(ue, timeout=max(lab.timeout, _TIME_FOR_RETRANSMISSIONS))
    tunnel.expect("S2b", CREATE)
    _ends_cleanly(lab, tunnel, "NETWORK_FAILURE")


@scenario("TS 23.007 17B.1A.1")
def pgw_restart(lab: Lab) -> None:
    """When the PGW has restarted, the ePDG releases its tunnels, and the UE can attach again."""
    tunnel = lab.connect(ue := lab.subscriber())
    echoed = tunnel.act("restart")["fields"].get("Recovery")
    tunnel.expect_deletion()
    own = tunnel.expect("S2b", CREATE)["fields"].get("Recovery", echoed)
    with required_by("TS 23.007 18"):  # the ePDG has not restarted
        lab.require(echoed == own, f"in the Echo Response, Recovery: expected {own} as in the {CREATE}, got {echoed}")
    lab.connect(ue)

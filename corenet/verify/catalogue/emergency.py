"""Emergency sessions of callers who are authenticated."""

from corenet.protocols.identity import apn_name
from corenet.verify.catalogue.steps import (
    CREATE,
    EMERGENCY,
    emergency_tunnel,
    names_in_idr,
    prohibit,
    qos_fields,
    require_apn,
    require_error,
    require_fields,
    require_location,
    require_own_bearer,
    require_own_refusal,
    require_reason,
    require_refusal,
    require_still_up,
    required_by,
    skip_without_imei,
    under_case,
)
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab
from corenet.verify.target import AaaKind


@scenario("TS 24.302 7.4.1.1", needs=EMERGENCY)
def emergency_support(lab: Lab) -> None:
    """The ePDG tells an ordinary UE that it supports emergency."""
    told = lab.connect(lab.subscriber()).notifications
    lab.require("EMERGENCY_SUPPORT" in told, "no IKE_AUTH response has EMERGENCY_SUPPORT")


@scenario("TS 24.302 7.4.4", needs=EMERGENCY)
def case_a(lab: Lab) -> None:
    """Case a: a subscriber gets an emergency tunnel, and one who is barred does not."""
    admitted = emergency_tunnel(lab)
    if lab.aaa is AaaKind.OWN:
        admitted.left_out.append("the emergency case is a setting of the ePDG's own AAA server")
        return
    require_refusal(lab, tunnel := lab.attach(lab.subscriber(non_3gpp_access="barred"), emergency=True), 5003)
    with required_by("TS 24.302 7.4.1.2"):
        require_reason(lab, tunnel, "AUTHORIZATION_REJECTED")


@scenario("TS 23.402 4.5.7.2.1", needs=EMERGENCY)
def case_b(lab: Lab) -> None:
    """Case b: a barred subscriber gets an emergency tunnel, and an unknown IMSI does not."""
    emergency_tunnel(lab, lab.subscriber(non_3gpp_access="barred"), "b")
    require_refusal(lab, lab.attach(lab.unknown_subscriber(), emergency=True), 5001)


@scenario("TS 24.302 7.4.1.2", needs=EMERGENCY)
def case_none(lab: Lab) -> None:
    """Where the AAA server admits no emergency, the caller gets no tunnel."""
    under_case(lab, "none")
    require_refusal(lab, tunnel := lab.attach(lab.subscriber(), emergency=True), 5003)
    require_reason(lab, tunnel, "AUTHORIZATION_REJECTED")


@scenario("TS 29.273 7.1.2.1.1", needs=EMERGENCY)
def emergency_indication(lab: Lab) -> None:
    """The AAA server is told that it is an emergency, and no APN."""
    under_case(lab, "a")
    lab.attach(lab.subscriber(), emergency=True).expect(
        "SWm", "DER", {"Emergency-Services": 1, "Service-Selection": None}
    )


@scenario("TS 23.402 7.2.5", needs=EMERGENCY)
def emergency_apn(lab: Lab) -> None:
    """The APN is that of the Emergency Configuration Data, not a subscribed one."""
    under_case(lab, "a")
    require_apn(lab, lab.attach(lab.subscriber(), emergency=True), lab.operator.emergency.apn)


@scenario("TS 23.402 7.2.5", needs=EMERGENCY)
def emergency_qos(lab: Lab) -> None:
    """QoS and APN-AMBR are those of the Emergency Configuration Data, also for a UE that is attached."""
    data, ue = lab.operator.emergency, lab.subscriber()
    lab.connect(ue)
    emergency_tunnel(lab, ue).expect("S2b", CREATE, qos_fields(data.qos.value, data.ambr.value))


@scenario("TS 24.302 7.4.4", needs=EMERGENCY)
def no_apn_in_idr(lab: Lab) -> None:
    """No IKE_AUTH response names the emergency APN in IDr."""
    for name in names_in_idr(emergency_tunnel(lab)):
        lab.require(apn_name(name) not in lab.operator.apns, f"IDr is the APN '{name}'")


@scenario("TS 29.274 7.2.1", needs=EMERGENCY)
def emergency_location(lab: Lab) -> None:
    """The PGW learns the caller's local IP address."""
    tunnel = emergency_tunnel(lab)
    require_location(lab, tunnel, CREATE, tunnel.expect("S2b", CREATE)["fields"])


@scenario("TS 23.402 7.6.3", needs=EMERGENCY)
def emergency_while_attached(lab: Lab) -> None:
    """An attached UE gets an emergency tunnel from the same ePDG, and keeps its other one."""
    ordinary = lab.connect(ue := lab.subscriber())
    require_own_bearer(lab, ordinary, emergency := emergency_tunnel(lab, ue))
    emergency.close()
    require_still_up(lab, ordinary, "the ordinary tunnel")


@scenario("TS 23.402 4.5.7.2.7", needs=EMERGENCY)
def second_emergency(lab: Lab) -> None:
    """A caller who has an emergency connection gets no second one."""
    first = emergency_tunnel(lab, ue := lab.subscriber())
    tunnel = lab.attach(ue, emergency=True)
    with tunnel.if_seen():
        lab.require(not tunnel.messages("S2b", CREATE), "the ePDG asked the PGW for a second emergency connection")
    require_own_refusal(lab, tunnel)
    require_still_up(lab, first, "the first emergency tunnel")


@scenario("TS 24.302 7.4.1.2", needs=(EMERGENCY, "swm", "imei-signalling"))
def emergency_imei_check(lab: Lab) -> None:
    """A prohibited phone is admitted for an emergency or refused, as the operator's policy says."""
    prohibit(lab, ue := lab.subscriber(), "normal")
    lab.core.patch_profile({"imei_check": {"emergency": {"refuse": []}}})
    emergency_tunnel(lab, ue).close()
    prohibit(lab, ue := lab.subscriber(), "emergency")
    skip_without_imei(lab, tunnel := lab.attach(ue, emergency=True))
    require_refusal(lab, tunnel, 5554)
    require_error(lab, tunnel, "ILLEGAL_ME")


@scenario("TS 24.302 8.1.2.3", lacks=EMERGENCY)
def emergency_not_configured(lab: Lab) -> None:
    """An ePDG that is not configured for emergency does not announce it, and refuses one."""
    under_case(lab, "a")
    lab.require("EMERGENCY_SUPPORT" not in lab.connect(lab.subscriber()).notifications, "it sends EMERGENCY_SUPPORT")
    tunnel = lab.attach(lab.subscriber(), emergency=True)
    with tunnel.if_seen(), required_by("TS 29.273 7.1.2.1.1"):  # EMERGENCY is no APN, whatever the ePDG supports
        for request in tunnel.messages("SWm", "DER"):
            require_fields(request, {"Service-Selection": None})
    with lab.advised("TS 23.402 4.5.7.2.1"):  # it has no Emergency Configuration Data; no clause says what it does
        require_own_refusal(lab, tunnel)

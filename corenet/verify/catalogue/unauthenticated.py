"""Emergency sessions of callers who cannot be authenticated."""

from corenet.access.ue import Usim
from corenet.verify.catalogue.steps import (
    CREATE,
    EMERGENCY,
    UNAUTHENTICATED,
    emergency_tunnel,
    require_error,
    require_imei,
    require_own_refusal,
    require_reason,
    require_refusal,
    required_by,
    under_case,
    was_asked_for_imei,
)
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab
from corenet.verify.target import AaaKind

_BY_IMEI = (*UNAUTHENTICATED, "imei-signalling", "swm")
_NOT_SUPPORTED, _NOT_ACCEPTED = "UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED", "IMEI_NOT_ACCEPTED"


@scenario("TS 24.302 7.4.4", needs=_BY_IMEI)
def imei_request(lab: Lab) -> None:
    """A caller whose IMSI cannot be authenticated is asked for its IMEI."""
    under_case(lab, "c")
    tunnel = lab.attach(lab.unknown_subscriber(), emergency=True)
    lab.require(was_asked_for_imei(tunnel), "no IKE_AUTH response asks for the IMEI with DEVICE_IDENTITY")


@scenario("TS 33.402 13.3", needs=_BY_IMEI)
def case_c(lab: Lab) -> None:
    """Case c: an unknown IMSI gets an emergency tunnel once the AAA server has its IMEI, and an IMEI alone does not."""
    under_case(lab, "c")
    tunnel = lab.attach(lab.unknown_subscriber(), emergency=True)
    told = tunnel.expect("SWm", "DER", {"Terminal-Information": {}})["fields"]["Terminal-Information"]
    require_imei(lab, tunnel, told.get("IMEI"), "the IMEI in Terminal-Information")
    tunnel.expect_success()
    require_refusal(lab, without_uicc := lab.attach(lab.ue_without_uicc(), emergency=True), 5001)
    with required_by("TS 24.302 7.4.4"):
        require_error(lab, without_uicc, _NOT_ACCEPTED)


@scenario("TS 29.274 7.2.1", needs=_BY_IMEI)
def unauthenticated_imsi(lab: Lab) -> None:
    """The PGW gets such a caller's IMEI as MEI, and its IMSI marked with UIMSI."""
    under_case(lab, "c")
    tunnel = lab.attach(lab.unknown_subscriber(), emergency=True)
    sent = tunnel.expect("S2b", CREATE)["fields"]
    require_imei(lab, tunnel, sent.get("MEI"), "the MEI")
    lab.require(sent.get("IMSI") == tunnel.imsi, f"the Create Session Request does not have the IMSI {tunnel.imsi}")
    lab.require("UIMSI" in sent.get("Indication", ()), "the Create Session Request has the IMSI without UIMSI")


@scenario("TS 29.273 7.1.2.1.4", needs=_BY_IMEI)
def failed_authentication(lab: Lab) -> None:
    """A caller whose AKA fails gets an emergency tunnel under its IMEI."""
    ue = lab.subscriber()
    assert ue.usim
    ue.usim = Usim(ue.usim.imsi)
    lab.core.patch_profile({"emergency": {"admit_after_failed_aka": True}})
    with (tunnel := emergency_tunnel(lab, ue, "c")).if_seen():
        tunnel.expect("S2b", CREATE, {"Indication": "UIMSI"})


@scenario("TS 33.402 13.3", needs=UNAUTHENTICATED)
def case_d(lab: Lab) -> None:
    """Case d: a phone without a UICC gets an emergency tunnel, and the PGW knows it by its IMEI."""
    tunnel = emergency_tunnel(lab, lab.ue_without_uicc(), "d")
    with tunnel.if_seen():
        sent = tunnel.expect("S2b", CREATE, {"IMSI": None})["fields"]
        require_imei(lab, tunnel, sent.get("MEI"), "the MEI")


@scenario("TS 23.402 4.5.7.2.1")
def imei_outside_emergency(lab: Lab) -> None:
    """A phone without a UICC gets no ordinary tunnel."""
    if lab.aaa is AaaKind.RADIUS:  # there the identity alone makes it an emergency, which the AAA server might admit
        under_case(lab, "a")
    require_refusal(lab, lab.attach(lab.ue_without_uicc()))


@scenario("TS 24.302 7.4.4", needs=EMERGENCY, lacks="unauthenticated")
def imei_identity_not_configured(lab: Lab) -> None:
    """An ePDG that is not configured for unauthenticated callers refuses an IMEI identity."""
    under_case(lab, "d")
    require_own_refusal(lab, tunnel := lab.attach(lab.ue_without_uicc(), emergency=True))
    require_error(lab, tunnel, _NOT_ACCEPTED)


@scenario("TS 24.302 7.4.4", needs=EMERGENCY, lacks="unauthenticated")
def unauthenticated_not_configured(lab: Lab) -> None:
    """An ePDG that is not configured for unauthenticated callers refuses an unknown IMSI."""
    _refuses_unknown_imsi(lab)


@scenario("TS 24.302 7.4.4", needs=UNAUTHENTICATED, lacks="imei-signalling")
def imei_signalling_not_configured(lab: Lab) -> None:
    """An ePDG that is not configured for IMEI signalling refuses an IMSI that cannot be authenticated."""
    _refuses_unknown_imsi(lab)


def _refuses_unknown_imsi(lab: Lab) -> None:
    under_case(lab, "d")
    require_refusal(lab, tunnel := lab.attach(lab.unknown_subscriber(), emergency=True), 5001)
    require_reason(lab, tunnel, _NOT_SUPPORTED)

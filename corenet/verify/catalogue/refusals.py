"""Scenarios in which the AAA server refuses a UE, which must get no tunnel and be told why."""

from corenet.access.ue import Ue, Usim
from corenet.protocols.ikev2.numbers import X509_CERTIFICATE
from corenet.protocols.ikev2.payloads import Auth, Certificate
from corenet.verify.catalogue.aaa_kinds import skip_under_radius
from corenet.verify.catalogue.steps import (
    prohibit,
    require_reason,
    require_refusal,
    required_by,
    second_apn,
    skip_without_imei,
)
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab
from corenet.verify.tunnel import Tunnel

_CLAUSE = "TS 24.302 7.4.1.2"
_MAR = {"interface": "SWx", "message": "MAR"}


def _is_refused(lab: Lab, ue: Ue, code: int, error: str, apn: str | None = None) -> None:
    _was_refused(lab, lab.attach(ue, apn), code, error)


def _was_refused(lab: Lab, tunnel: Tunnel, code: int, error: str) -> None:
    require_refusal(lab, tunnel, code)
    require_reason(lab, tunnel, error)
    if lab.has("certificate"):
        first = tunnel.ike.responses[1]
        is_signed = first.first(Auth) and any(one.kind == X509_CERTIFICATE for one in first.every(Certificate))
        with required_by("RFC 7296 2.15"):
            wrong = "the refusal's AUTH does not verify with its CERT and IDr, or the certificate is not trusted"
            lab.require(not is_signed or "certificate" in tunnel.ike.proof, wrong)
        with lab.advised(_CLAUSE):  # it says so in a note
            lab.require(is_signed, "no CERT and AUTH prove the refusal, so a UE may try again")


@scenario(_CLAUSE)
def unknown_user(lab: Lab) -> None:
    """An IMSI that the HSS does not know is refused."""
    _is_refused(lab, lab.unknown_subscriber(), 5001, "USER_UNKNOWN")


@scenario("TS 33.402 8.2.2")
def wrong_key(lab: Lab) -> None:
    """A USIM with another key than the HSS's is refused."""
    ue = lab.subscriber()
    assert ue.usim
    ue.usim = Usim(ue.usim.imsi)
    require_refusal(lab, lab.attach(ue), 4001)


@scenario(_CLAUSE)
def no_non_3gpp_subscription(lab: Lab) -> None:
    """A user without a non-3GPP subscription is refused."""
    _is_refused(lab, lab.subscriber(non_3gpp_subscription=False), 5450, "NON_3GPP_ACCESS_TO_EPC_NOT_ALLOWED")


@scenario(_CLAUSE)
def access_barred(lab: Lab) -> None:
    """A user who is barred from non-3GPP IP access is refused."""
    _is_refused(lab, lab.subscriber(non_3gpp_access="barred"), 5003, "AUTHORIZATION_REJECTED")


@scenario(_CLAUSE)
def roaming_not_allowed(lab: Lab) -> None:
    """A user who may not roam here is refused."""
    ue = lab.subscriber()
    lab.core.add_fault(_MAR | {"imsi": ue.imsi}, {"type": "reject", "code": 5004, "experimental": True})
    _is_refused(lab, ue, 5004, "PLMN_NOT_ALLOWED")


@scenario(_CLAUSE)
def rat_not_allowed(lab: Lab) -> None:
    """A user who may not use this access type is refused."""
    _is_refused(lab, lab.subscriber(forbidden_rats=["wlan", "virtual"]), 5452, "RAT_TYPE_NOT_ALLOWED")


@scenario(_CLAUSE)
def apn_not_subscribed(lab: Lab) -> None:
    """A request for an APN that is not subscribed is refused."""
    skip_under_radius(lab, "the subscribed APNs")
    _is_refused(lab, lab.subscriber(apns=lab.apns[:1]), 5451, "NO_APN_SUBSCRIPTION", second_apn(lab))


@scenario(_CLAUSE, needs=("swm", "imei-signalling"))
def prohibited_equipment(lab: Lab) -> None:
    """A phone that the EIR prohibits is refused."""
    prohibit(lab, ue := lab.subscriber(), "normal")
    skip_without_imei(lab, tunnel := lab.attach(ue))
    _was_refused(lab, tunnel, 5554, "ILLEGAL_ME")


@scenario(_CLAUSE)
def hss_failure(lab: Lab) -> None:
    """While the HSS cannot give vectors, a user is refused."""
    ue = lab.subscriber()
    lab.core.add_fault(_MAR | {"imsi": ue.imsi}, {"type": "reject", "code": 5012})
    _is_refused(lab, ue, 5012, "NETWORK_FAILURE")

"""Scenarios of IKEv2 itself: certificates, AUTH, algorithms, retransmission, liveness, fragments and NAT."""

from dataclasses import replace

from corenet.protocols.ikev2.numbers import X509_CERTIFICATE, IkeError, Notice
from corenet.protocols.ikev2.payloads import Auth, Certificate, Payload
from corenet.protocols.ikev2.suites import Algorithms
from corenet.verify.catalogue.aaa_kinds import expect_authentication
from corenet.verify.catalogue.steps import (
    CREATE,
    require_error,
    require_location,
    require_no_tunnel,
    required_by,
)
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab


@scenario("TS 33.402 8.2.1", needs="certificate")
def certificate(lab: Lab) -> None:
    """The ePDG proves itself with a certificate and a signature."""
    tunnel = lab.connect(lab.subscriber())
    lab.require("certificate" in tunnel.ike.proof, "its first IKE_AUTH response lacks CERT or AUTH")
    kinds = [one.kind for one in tunnel.ike.responses[1].every(Certificate)]  # the UE may know the certificate already
    with required_by("TS 33.402 8.2.2"):
        lab.require(
            X509_CERTIFICATE in kinds, f"CERT: expected one of encoding {X509_CERTIFICATE}, got {kinds or 'none'}"
        )


@scenario("RFC 5998 3")
def eap_only(lab: Lab) -> None:
    """A UE that offers to do without the certificate gets a tunnel."""
    lab.connect(lab.subscriber(), eap_only=True)


@scenario("TS 33.402 8.2.2")
def wrong_auth(lab: Lab) -> None:
    """A UE whose AUTH was not made with the MSK gets no tunnel."""

    def spoil(payloads: list[Payload]) -> list[Payload]:
        return [replace(one, data=one.data[::-1]) if isinstance(one, Auth) else one for one in payloads]

    tunnel = lab.attach(lab.subscriber(), tamper=spoil)
    expect_authentication(lab, tunnel)
    require_no_tunnel(lab, tunnel)
    with lab.advised("RFC 7296 2.21.2"):
        require_error(lab, tunnel, "AUTHENTICATION_FAILED")


@scenario("RFC 5282 3")
def aes_gcm_and_ecdh(lab: Lab) -> None:
    """A UE that offers only AES-GCM, SHA-256 and group 19 gets a tunnel. It is a warning if the ePDG declines them."""
    tunnel = lab.attach(lab.subscriber(), algorithms=Algorithms(("aes128gcm16", "aes256gcm16"), ("sha256",), (19,)))
    if tunnel.error == "NO_PROPOSAL_CHOSEN":
        lab.warnings.append("the ePDG declines these algorithms with NO_PROPOSAL_CHOSEN (TS 33.210 5.4.2, unconfirmed)")
    else:
        tunnel.expect_success()


@scenario("RFC 7296 2.1")
def ike_retransmission(lab: Lab) -> None:
    """A request that comes again gets the same response, and is not served twice."""
    tunnel = lab.connect(lab.subscriber())
    try:
        again = lab.run(tunnel.ike.exchanges.repeat_request(lab.timeout))
    except IkeError as error:
        raise AssertionError(f"when it came again, {error.reason}") from None
    lab.require(again.payloads == tunnel.ike.responses[-1].payloads, "the second response differs from the first")
    with tunnel.if_seen():
        numbers = {request["header"]["sequence"] for request in tunnel.messages("S2b", CREATE)}
        lab.require(len(numbers) == 1, f"the ePDG made {len(numbers)} Create Session Requests")


@scenario("RFC 7296 1.4")
def liveness_check(lab: Lab) -> None:
    """An empty INFORMATIONAL request is answered."""
    tunnel = lab.connect(lab.subscriber())
    lab.require(lab.run(tunnel.ike.is_alive()), str(tunnel.problem))


@scenario("RFC 7383 2.6")
def fragments(lab: Lab) -> None:
    """An ePDG that announces fragmentation puts the UE's fragments together."""
    tunnel = lab.connect(lab.subscriber(), largest_datagram=200)
    if not tunnel.ike.notice(Notice.IKEV2_FRAGMENTATION_SUPPORTED):
        lab.skip("the ePDG does not announce it")


@scenario("TS 33.402 8.2.4.1")
def nat_traversal(lab: Lab) -> None:
    """A UE behind a NAT gets a tunnel, and a PGW that learns its address also learns its port."""
    tunnel = lab.connect(lab.subscriber(), claims_nat=True)
    lab.require(tunnel.ike.notice(Notice.NAT_DETECTION_SOURCE_IP), "the ePDG takes no part in NAT detection")
    with tunnel.if_seen(), required_by("TS 29.274 7.2.1"):
        if "UE Local IP Address" in (sent := tunnel.expect("S2b", CREATE)["fields"]):
            require_location(lab, tunnel, CREATE, sent)
            lab.require(port := sent.get("UE UDP Port"), "the Create Session Request has no UE UDP Port")
            location = lab.location_of(tunnel)
            lab.require(location.has_port(port), f"in the {CREATE}, UE UDP Port: expected {location.port}, got {port}")

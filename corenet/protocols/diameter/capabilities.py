"""The capabilities exchange: what CER and CEA say, and whether two peers can work together (RFC 6733 5.3)."""

from collections.abc import Collection

from corenet.protocols.diameter import results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.message import Avps, AvpValues, Defect

_RELAY = 0xFFFFFFFF
_SECURITY = names_in("Inband-Security-Id")


def advertise(address: str, state_id: int, applications: Collection[int]) -> AvpValues:
    return {
        "Host-IP-Address": address,
        "Vendor-Id": 0,
        "Product-Name": "corenet",
        "Origin-State-Id": state_id,
        "Supported-Vendor-Id": VENDOR_3GPP,
        # Both forms: some peers look at only one of them.
        "Auth-Application-Id": list(applications),
        "Vendor-Specific-Application-Id": [
            {"Vendor-Id": VENDOR_3GPP, "Auth-Application-Id": application} for application in applications
        ],
    }


def common_applications(peer: Avps, ours: Collection[int]) -> list[int]:
    theirs = set(peer.all("Auth-Application-Id") + peer.all("Acct-Application-Id"))
    for group in peer.groups("Vendor-Specific-Application-Id"):
        theirs.update(group.all("Auth-Application-Id") + group.all("Acct-Application-Id"))
    return [application for application in ours if application in theirs or _RELAY in theirs]


def incompatibility(peer: Avps, ours: Collection[int]) -> Defect | None:
    if not common_applications(peer, ours):
        reason = f"the peer advertises none of the applications of this port: {', '.join(map(str, ours))}"
        return Defect(results.NO_COMMON_APPLICATION, reason, "RFC 6733 5.3")
    security = peer.all("Inband-Security-Id")
    if security and _SECURITY.NO_INBAND_SECURITY not in security:
        return Defect(results.NO_COMMON_SECURITY, "the peer insists on in-band TLS", "RFC 6733 5.3")
    return None

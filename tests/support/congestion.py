"""Requests that open sessions, and what becomes of them."""

from itertools import count

from corenet.access.ue.eap_peer import EapPeer
from tests.support.lab import ue
from tests.support.trusted import phone

DOIC = {"OC-Supported-Features": {"OC-Feature-Vector": 1}}
_numbers = count(1000)


def new_imsi():
    return f"00101{next(_numbers):010}"


def opening(interface, emergency=False):
    """The name and the AVPs of a request that opens a session for a new user."""
    imsi = new_imsi()
    if interface == "SWx":
        item = {"SIP-Auth-Data-Item": {"SIP-Authentication-Scheme": "EAP-AKA"}, "SIP-Number-Auth-Items": 1}
        return "MAR", {"User-Name": imsi, "DRMP": 0 if emergency else None, **item}
    if interface == "Gx":
        user = {"Subscription-Id": {"Subscription-Id-Type": 1, "Subscription-Id-Data": imsi}}
        apn = {"Called-Station-Id": "sos" if emergency else "ims"}
        return "CCR", {"CC-Request-Type": 1, "CC-Request-Number": 0, **user, **apn}
    peer = EapPeer(ue(imsi) if interface == "SWm" else phone("scm", imsi), emergency)
    avps = {"Auth-Request-Type": 3, "EAP-Payload": peer.identity_response(), "User-Name": peer.identity.decode()}
    avps |= {"RAT-Type": 0, "MIP6-Feature-Vector": 1 << 46}
    if interface == "SWm":
        return "DER", avps | {"Emergency-Services": 1 if emergency else None}
    trusted = {"ANID": "WLAN", "Calling-Station-Id": "02-00-00-00-00-01"}
    return "DER", avps | trusted | ({"DER-Flags": 0x10, "TWAN-Connection-Mode": 2} if emergency else {})


def request_to_open(peer, interface, avps=None, emergency=False):
    name, usual = opening(interface, emergency)
    return peer.request(interface, name, usual | (avps or {}))


async def open_session(peer, interface, avps=None, emergency=False):
    return await peer.exchange(request_to_open(peer, interface, avps, emergency))


async def outcomes(gateway, calls, **options):
    """A letter for each attach: connected, refused, or held back by the gateway."""
    device = ue if gateway.application == "SWm" else lambda imsi: phone("scm", imsi)
    attachments = [await gateway.attach(device(new_imsi()), **options) for _ in range(calls)]
    return "".join("c" if one.is_connected else "h" if one.is_held_back else "r" for one in attachments)

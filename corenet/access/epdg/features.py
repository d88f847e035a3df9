"""The features that an ePDG may or may not be configured for, and the names of the reference ePDG's defects."""

from enum import StrEnum


class Feature(StrEnum):
    EMERGENCY = "emergency"
    UNAUTHENTICATED = "unauthenticated"
    IMEI_SIGNALLING = "imei-signalling"
    CERTIFICATE = "certificate"
    OVERLOAD_CONTROL = "overload-control"
    HANDOVER = "handover"
    IPV6 = "ipv6"
    DEDICATED_BEARERS = "dedicated-bearers"
    USER_PLANE = "user-plane"
    SWM = "swm"
    S2B = "s2b"


SWITCHABLE = tuple(Feature)[:5]  # in the reference ePDG, which always has the others

DEFECTS = {
    "subscribed-apn": "uses the subscribed APN for an emergency",
    "subscribed-qos": "uses the subscribed QoS and APN-AMBR for an emergency",
    "no-emergency-indication": "leaves Emergency-Services out",
    "no-emergency-support": "does not tell the UE that it supports emergency",
    "apn-in-idr": "names the emergency APN in IDr",
    "second-emergency": "grants a second emergency connection",
    "never-asks-imei": "never asks for the IMEI",
    "no-terminal-information": "does not give the IMEI to the AAA server",
    "no-mei": "does not give the IMEI to the PGW",
    "no-uimsi": "leaves UIMSI out",
    "always-unauthenticated": "serves unauthenticated callers though it is configured not to",
    "no-local-address": "leaves the UE's local address out",
    "throttles-emergencies": "holds emergencies back for an overloaded PGW",
    "no-handover-indication": "leaves the Handover Indication out",
    "unchecked-auth": "does not check the UE's AUTH",
    "own-address": "gives the UE another address than the PGW did",
    "keeps-tunnel": "keeps the tunnel of a released connection",
    "no-dedicated-bearers": "refuses every dedicated bearer",
    "no-retransmission": "sends a GTP request only once",
    "wrong-marker": "answers INFORMATIONAL with the non-ESP marker on port 500, and without it on any other",
    "loose-proposal": "leaves the ESN transform out of the child SA",
    "no-ipv4-uplink": "forwards no IPv4 packet to the PGW",
    "no-ipv6-downlink": "forwards no IPv6 packet to the UE",
    "one-family": "forwards only the IP version that a tunnel has carried first",
    "waits-for-uplink": "sends a UE no packet before it has had one from it",
    "small-mtu": "drops packets of more than 1,200 octets",
    "short-icv": "cuts the ICV of HMAC-SHA-512 to 96 bits",
    "esp-only-in-udp": "ignores ESP that does not come in UDP",
    "ignores-tft": "sends all uplink on the default bearer",
    "stale-tft": "keeps a bearer's first packet filters",
    "mutes-unauthenticated": "forwards no packet of an unauthenticated caller",
    "no-source-check": "does not hold uplink against the traffic selectors",
    "no-replay-window": "takes an ESP packet as often as it comes",
    "in-order-only": "drops an ESP packet that another has overtaken",
    "unchecked-icv": "does not verify the ICV under AES-CBC",
    "hairpin": "sends a packet for another UE straight into that UE's tunnel",
    "forwards-after-release": "keeps the child SA and the bearer of a tunnel that has ended",
    "stale-child-sa": "goes on sending on a child SA that the UE has rekeyed",
    "loses-child-sa": "drops the child SA when the UE rekeys the IKE SA",
    "swapped-keys": "swaps the two directions' keys when it rekeys a child SA itself",
    "ignores-address-update": "answers UPDATE_SA_ADDRESSES, and stays with the old address",
    "stale-location": "goes on telling the PGW the UE's first address",
    "fixed-port": "answers to the UE's first port, whatever a request comes from",
    "keepalive-ends-tunnel": "takes a NAT-keepalive for an error, and deletes the tunnel",
}

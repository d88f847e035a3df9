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
}

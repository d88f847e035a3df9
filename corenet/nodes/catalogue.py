"""The built-in nodes, and the endpoints that a core listens on with their usual ports."""

from typing import NamedTuple

DIAMETER_NODES = ("aaa", "hss", "eir", "pgw", "pcrf")
NODES = (*DIAMETER_NODES, "dns")


class EndpointKind(NamedTuple):
    port: int
    scheme: str  # tcp stands for Diameter, which also takes sctp and tls
    serves: str
    node: str | None


ENDPOINTS = {
    "aaa": EndpointKind(3868, "tcp", "SWm, STa, S6b", "aaa"),
    "hss": EndpointKind(3869, "tcp", "SWx", "hss"),
    "eir": EndpointKind(3870, "tcp", "S13", "eir"),
    "pcrf": EndpointKind(3871, "tcp", "Gx, Rx", "pcrf"),
    "pgw": EndpointKind(2123, "udp", "S2a, S2b", "pgw"),
    "pgw-u": EndpointKind(2152, "udp", "GTP-U", "pgw"),
    "radius": EndpointKind(1812, "udp", "RADIUS", "aaa"),
    "radius-acct": EndpointKind(1813, "udp", "RADIUS accounting", "aaa"),
    "dns": EndpointKind(5300, "udp", "DNS", "dns"),
    "http": EndpointKind(8080, "http", "control API", None),
}

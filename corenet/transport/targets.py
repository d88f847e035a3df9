"""Where a stream connection goes, as a user or a redirect agent writes it."""

import re
from typing import NamedTuple

from corenet.runtime.text import host_and_port

SCHEMES = ("tcp", "sctp", "tls")

_NAME = r"[a-z0-9_][a-z0-9_.-]{0,252}"
_HOST = rf"(?:\[(?P<ipv6>[0-9a-f:.]{{2,45}})\]|(?P<host>{_NAME}))"
_URL = re.compile(rf"(?P<scheme>{'|'.join(SCHEMES)})://{_HOST}:(?P<port>[0-9]{{1,5}})(?:/?\?realm=(?P<realm>{_NAME}))?")
_DIAMETER_URI = re.compile(
    rf"aaa(?P<secure>s)?://{_HOST}(?::(?P<port>[0-9]{{1,5}}))?(?:;transport=(?P<scheme>tcp|sctp))?(?:;protocol=diameter)?"
)
_PORT, _SECURE_PORT = 3868, 5658


class Target(NamedTuple):
    scheme: str
    host: str
    port: int
    realm: str | None = None  # that lies behind it

    def __str__(self) -> str:
        return f"{self.scheme}://{host_and_port(self.host, self.port)}" + (f"?realm={self.realm}" if self.realm else "")

    @classmethod
    def from_url(cls, text: str) -> "Target | None":
        parts = _URL.fullmatch(text.lower())
        if parts is None or not 0 < int(parts["port"]) < 65536:
            return None
        return cls(parts["scheme"], parts["ipv6"] or parts["host"], int(parts["port"]), parts["realm"])

    @classmethod
    def from_diameter_uri(cls, text: str) -> "Target | None":
        """Reads a DiameterURI (RFC 6733 4.3.1). It gives None also for UDP, DTLS and protocols other than Diameter."""
        parts = _DIAMETER_URI.fullmatch(text.lower())
        if parts is None or (parts["secure"] and parts["scheme"] == "sctp"):
            return None
        port = int(parts["port"] or (_SECURE_PORT if parts["secure"] else _PORT))
        scheme = "tls" if parts["secure"] else parts["scheme"] or "tcp"
        return cls(scheme, parts["ipv6"] or parts["host"], port) if 0 < port < 65536 else None

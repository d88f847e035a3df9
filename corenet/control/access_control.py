"""Access control of the API: it serves this machine's programs, or the token's holder; never another site's page."""

import hmac
import ipaddress
import re
import secrets
from urllib.parse import urlsplit

from aiohttp import web

from corenet.control.problems import HttpProblem
from corenet.errors import StartupError
from corenet.runtime.text import quoted


class AccessControl:
    """Checks the origin, host and bearer token of each request. Off loopback it makes a token if given none."""

    def __init__(self, host: str, token: str | None) -> None:
        if token and not re.fullmatch("[!-~]+", token):
            raise StartupError("the token must be printable ASCII without spaces, since it travels in an HTTP header")
        self.token = token or (None if ipaddress.ip_address(host).is_loopback else secrets.token_urlsafe(24))

    def check(self, request: web.Request, needs_token: bool) -> None:
        """Refuses a request that may not use the API, by raising HttpProblem."""
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if origin is not None and origin.lower().partition("://")[2] != host.lower():
            raise HttpProblem.in_field(403, "Origin", f"a page from {quoted(origin)} may not use this API")
        if request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and needs_token:
            raise HttpProblem.in_field(403, "Sec-Fetch-Site", "a page from another site may not use this API")
        if self.token is None and not _cannot_be_rebound(host):
            message = f"{quoted(host)} could be another site's name; use localhost or an IP address, or set a token"
            raise HttpProblem.in_field(403, "Host", message)
        if self.token and needs_token and not _presents(request, self.token):
            detail = "send the header 'Authorization: Bearer TOKEN', with the token that the core printed or was given"
            raise HttpProblem(401, detail, headers={"WWW-Authenticate": "Bearer"})


def _presents(request: web.Request, token: str) -> bool:
    scheme, _, presented = request.headers.get("Authorization", "").partition(" ")
    return scheme.lower() == "bearer" and hmac.compare_digest(
        presented.strip().encode(errors="replace"), token.encode()
    )


def _cannot_be_rebound(host: str) -> bool:
    """Whether a Host header is safe from DNS rebinding.

    A site can point its own DNS name at 127.0.0.1, but it cannot own localhost or a bare address.
    """
    try:
        name = urlsplit(f"//{host}").hostname or "localhost"
        return name == "localhost" or name.endswith(".localhost") or bool(ipaddress.ip_address(name))
    except ValueError:
        return False

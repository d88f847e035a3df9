"""Realm-based routing: the home realm of a request, and the routes to it (TS 23.003 19.2 and 19.3)."""

import re
from collections.abc import Sequence

from corenet.protocols.diameter.message import Message
from corenet.protocols.identity import Plmn, imsi_in_user_name
from corenet.transport.diameter.router import Route

_NAI_PREFIX = re.compile(r"\A(sos\.)?nai\.")
_NO_REALM = ("", "sos.invalid")


def addressed_realm(request: Message, own: str) -> str | None:
    """Destination-Realm, if it is another network's."""
    return _foreign(request.get("Destination-Realm", ""), own)


def realms_of_user(user_name: str, own: str, plmn: Plmn) -> list[str]:
    """Where the user may be at home, the likeliest first; none for one of our own."""
    user, _, realm = user_name.partition("@")
    if named := _foreign(user.partition("!")[0] if "!" in user else realm, own):
        return [named]
    # A visited PGW knows only the IMSI, and not how long its MNC is.
    imsi = imsi_in_user_name(user_name)
    if imsi is None or plmn.issued(imsi):
        return []
    return [Plmn(imsi[:3], imsi[3:end]).realm for end in (5, 6)]


def routes_to(realm: str, routes: Sequence[Route]) -> list[Route]:
    """The routes that name the realm, or whose peer is in it. Failing these, the relays, which take any."""
    exact = [route for route in routes if (route.target.realm or route.dialler.realm) == realm]
    return exact or [route for route in routes if route.target.realm is None and route.dialler.is_relay]


def are_all_known(routes: Sequence[Route]) -> bool:
    """Whether the realm of each route is known. A peer that has never answered may yet turn out to serve any."""
    return all(route.target.realm or route.dialler.realm for route in routes)


def _foreign(realm: str, own: str) -> str | None:
    realm = _NAI_PREFIX.sub("", realm.lower().rstrip("\0"))
    return None if realm in _NO_REALM or f".{realm}".endswith(f".{own}") else realm

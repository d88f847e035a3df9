"""The access sessions that the AAA server has authorized."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from corenet.clock import Timer
from corenet.identity import claim_key, device_key
from corenet.nodes.aaa.swx import Registration
from corenet.nodes.directory import Directory, Session
from corenet.policy.access import check_subscription, subscribed_apn
from corenet.policy.trusted import access_on, check_wlan
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import AvpValues
from corenet.transport.diameter import Origin


@dataclass(slots=True, eq=False, kw_only=True)
class AccessSession(Session):
    session_id: str
    peer: str
    rat: int
    roaming: bool
    registration: Registration | None  # None if the HSS does not hold the user for this session
    apn_configuration: ApnConfiguration | None  # what the access network was given
    mode: str | None = None  # on a trusted WLAN, as are the next three
    ssid: str | None = None
    epc_allowed: bool = True
    nswo_allowed: bool = False
    origin: Origin | None = None  # None for RADIUS
    user_name: str = ""
    gateway_sessions: list[str] = field(default_factory=list)  # those on S6b that it has authorized
    is_aborted: bool = False
    expiry: Timer | None = None  # Session-Timeout

    def check_subscription(self, emergency_apn: str) -> None:
        """Against the present one. Raises Refused."""
        assert self.registration is not None
        subscription = self.registration.subscription
        check_subscription(subscription, self.rat, None).enforce()
        if self.mode:
            check_wlan(
                access_on(subscription.wlans, self.ssid), self.ssid, "epc" if self.epc_allowed else "nswo"
            ).enforce()
        if self.apn:
            self.apn_configuration = subscribed_apn(subscription, self.apn, emergency_apn)

    def details(self) -> dict[str, Any]:
        trusted = {"mode": self.mode, "ssid": self.ssid, "nswo": self.nswo_allowed} if self.mode else {}
        return {"session_id": self.session_id, "peer": self.peer, **trusted}

    def apn_avps(self) -> AvpValues:
        """An ePDG gets the one APN of its tunnel. A TWAN gets them all, and which one is the default."""
        chosen = self.apn_configuration
        if self.mode is None or self.emergency or not self.epc_allowed or self.registration is None:
            return {"APN-Configuration": chosen.avps() if chosen else None}
        subscription = self.registration.subscription
        default = chosen.context if chosen and chosen in subscription.apns else subscription.default_context
        return {"Context-Identifier": default, "APN-Configuration": [apn.avps() for apn in subscription.apns]}

    @property
    def keys(self) -> list[str]:
        if self.authenticated:
            return [self.imsi or ""]
        return [device_key(self.imei), *([claim_key(self.imsi)] if self.imsi else [])]


class AccessSessions:
    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._by_id: dict[str, AccessSession] = {}
        self._by_user: dict[str, tuple[AccessSession, ...]] = {}  # newest first
        self.on_change: Callable[[AccessSession], None] | None = None  # it was added or removed

    def __len__(self) -> int:
        return len(self._by_id)

    def get(self, session_id: str) -> AccessSession | None:
        return self._by_id.get(session_id)

    def of_user(self, key: str) -> tuple[AccessSession, ...]:
        """By one of their `keys`, such as an IMSI that is proven. Newest first, as are the next two."""
        return self._by_user.get(key, ())

    def of_unauthenticated(self, imei: str) -> tuple[AccessSession, ...]:
        return self._by_user.get(device_key(imei), ())

    def claiming(self, imsi: str) -> tuple[AccessSession, ...]:
        return self._by_user.get(claim_key(imsi), ())

    def all(self) -> list[AccessSession]:
        return list(self._by_id.values())

    def is_open(self, session: AccessSession) -> bool:
        return self._by_id.get(session.session_id) is session

    def add(self, session: AccessSession) -> AccessSession | None:
        """Returns the one that had its Session-Id, whose place it takes."""
        if earlier := self._by_id.get(session.session_id):
            self._forget(earlier)
            session.gateway_sessions = earlier.gateway_sessions
        self._by_id[session.session_id] = session
        for key in session.keys:
            self._by_user[key] = (session, *self._by_user.get(key, ()))
        self._directory.add(session, earlier)
        if self.on_change:
            self.on_change(session)
        return earlier

    def remove(self, session: AccessSession) -> bool:
        """False if it had gone already."""
        if not self.is_open(session):
            return False
        self._forget(session)
        self._directory.remove(session)
        return True

    def clear(self) -> None:
        for session in self.all():
            self.remove(session)

    def _forget(self, session: AccessSession) -> None:
        del self._by_id[session.session_id]
        for key in session.keys:
            same_user = self._by_user.pop(key)
            if len(same_user) > 1:
                place = same_user.index(session)
                self._by_user[key] = same_user[:place] + same_user[place + 1 :]
        if session.expiry:
            session.expiry.cancel()
        if self.on_change:
            self.on_change(session)

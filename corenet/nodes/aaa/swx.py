"""SWx, from the AAA server's side (TS 29.273 8.1.2)."""

import asyncio
from dataclasses import dataclass
from functools import partial

from corenet.crypto.aka import Vector
from corenet.journal import Caller
from corenet.policy.congestion import Shed
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.epc import ServerAssignment
from corenet.protocols.diameter.features import (
    SWX_EMERGENCY_CONTINUITY,
    SWX_PCSCF_RESTORATION,
    features_in,
    supported_features,
)
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.identity import AkaMethod
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import check_sent, explain, is_unanswered

FEATURES = supported_features(SWX_PCSCF_RESTORATION | SWX_EMERGENCY_CONTINUITY)
_FEATURES_IN_MAR = supported_features(SWX_PCSCF_RESTORATION)  # the other does not apply to it (TS 29.273 8.2.3.16)
# What the HSS says of the user. Any other failure reaches the gateway as 5012.
ABOUT_THE_USER = (
    results.USER_UNKNOWN,
    results.USER_NO_NON_3GPP_SUBSCRIPTION,
    results.ROAMING_NOT_ALLOWED,
    results.RAT_TYPE_NOT_ALLOWED,
)


@dataclass(slots=True, eq=False)
class Registration:
    """What the AAA server holds of one user. Each authentication, access session and S6b session is a holder.

    The user is deregistered when none is left (TS 29.273 8.1.2.2.2.1).
    """

    imsi: str
    holders: int = 0
    is_assigned: bool = False  # a MAR has left this server's name at the HSS, or may have
    is_registered: bool = False  # the same for a SAR
    hss: str | None = None  # its Origin-Host
    features: int = 0  # the HSS's
    subscription: Subscription | None = None
    ending: int | None = None  # the Server-Assignment-Type that the end of its last session calls for
    s6b_sessions: tuple[str, ...] = ()  # by Session-Id


class HssClient:
    """The AAA server's SWx requests, and the registration of each user that it serves."""

    def __init__(self, diameter: DiameterNode) -> None:
        self._diameter = diameter
        self.users: dict[str, Registration] = {}

    def reset(self) -> None:
        self.users.clear()

    def hold(self, imsi: str) -> Registration:
        """Keeps the user from being deregistered, until `release`."""
        user = self.users.get(imsi) or self.users.setdefault(imsi, Registration(imsi))
        user.holders += 1
        return user

    def is_current(self, user: Registration) -> bool:
        """Whether the registration is still in force, which it is not once the user has been deregistered."""
        return self.users.get(user.imsi) is user

    def subscription_of(self, imsi: str) -> Subscription | None:
        return user.subscription if (user := self.users.get(imsi)) else None

    def release(
        self, user: Registration, caller: Caller, emergency: bool, kind: int = ServerAssignment.USER_DEREGISTRATION
    ) -> asyncio.Future[Message] | None:
        """Ends a session's hold. The last holder deregisters the user, and gets the HSS's answer to come."""
        user.ending = kind
        return self.give_up(user, caller, emergency, kind)

    def give_up(self, user: Registration, caller: Caller, emergency: bool, kind: int) -> asyncio.Future[Message] | None:
        """Ends an authentication's hold. Anyone can start one, so a session's `ending` goes before `kind`."""
        user.holders, kind = user.holders - 1, user.ending or kind
        if user.holders or not self.is_current(user):
            return None
        del self.users[user.imsi]
        if user.is_registered:
            return self._deregister(user, kind, caller, emergency)
        return self._assign(user, kind, {}, caller, emergency) if user.is_assigned else None

    def forget(self, imsi: str) -> Registration | None:
        """Drops a user whom the HSS has deregistered."""
        return self.users.pop(imsi, None)

    async def vector(
        self,
        user: Registration,
        method: AkaMethod,
        resynchronisation: bytes | None,
        avps: AvpValues,
        caller: Caller,
        emergency: bool,
        clause: str,
    ) -> Vector:
        """Fetches an authentication vector with MAR. Raises Refused, citing `clause`, as do the next three."""
        request = {
            "SIP-Auth-Data-Item": {"SIP-Authentication-Scheme": method.title, "SIP-Authorization": resynchronisation},
            "SIP-Number-Auth-Items": 1,
            "Supported-Features": _FEATURES_IN_MAR,
            **avps,
        }
        opens = not resynchronisation and user.subscription is None  # TS 29.273 C.2
        answer = await self._ask(user, "MAR", request, caller, emergency, opens)
        user.is_assigned |= answer.succeeded or is_unanswered(answer)
        item = _accepted(answer, clause).group("SIP-Auth-Data-Item")
        challenge, xres = item.get("SIP-Authenticate", b""), item.get("SIP-Authorization", b"")
        ck, ik = item.get("Confidentiality-Key", b""), item.get("Integrity-Key", b"")
        if (len(challenge), len(ck), len(ik)) != (32, 16, 16) or not 4 <= len(xres) <= 16:
            raise Refused(
                refuse(results.UNABLE_TO_COMPLY, "the HSS's answer holds no usable vector", "TS 29.273 8.2.3.9")
            )
        return Vector(challenge[:16], challenge[16:], xres, ck, ik)

    async def register(
        self, user: Registration, avps: AvpValues, caller: Caller, emergency: bool, clause: str
    ) -> Subscription:
        was_registered, user.is_registered = user.is_registered, True  # the HSS may serve a SAR that is given up
        answer = await self._ask(user, "SAR", _assignment(ServerAssignment.REGISTRATION, avps), caller, emergency)
        if not answer.succeeded:
            undo = partial(self._undo_late_registration, user, caller, emergency)
            is_in_doubt = self._diameter.termination_retries.is_in_doubt(answer, undo)
            user.is_registered = is_in_doubt or was_registered or user.subscription is not None
        return _take_profile(user, _accepted(answer, clause))

    async def download(self, user: Registration, caller: Caller, emergency: bool, clause: str) -> Subscription:
        request = _assignment(ServerAssignment.AAA_USER_DATA_REQUEST, {})
        return _take_profile(user, _accepted(await self._ask(user, "SAR", request, caller, emergency), clause))

    async def update_pgw(
        self, user: Registration, avps: AvpValues, caller: Caller, emergency: bool, clause: str
    ) -> None:
        request = _assignment(ServerAssignment.PGW_UPDATE, avps)
        _accepted(await self._ask(user, "SAR", request, caller, emergency), clause)

    async def look_up(self, imsi: str, caller: Caller, emergency: bool, clause: str) -> Refused | None:
        """Asks for the profile of a user whom this server does not serve, and keeps nothing (TS 29.273 9.1.2.2.3).

        None if the HSS knows the user and names no other server.
        """
        answer = await self._assign(Registration(imsi), ServerAssignment.AAA_USER_DATA_REQUEST, {}, caller, emergency)
        unserved = (results.UNABLE_TO_COMPLY, results.IDENTITY_NOT_REGISTERED, results.USER_NO_NON_3GPP_SUBSCRIPTION)
        return None if answer.succeeded or answer.result in unserved else _refusal(answer, clause)

    async def _ask(
        self, user: Registration, name: str, avps: AvpValues, caller: Caller, emergency: bool, opens: bool = False
    ) -> Message:
        """Sends a request to the HSS that answered last, unless that one is not reached (TS 29.273 8.1.2.2.2.1)."""
        host = user.hss
        request = {"User-Name": user.imsi, "Destination-Host": host, **avps}
        answer = await self._diameter.request("SWx", name, request, caller, emergency, opens=opens)
        if answer.succeeded:
            user.hss = answer.get("Origin-Host")
        elif host and answer.result == results.UNABLE_TO_DELIVER:
            user.hss = None
            if not is_unanswered(answer):
                return await self._ask(user, name, avps, caller, emergency, opens)
        return answer

    def _assign(
        self, user: Registration, kind: int, avps: AvpValues, caller: Caller, emergency: bool
    ) -> asyncio.Future[Message]:
        request = {"User-Name": user.imsi, "Destination-Host": user.hss, **_assignment(kind, avps)}
        user.hss = None  # a repetition goes to whichever HSS is reached
        return self._diameter.request("SWx", "SAR", request, caller, emergency)

    def _deregister(self, user: Registration, kind: int, caller: Caller, emergency: bool) -> asyncio.Future[Message]:
        ask = partial(self._assign, user, kind, {}, caller, emergency)
        return self._diameter.termination_retries.send(ask, partial(self._is_unheld, user.imsi))

    def _undo_late_registration(self, user: Registration, caller: Caller, emergency: bool) -> None:
        if self._is_unheld(user.imsi):
            self._deregister(user, ServerAssignment.USER_DEREGISTRATION, caller, emergency)

    def _is_unheld(self, imsi: str) -> bool:
        """Whether nobody holds the user. If it has come back, its new holders owe the HSS the deregistration."""
        if user := self.users.get(imsi):
            user.is_registered = True
        return user is None


def _assignment(kind: int, avps: AvpValues) -> AvpValues:
    return {"Server-Assignment-Type": kind, "Supported-Features": FEATURES, **avps}


def _take_profile(user: Registration, answer: Message) -> Subscription:
    user.is_registered, user.features = True, features_in(answer)
    user.subscription = Subscription.read(answer.group("Non-3GPP-User-Data"))
    return user.subscription


def _accepted(answer: Message, clause: str) -> Message:
    if answer.succeeded:
        return answer
    check_sent(answer, "HSS")
    raise _refusal(answer, clause)


def _refusal(answer: Message, clause: str) -> Refused:
    result, reason, other_server = answer.result, explain(answer, "HSS"), answer.get("3GPP-AAA-Server-Name")
    if result == results.IDENTITY_ALREADY_REGISTERED and other_server:
        return Refused(refuse(results.REDIRECT_INDICATION, reason, clause), {"Redirect-Host": f"aaa://{other_server}"})
    if result == results.TOO_BUSY:
        return Shed(refuse(result, reason, "RFC 7683 8"))
    return Refused(refuse(result if result in ABOUT_THE_USER else results.UNABLE_TO_COMPLY, reason, clause))

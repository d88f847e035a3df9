"""SWx, from the AAA server's side (TS 29.273 8.1.2)."""

import asyncio
from dataclasses import dataclass
from functools import partial

from corenet.crypto.aka import Vector
from corenet.identity import AkaMethod
from corenet.journal import Caller
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.epc import ServerAssignment
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.subscription import Subscription
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import explain

_CLAUSE = "TS 29.273 7.1.2.1"
_RELAYED = (
    results.USER_UNKNOWN,
    results.USER_NO_NON_3GPP_SUBSCRIPTION,
    results.ROAMING_NOT_ALLOWED,
    results.RAT_TYPE_NOT_ALLOWED,
    results.AUTHENTICATION_REJECTED,
    results.TOO_BUSY,
)


class HssClient:
    def __init__(self, diameter: DiameterNode) -> None:
        self._diameter = diameter
        # Counted from before the SAR, so that a session that ends meanwhile does not deregister the user.
        self.holds: dict[str, int] = {}

    def reset(self) -> None:
        self.holds.clear()

    async def vector(
        self,
        imsi: str,
        method: AkaMethod,
        resynchronisation: bytes | None,
        avps: AvpValues,
        caller: Caller,
        emergency: bool,
    ) -> Vector:
        """Raises Refused."""
        wanted = {"SIP-Authentication-Scheme": method.title, "SIP-Authorization": resynchronisation}
        request = {"User-Name": imsi, "SIP-Auth-Data-Item": wanted, "SIP-Number-Auth-Items": 1, **avps}
        answer = await self._diameter.request("SWx", "MAR", request, caller, emergency, opens=not resynchronisation)
        item = _accepted(answer).group("SIP-Auth-Data-Item")
        challenge, xres = item.get("SIP-Authenticate", b""), item.get("SIP-Authorization", b"")
        ck, ik = item.get("Confidentiality-Key", b""), item.get("Integrity-Key", b"")
        if (len(challenge), len(ck), len(ik)) != (32, 16, 16) or not 4 <= len(xres) <= 16:
            raise Refused(
                refuse(results.UNABLE_TO_COMPLY, "the HSS's answer holds no usable vector", "TS 29.273 8.2.3.9")
            )
        return Vector(challenge[:16], challenge[16:], xres, ck, ik)

    async def register(self, imsi: str, avps: AvpValues, caller: Caller, emergency: bool) -> "Registration":
        """The result must be released. Raises Refused."""
        had_others = imsi in self.holds
        self.holds[imsi] = self.holds.get(imsi, 0) + 1
        pending = self.assign(imsi, ServerAssignment.REGISTRATION, avps, caller, emergency)
        try:
            answer = _accepted(await pending)
        except BaseException:
            is_last, end = self.let_go(imsi), partial(self.deregister, imsi, caller, emergency)
            # The HSS may have registered the user all the same; or has, for a session that has ended meanwhile.
            is_unsure = pending.cancelled() or pending.result().succeeded
            if (is_unsure or self._diameter.endings.is_in_doubt(pending.result(), end) or had_others) and is_last:
                end()
            raise
        return Registration(self, imsi, caller, emergency, Subscription.read(answer.group("Non-3GPP-User-Data")))

    def deregister(self, imsi: str, caller: Caller, emergency: bool) -> asyncio.Future[Message] | None:
        """Unless a session holds the user. Returns the HSS's answer to come."""
        if imsi in self.holds:
            return None
        ask = partial(self.assign, imsi, ServerAssignment.USER_DEREGISTRATION, {}, caller, emergency)
        return self._diameter.endings.insist(ask, lambda: imsi not in self.holds)

    def forget(self, imsi: str) -> None:
        """The HSS has deregistered the user."""
        self.holds.pop(imsi, None)

    def report_failure(self, imsi: str, kind: int, caller: Caller, emergency: bool) -> None:
        if imsi not in self.holds:
            self.assign(imsi, kind, {}, caller, emergency)

    def assign(self, imsi: str, kind: int, avps: AvpValues, caller: Caller, emergency: bool) -> asyncio.Future[Message]:
        request = {"User-Name": imsi, "Server-Assignment-Type": kind, **avps}
        return self._diameter.request("SWx", "SAR", request, caller, emergency)

    def let_go(self, imsi: str) -> bool:
        """True if that was the last hold."""
        left = self.holds.pop(imsi, 0) - 1
        if left > 0:
            self.holds[imsi] = left
        return left == 0


@dataclass(slots=True)
class Registration:
    """One session's hold on a user's registration at the HSS."""

    _hss: HssClient
    _imsi: str
    _caller: Caller
    _emergency: bool
    subscription: Subscription

    def release(self) -> asyncio.Future[Message] | None:
        """If it was the last hold, deregisters the user and returns the HSS's answer to come."""
        last = self._hss.let_go(self._imsi)
        return self._hss.deregister(self._imsi, self._caller, self._emergency) if last else None

    async def refresh(self) -> None:
        """Fetches the profile again. Raises Refused."""
        kind = ServerAssignment.AAA_USER_DATA_REQUEST
        answer = _accepted(await self._hss.assign(self._imsi, kind, {}, self._caller, self._emergency))
        self.subscription = Subscription.read(answer.group("Non-3GPP-User-Data"))

    async def update_pgw(self, avps: AvpValues, caller: Caller, emergency: bool) -> None:
        """Raises Refused."""
        _accepted(await self._hss.assign(self._imsi, ServerAssignment.PGW_UPDATE, avps, caller, emergency))


def _accepted(answer: Message) -> Message:
    if answer.succeeded:
        return answer
    result, reason, other_server = answer.result, explain(answer, "HSS"), answer.get("3GPP-AAA-Server-Name")
    if result == results.IDENTITY_ALREADY_REGISTERED and other_server:
        raise Refused(refuse(results.REDIRECT_INDICATION, reason, _CLAUSE), {"Redirect-Host": f"aaa://{other_server}"})
    raise Refused(refuse(result if result in _RELAYED else results.UNABLE_TO_COMPLY, reason, _CLAUSE))

"""What a UE may not ask for again after an ePDG's answer, and for how long (TS 24.302 7.2.2 and 7.2.5)."""

from collections.abc import Callable
from math import inf
from typing import Literal, NamedTuple

from corenet.access.ue.epdg_selection import Candidate
from corenet.access.ue.initiator import PdnRequest
from corenet.access.ue.tunnel import Tunnel
from corenet.policy.decision import Decision, discard
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import apn_name
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.numbers import Notice, notice_name
from corenet.runtime.tables import BoundedTable

REFUSALS_OF_THE_USER = (
    Notice.NON_3GPP_ACCESS_TO_EPC_NOT_ALLOWED,
    Notice.USER_UNKNOWN,
    Notice.PLMN_NOT_ALLOWED,
    Notice.AUTHORIZATION_REJECTED,
    Notice.RAT_TYPE_NOT_ALLOWED,
    Notice.ILLEGAL_ME,
)

_OWN_BACK_OFF = 30  # seconds after a NETWORK_FAILURE without a timer; the text leaves it to the UE
_MOST = 64


class _Scope(NamedTuple):
    """What a bar applies to."""

    kind: Literal["IMEI", "user", "ePDG", "APN", "connections", "connection", "addresses"]
    where: str  # a network's domain, or an ePDG's address
    what: object = None


_AT_ONE_EPDG = ("connections", "connection", "addresses")


class Restrictions:
    """The bars and back-off timers that ePDGs' refusals have put on a UE.

    Only IMEI_NOT_ACCEPTED keeps an emergency back, since the network may admit a caller whom it has refused.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._bars: BoundedTable[_Scope, tuple[int, float]] = BoundedTable(_MOST)  # the error, and when it ends
        self._only_family: BoundedTable[str, int] = BoundedTable(_MOST)  # the notification, by APN

    def learn(self, epdg: Candidate, tunnel: Tunnel) -> None:
        """Takes the bars and the allowed IP version from an attempt, whatever came of it."""
        error, pdn = tunnel.error, tunnel.pdn
        if error == Notice.IMEI_NOT_ACCEPTED:
            self._bars.put(_Scope("IMEI", epdg.plmn.domain), (error, inf))
        elif pdn.emergency:
            return
        elif error and (bar := _bar_after(epdg, tunnel)):
            self._bars.put(bar[0], (error, self._now() + bar[1]))
        for notice in (Notice.PDN_TYPE_IPV4_ONLY_ALLOWED, Notice.PDN_TYPE_IPV6_ONLY_ALLOWED):
            if tunnel.is_up and tunnel.notice(notice):
                self._only_family.put(_apn_of(pdn), notice)

    def against(self, epdg: Candidate, pdn: PdnRequest) -> Decision | None:
        """Says why the UE may not ask this ePDG, or returns None if it may."""
        network, address, apn = epdg.plmn.domain, epdg.address, _apn_of(pdn)
        if _Scope("IMEI", network) in self._bars:
            return discard(f"the UE stays off {network}, which has not accepted its IMEI", "TS 24.302 7.2.5")
        scopes = (
            _Scope("user", network),
            _Scope("ePDG", address),
            _Scope("APN", network, apn),
            _Scope("connections", address),
            _Scope("connection", address, apn),
            _Scope("addresses", address, pdn.addresses[:2]),
        )
        for scope in () if pdn.emergency else scopes:
            error, end = self._bars.get(scope, (0, -inf))
            if (left := end - self._now()) > 0:
                when = "again" if left == inf else f"for another {left:.0f} s"
                return discard(
                    f"after {notice_name(error)} the UE does not ask {scope.where} {when}", "TS 24.302 7.2.2.2"
                )
        return None

    def addresses_for(self, pdn: PdnRequest) -> Paa:
        """The addresses to ask for, without the family that the network has ruled out for the APN."""
        notice, asked = self._only_family.get(_apn_of(pdn)), pdn.addresses
        if notice == Notice.PDN_TYPE_IPV4_ONLY_ALLOWED:
            return Paa(asked.ipv4)
        return asked._replace(ipv4=None) if notice else asked

    def on_released(self, tunnel: Tunnel, by_network: bool) -> None:
        address, apn = tunnel.epdg[0], _apn_of(tunnel.pdn)
        for scope in (_Scope("connections", address), _Scope("connection", address, apn)):
            self._bars.pop(scope, None)
        if by_network:
            self._only_family.pop(apn, None)

    def leave_epdg(self) -> None:
        self._lift(lambda scope: scope.kind in _AT_ONE_EPDG)

    def remove_uicc(self) -> None:
        self._lift(lambda scope: scope.kind != "IMEI")
        self._only_family.clear()

    def clear(self) -> None:
        self._bars.clear()
        self._only_family.clear()

    def _lift(self, is_lifted: Callable[[_Scope], bool]) -> None:
        for scope in list(filter(is_lifted, self._bars)):
            del self._bars[scope]


def _bar_after(epdg: Candidate, tunnel: Tunnel) -> tuple[_Scope, float] | None:
    """The bar that a refusal sets, with its seconds.

    Anyone could send a refusal, so most count only once the network is authenticated.
    """
    error, apn, response = tunnel.error, _apn_of(tunnel.pdn), tunnel.responses[-1]
    seconds, notify = swu.back_off_in(response), response.error
    if error == Notice.PDN_CONNECTION_REJECTION and notify and notify.data:
        return _Scope("addresses", epdg.address, tunnel.pdn.addresses[:2]), inf
    if error in REFUSALS_OF_THE_USER:
        return (_Scope("user", epdg.plmn.domain), inf) if tunnel.proof == "certificate" else None
    bars: dict[int | None, tuple[_Scope, float]] = {
        Notice.NETWORK_FAILURE: (_Scope("ePDG", epdg.address), _OWN_BACK_OFF if seconds is None else seconds),
        Notice.NO_APN_SUBSCRIPTION: (_Scope("APN", epdg.plmn.domain, apn), inf if seconds is None else seconds),
        Notice.PDN_CONNECTION_REJECTION: (_Scope("connection", epdg.address, apn), inf),
        Notice.MAX_CONNECTION_REACHED: (_Scope("connections", epdg.address), inf),
    }
    return bars.get(error) if tunnel.trusts_epdg else None


def _apn_of(pdn: PdnRequest) -> str:
    return apn_name(pdn.apn or "")

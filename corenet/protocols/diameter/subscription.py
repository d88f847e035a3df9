"""Non-3GPP-User-Data: the subscription that the HSS gives the AAA server (TS 29.273 8.2.3.1)."""

from typing import NamedTuple

from corenet.protocols.diameter import epc
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import Avps, AvpValues
from corenet.protocols.diameter.trusted_wlan import WlanAccess
from corenet.runtime.tables import one_copy

_ACCESS = names_in("Non-3GPP-IP-Access")
_APNS = names_in("Non-3GPP-IP-Access-APN")
_FIELDS = {
    "Context-Identifier": "default_context",
    "Subscription-Id": "msisdn",
    "Non-3GPP-IP-Access": "access_barred",
    "Non-3GPP-IP-Access-APN": "apns_disabled",
    "RAT-Type": "forbidden_rats",
    "Emergency-Info": "emergency_pgw",
    "TWAN-Access-Info": "wlans",
    "TWAN-Default-APN-Context-Id": "twan_default_context",
    "Session-Timeout": "session_timeout",
}


class Subscription(NamedTuple):
    apns: tuple[ApnConfiguration, ...]
    default_context: int
    msisdn: str | None
    access_barred: bool
    apns_disabled: bool
    forbidden_rats: tuple[int, ...]
    emergency_pgw: AvpValues | None
    wlans: tuple[WlanAccess, ...]
    twan_default_context: int | None = None  # in TSCM, in place of `default_context`
    session_timeout: int | None = None

    def avps(self) -> AvpValues:
        return {
            "Subscription-Id": epc.subscription_id(epc.SubscriptionIdType.END_USER_E164, self.msisdn),
            "Non-3GPP-IP-Access": _ACCESS.BARRED if self.access_barred else _ACCESS.ALLOWED,
            "Non-3GPP-IP-Access-APN": _APNS.DISABLE if self.apns_disabled else _APNS.ENABLE,
            "RAT-Type": list(self.forbidden_rats) or None,
            "MIP6-Feature-Vector": epc.Mobility.GTPV2_SUPPORTED,
            "Context-Identifier": self.default_context,
            "APN-Configuration": [apn.avps() for apn in self.apns],
            "TWAN-Access-Info": [wlan.avps() for wlan in self.wlans] or None,
            "Emergency-Info": self.emergency_pgw and {"MIP6-Agent-Info": self.emergency_pgw},
        }

    @classmethod
    def read(cls, group: Avps) -> "Subscription":
        return cls(
            one_copy(tuple(map(ApnConfiguration.read, group.groups("APN-Configuration")))),
            group.get("Context-Identifier", 0),
            epc.read_subscription_id(group, epc.SubscriptionIdType.END_USER_E164),
            group.get("Non-3GPP-IP-Access") == _ACCESS.BARRED,
            group.get("Non-3GPP-IP-Access-APN") == _APNS.DISABLE,
            tuple(group.all("RAT-Type")),
            epc.known_agent_info(group.group("Emergency-Info").group("MIP6-Agent-Info")),
            tuple(map(WlanAccess.read, group.groups("TWAN-Access-Info"))),
            group.get("TWAN-Default-APN-Context-Id"),
            group.get("Session-Timeout"),
        )

    def updated(self, pushed: Avps) -> "Subscription":
        """The subscription after the HSS has pushed data.

        Pushed data replaces the whole if it has an APN, and else only what it names (TS 29.273 8.1.2.3.3).
        """
        new = self.read(pushed)
        if new.apns:
            return new
        return self._replace(**{field: getattr(new, field) for avp, field in _FIELDS.items() if pushed.all(avp)})

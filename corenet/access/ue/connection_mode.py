"""The UE's side of the connection mode negotiation on a trusted WLAN (TS 24.302 6.4.2.6)."""

from dataclasses import dataclass, field
from typing import Any

from corenet.access.ue.device import Ue
from corenet.protocols.eap.aka import At, Attributes, Notification
from corenet.protocols.eap.packet import EapError
from corenet.protocols.eap.twan import TwanCodec
from corenet.protocols.gtp.pco import ASK_FOR_DNS_AND_PCSCF
from corenet.protocols.gtp.values import FORMATS
from corenet.protocols.identity import imei_of_15_digits

_READ_IN_SCM = (Notification.SUCCESS, Notification.FAILURE_AFTER_AUTHENTICATION, Notification.GENERAL_FAILURE)
_CAUSES = {8, *range(26, 35), 38, 50, 51, 54, 111, 113}  # TS 24.302 8.1.4.10.1
_PROTOCOL_ERROR = 111


@dataclass
class TrustedAccess:
    """One attach's negotiation on a trusted WLAN: what the UE wants, and what it was told."""

    codec: TwanCodec
    ue: Ue
    emergency: bool = False
    apn: str | None = None
    nswo: bool = False
    handover: bool = False
    offered: frozenset[str] = frozenset()
    mode: str = "tscm"
    outcome: dict[str, Any] = field(default_factory=dict)  # the items of the network's response
    notification: int | None = None  # the AT_NOTIFICATION that came with it
    has_aborted: bool = False

    def answer_offer(self, offer: Attributes) -> tuple[Attributes, Attributes]:
        """Chooses the mode, or raises EapError to abort.

        Returns the attributes to send in clear, and those to encrypt where there are keys.
        """
        capability = self.codec.read_mode_message(offer)
        items = capability.items if capability and capability.name == "CONNECTION_CAPABILITY" else {}
        self.offered = items.get("CONNECTION_MODE_CAPABILITY", frozenset())
        if not items.get("SUPPORTED_WLCP_TRANSPORTS"):
            self.offered -= {"mcm"}
        self.mode = next((mode for mode in ("mcm", "scm") if mode in self.offered and mode in self.ue.modes), "tscm")
        if self.emergency and not self.can_call():
            self.has_aborted = True  # the server may have ignored the indication, and would attach us as usual
            raise EapError("this WLAN offers no emergency service", "TS 24.302 6.4.2.6.4")
        imei = self.ue.imei if len(self.ue.imei) == 16 else imei_of_15_digits(self.ue.imei)
        return self._request(), self.codec.device_identity(imei) if At.DEVICE_IDENTITY in offer else {}

    def can_call(self) -> bool:
        return self.mode != "tscm" and "emergency" in self.offered

    def take_outcome(self, attributes: Attributes) -> None:
        """Reads the network's response from an AKA'-Notification or a LimitedService-Notif."""
        code = attributes.get(At.NOTIFICATION)
        self.notification = None if code is None else int.from_bytes(code)
        response = self.codec.read_mode_message(attributes)
        # In SCM a cause counts only under the two general failures (TS 24.302 6.4.2.6.2).
        if response and (response.name == "MCM_RESPONSE" or self.notification in (None, *_READ_IN_SCM)):
            self.outcome = response.items
            if self.outcome.get("CAUSE", _PROTOCOL_ERROR) not in _CAUSES:
                self.outcome["CAUSE"] = _PROTOCOL_ERROR

    def _request(self) -> Attributes:
        if self.mode == "tscm":
            return {}
        kind = ("emergency_handover" if self.handover else "emergency") if self.emergency else None
        items: dict[str, Any] = {"ATTACHMENT_TYPE": kind}
        if self.mode == "scm" and self.nswo:
            items["CONNECTIVITY_TYPE"] = "nswo"
        elif self.mode == "scm":
            items = {
                "CONNECTIVITY_TYPE": "pdn",
                "ATTACHMENT_TYPE": kind or ("handover" if self.handover else "initial"),
                "APN": None if self.emergency else self.apn,
                "PDN_TYPE": "ipv4v6",
                "PROTOCOL_CONFIGURATION_OPTIONS": FORMATS["options"].encode(ASK_FOR_DNS_AND_PCSCF),
            }
        return self.codec.mode_message(f"{self.mode.upper()}_REQUEST", items)

"""The UE's side of the connection mode negotiation on a trusted WLAN (TS 23.402 16.1.4A and 16.2.1a)."""

from dataclasses import dataclass, field
from typing import Any

from corenet.access.ue.device import Ue
from corenet.identity import imei_of_15_digits
from corenet.protocols.eap.aka import At, Attributes
from corenet.protocols.eap.packet import EapError
from corenet.protocols.eap.twan import TwanCodec
from corenet.protocols.gtp.options import ASK_FOR_DNS_AND_PCSCF
from corenet.protocols.gtp.values import FORMATS


@dataclass
class TrustedAccess:
    """What the UE wants from one attach, and what it was told."""

    codec: TwanCodec
    ue: Ue
    emergency: bool = False
    apn: str | None = None
    nswo: bool = False
    handover: bool = False
    offered: frozenset[str] = frozenset()
    mode: str = "tscm"
    outcome: dict[str, Any] = field(default_factory=dict)  # the items of the network's response
    has_aborted: bool = False

    def answer_offer(self, offer: Attributes) -> tuple[Attributes, Attributes]:
        """The attributes to send in clear, and those to encrypt where there are keys. Raises EapError to abort."""
        capability = self.codec.read_mode_message(offer)
        self.offered = capability.items.get("CONNECTION_MODE_CAPABILITY", frozenset()) if capability else frozenset()
        self.mode = next((mode for mode in ("mcm", "scm") if mode in self.offered and mode in self.ue.modes), "tscm")
        if self.emergency and not self.can_call():
            self.has_aborted = True  # the server may have ignored the indication, and would attach us as usual
            raise EapError("this WLAN offers no emergency service", "TS 23.402 16.2.1a")
        imei = self.ue.imei if len(self.ue.imei) == 16 else imei_of_15_digits(self.ue.imei)
        return self._request(), self.codec.device_identity(imei) if At.DEVICE_IDENTITY in offer else {}

    def can_call(self) -> bool:
        return self.mode != "tscm" and "emergency" in self.offered

    def take_outcome(self, attributes: Attributes) -> None:
        if response := self.codec.read_mode_message(attributes):
            self.outcome = response.items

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
                "APN": self.apn,
                "PDN_TYPE": "ipv4v6",
                "PROTOCOL_CONFIGURATION_OPTIONS": FORMATS["options"].encode(ASK_FOR_DNS_AND_PCSCF),
            }
        return self.codec.mode_message(f"{self.mode.upper()}_REQUEST", items)

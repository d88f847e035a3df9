"""The AAA server's side of the connection mode negotiation, as EAP attributes (TS 24.302 6.4.3.5)."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from corenet.nodes.aaa.authorization import NotSubscribed, TrustedUse
from corenet.policy.decision import Refused
from corenet.profile import Profile
from corenet.protocols.diameter import results
from corenet.protocols.diameter.trusted_wlan import Connectivity, S2aFailure, TwanOffer
from corenet.protocols.eap.aka import Attributes
from corenet.protocols.eap.packet import EapError
from corenet.protocols.eap.twan import TwanCodec, gprs_timer_3
from corenet.protocols.gtp.values import pack_address
from corenet.protocols.identity import apn_name, is_apn

_MODE_OF = {"SCM_REQUEST": "scm", "MCM_REQUEST": "mcm"}
# TS 24.302 6.4.3.5.2 and 6.4.3.5.3
_ITEMS: dict[object, dict[str, Any]] = {
    results.USER_NO_NON_3GPP_SUBSCRIPTION: {"ACCESS_CAUSE": "epc_not_allowed"},
    results.RAT_TYPE_NOT_ALLOWED: {"ACCESS_CAUSE": "rat_not_allowed"},
    results.ILLEGAL_EQUIPMENT: {"ACCESS_CAUSE": "illegal_me"},
    results.ROAMING_NOT_ALLOWED: {"ACCESS_CAUSE": "plmn_not_allowed"},
    results.USER_NO_APN_SUBSCRIPTION: {"CAUSE": S2aFailure.UNKNOWN_APN},
    results.UNABLE_TO_COMPLY: {"CAUSE": S2aFailure.NETWORK_FAILURE},
}
_OTHER_CAUSES: dict[object, int] = {
    results.TOO_BUSY: S2aFailure.NO_RESOURCES,
    results.AUTHORIZATION_REJECTED: S2aFailure.NOT_SUPPORTED,  # the mode, or the kind of attach
}
_WITH_BACK_OFF = (S2aFailure.NO_RESOURCES, S2aFailure.UNKNOWN_APN, S2aFailure.NETWORK_FAILURE)


class UeRequest(NamedTuple):
    """What the UE asked for."""

    mode: str = "tscm"
    emergency: bool = False
    nswo: bool = False
    connectivity: Connectivity = Connectivity()


class ModeNegotiation:
    """The negotiation with one UE: the modes that are offered, what the UE requests, and the response."""

    def __init__(self, codec: TwanCodec, twan: TwanOffer, profile: Profile) -> None:
        self._codec, self._twag_addresses = codec, twan.twag_addresses
        # Without an address for WLCP, the UE could open no connection in MCM.
        usable = set(profile.twan.modes) - (set() if self._twag_addresses else {"mcm"})
        self._modes = twan.modes & usable
        self._unauthenticated_modes = {"scm", "mcm"} if profile.twan.unauthenticated_mcm else {"scm"}
        self._offers_emergency = twan.has_emergency and profile.emergency.case != "none"
        self.requested, self._is_negotiated = UeRequest(), True

    def modes(self, authenticated: bool = True) -> frozenset[str]:
        """The connection modes on offer."""
        return self._modes if authenticated else self._modes & self._unauthenticated_modes

    def offer(self, asks_imei: bool, authenticated: bool = True) -> Attributes:
        modes = self.modes(authenticated)
        attributes = self._codec.trusted() | (self._codec.device_identity(None) if asks_imei else {})
        if modes - {"tscm"}:
            transports = {"ipv6" if ":" in address else "ipv4" for address in self._twag_addresses}
            items = {
                "CONNECTION_MODE_CAPABILITY": {*modes, *["emergency"] * self._offers_emergency},
                "SUPPORTED_WLCP_TRANSPORTS": transports if "mcm" in modes else None,
            }
            attributes |= self._codec.mode_message("CONNECTION_CAPABILITY", items)
        return attributes

    def keep(self, use: TrustedUse, apn: str | None) -> None:
        """Keeps the session's mode and APN, and tells the UE nothing: a fast re-authentication does not negotiate."""
        self.requested, self._is_negotiated = UeRequest(use.mode, False, use.wants_nswo, Connectivity(apn)), False

    def take_response(self, attributes: Attributes) -> str | None:
        """Reads the UE's request from its EAP response. Returns the IMEI, if the UE gave it. Raises EapError."""
        if message := self._codec.read_mode_message(attributes):
            if message.name not in _MODE_OF:
                raise EapError(f"the UE sent {message.name} where a request was due", "TS 24.302 6.4.2.6")
            items, kind = message.items, message.items.get("ATTACHMENT_TYPE", "initial")
            options = items.get("PROTOCOL_CONFIGURATION_OPTIONS")
            asked = Connectivity(items.get("APN") or None, items.get("PDN_TYPE"), "handover" in kind, options)
            self.requested = UeRequest(
                _MODE_OF[message.name], "emergency" in kind, items.get("CONNECTIVITY_TYPE") == "nswo", asked
            )
        return self._codec.read_device_identity(attributes)

    def acceptance(self, nswo_allowed: bool, granted: Connectivity | None) -> Attributes:
        if self.requested.mode == "mcm":
            return self._response({"AUTHORIZATIONS": ["nswo"] * nswo_allowed, "TWAG_CP_ADDRESS": self._twag_addresses})
        if granted is None:
            return self._response({"CONNECTIVITY_TYPE": "nswo"})
        by_size = {len(packed): packed for packed in map(pack_address, granted.addresses)}
        items = {
            "CONNECTIVITY_TYPE": "pdn",
            "APN": granted.apn if granted.apn and is_apn(apn_name(granted.apn)) else None,
            "PDN_TYPE": granted.pdn_type,
            "IPV4_ADDRESS": by_size.get(4),
            "IPV6_INTERFACE_IDENTIFIER": by_size[16][8:] if 16 in by_size else None,
            "TWAG_UP_MAC_ADDRESS": _mac(granted.twag_mac),
            "PROTOCOL_CONFIGURATION_OPTIONS": granted.options,
        }
        return self._response(items)

    def refusal(self, refusal: Refused, reported: Connectivity | None) -> Attributes:
        """The attributes that tell the UE why it is refused. `reported` is the TWAN's report on S2a, if any."""
        if reported:
            cause = reported.failure if reported.failure and reported.failure < 256 else S2aFailure.UNSPECIFIED
            back_off = reported.back_off if cause in _WITH_BACK_OFF and not self.requested.emergency else None
            return self._response({"CAUSE": cause, "TW1": None if back_off is None else gprs_timer_3(back_off)})
        if isinstance(refusal, NotSubscribed):  # on the access cause, a UE leaves every WLAN alone
            is_barred = refusal.scope == "epc"
            return self._response(
                {"ACCESS_CAUSE": "epc_not_allowed"} if is_barred else {"CAUSE": S2aFailure.NOT_SUBSCRIBED}
            )
        code = refusal.decision.code
        return self._response(_ITEMS.get(code) or {"CAUSE": _OTHER_CAUSES.get(code, S2aFailure.UNSPECIFIED)})

    def early_refusal(self, refusal: Refused) -> Attributes:
        """The attributes of a refusal before the UE could name its mode, as when the HSS gives no vector."""
        items = _ITEMS.get(refusal.decision.code)
        mode = next((mode for mode in ("scm", "mcm") if mode in self._modes), None)
        return self._codec.mode_message(f"{mode.upper()}_RESPONSE", items) if items and mode else {}

    def _response(self, items: dict[str, Any]) -> Attributes:
        if self.requested.mode == "tscm" or not self._is_negotiated:
            return {}
        return self._codec.mode_message(f"{self.requested.mode.upper()}_RESPONSE", items)


def _mac(text: str | None) -> bytes | None:
    with suppress(ValueError):
        if len(octets := bytes.fromhex(re.sub("[-:]", "", text or ""))) == 6:
            return octets
    return None

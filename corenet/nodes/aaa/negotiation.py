"""The AAA server's side of the connection mode negotiation, as EAP attributes (TS 23.402 16.1.4A)."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from corenet.identity import apn_name, is_apn
from corenet.policy.decision import Decision
from corenet.profile import Profile
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import Message
from corenet.protocols.diameter.trusted import Connectivity, DerFlags, S2aFailure, modes_in
from corenet.protocols.eap.aka import Attributes
from corenet.protocols.eap.packet import EapError
from corenet.protocols.eap.twan import TwanCodec, gprs_timer_3
from corenet.protocols.gtp.values import pack_address

_MODE_OF = {"SCM_REQUEST": "scm", "MCM_REQUEST": "mcm"}
_ACCESS_CAUSES = {
    results.USER_NO_NON_3GPP_SUBSCRIPTION: "epc_not_allowed",
    results.AUTHORIZATION_REJECTED: "epc_not_allowed",
    results.RAT_TYPE_NOT_ALLOWED: "rat_not_allowed",
    results.ILLEGAL_EQUIPMENT: "illegal_me",
    results.ROAMING_NOT_ALLOWED: "plmn_not_allowed",
}
_CAUSES = {results.USER_NO_APN_SUBSCRIPTION: S2aFailure.NOT_SUBSCRIBED, results.TOO_BUSY: S2aFailure.NO_RESOURCES}


class Wish(NamedTuple):
    """What the UE asked for."""

    mode: str = "tscm"
    emergency: bool = False
    nswo: bool = False
    connectivity: Connectivity = Connectivity()


class Negotiation:
    def __init__(self, codec: TwanCodec, request: Message, profile: Profile) -> None:
        self._codec = codec
        self._twag_addresses: list[str] = request.all("TWAG-CP-Address")
        # Without an address for WLCP, the UE could open no connection in MCM.
        usable = set(profile.twan.modes) - (set() if self._twag_addresses else {"mcm"})
        self.modes = modes_in(request) & usable
        self.has_emergency = request.has_flag("DER-Flags", DerFlags.EMERGENCY_CAPABILITY)
        self.has_nswo = request.has_flag("DER-Flags", DerFlags.NSWO_CAPABILITY)
        self._offers_emergency = self.has_emergency and profile.emergency.case != "none"
        self.wish = Wish()

    def offer(self, asks_imei: bool, authenticated: bool = True) -> Attributes:
        modes = self.modes if authenticated else {"scm"}
        attributes = self._codec.trusted() | (self._codec.device_identity(None) if asks_imei else {})
        if modes - {"tscm"}:
            transports = {"ipv6" if ":" in address else "ipv4" for address in self._twag_addresses}
            items = {
                "CONNECTION_MODE_CAPABILITY": {*modes, *["emergency"] * self._offers_emergency},
                "SUPPORTED_WLCP_TRANSPORTS": transports if "mcm" in modes else None,
            }
            attributes |= self._codec.mode_message("CONNECTION_CAPABILITY", items)
        return attributes

    def take_response(self, attributes: Attributes) -> str | None:
        """Returns the IMEI, if the UE gave it. Raises EapError."""
        if message := self._codec.read_mode_message(attributes):
            if message.name not in _MODE_OF:
                raise EapError(f"the UE sent {message.name} where a request was due", "TS 24.302 8.1.4")
            items, kind = message.items, message.items.get("ATTACHMENT_TYPE", "initial")
            options = items.get("PROTOCOL_CONFIGURATION_OPTIONS")
            asked = Connectivity(
                apn_name(items.get("APN", "")) or None, items.get("PDN_TYPE"), "handover" in kind, options
            )
            self.wish = Wish(
                _MODE_OF[message.name], "emergency" in kind, items.get("CONNECTIVITY_TYPE") == "nswo", asked
            )
        return self._codec.read_device_identity(attributes)

    def acceptance(self, nswo_allowed: bool, granted: Connectivity | None) -> Attributes:
        if self.wish.mode == "mcm":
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

    def refusal(self, decision: Decision, reported: Connectivity | None) -> Attributes:
        """`reported` is the TWAN's word on S2a, if it came to that."""
        if reported:
            back_off = None if reported.back_off is None else gprs_timer_3(reported.back_off)
            cause = reported.failure if reported.failure and reported.failure < 256 else S2aFailure.UNSPECIFIED
            return self._response({"CAUSE": cause, "TW1": back_off})
        assert isinstance(decision.code, results.Result)
        if decision.code in _ACCESS_CAUSES:
            return self._response({"ACCESS_CAUSE": _ACCESS_CAUSES[decision.code]})
        return self._response({"CAUSE": _CAUSES.get(decision.code, S2aFailure.NETWORK_FAILURE)})

    def _response(self, items: dict[str, Any]) -> Attributes:
        return {} if self.wish.mode == "tscm" else self._codec.mode_message(f"{self.wish.mode.upper()}_RESPONSE", items)


def _mac(text: str | None) -> bytes | None:
    with suppress(ValueError):
        if len(octets := bytes.fromhex(re.sub("[-:]", "", text or ""))) == 6:
            return octets
    return None

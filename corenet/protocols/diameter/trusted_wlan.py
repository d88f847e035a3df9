"""The AVPs of trusted WLAN access, to and from plain values (TS 29.273 5.2.3)."""

from functools import lru_cache
from typing import NamedTuple

from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import Avps, AvpValues
from corenet.protocols.identity import apn_name

DerFlags = names_in("DER-Flags")
DeaFlags = names_in("DEA-Flags")
S2aFailure = names_in("TWAN-S2a-Failure-Cause")
VplmnResult = names_in("IMEI-Check-In-VPLMN-Result")

_MODE = names_in("TWAN-Connection-Mode")
MODE_BITS: dict[str, int] = {"tscm": _MODE.TSCM, "scm": _MODE.SCM, "mcm": _MODE.MCM}
_PDN_TYPE = names_in("PDN-Type")
_PDN_TYPES = {"ipv4": _PDN_TYPE.IPV4, "ipv6": _PDN_TYPE.IPV6, "ipv4v6": _PDN_TYPE.IPV4V6}
_INITIAL_ATTACH = names_in("Connectivity-Flags").INITIAL_ATTACH
_VIRTUAL = names_in("RAT-Type").VIRTUAL
_ALLOWED = names_in("Access-Authorization-Flags")


def modes_in(avps: Avps) -> frozenset[str]:
    """The modes in TWAN-Connection-Mode. Without the AVP, only the transparent mode."""
    return _modes_of(avps.get("TWAN-Connection-Mode") or _MODE.TSCM)


@lru_cache(8)
def _modes_of(bits: int) -> frozenset[str]:
    return frozenset(mode for mode, bit in MODE_BITS.items() if bits & bit)


class Wlan(NamedTuple):
    """WLAN-Identifier."""

    ssid: str | None = None
    hessid: str | None = None

    @classmethod
    def read(cls, group: Avps) -> "Wlan":
        return cls(group.get("SSID"), group.get("HESSID", "").upper() or None)


class TwanOffer(NamedTuple):
    """What a TWAN says of itself in its first DER. A re-authentication need not repeat it (TS 29.273 5.1.2.3.2)."""

    anid: str
    rat: int
    visited_network: str | None
    mobility: int | None
    wlan: Wlan
    flags: int
    modes: frozenset[str]
    twag_addresses: tuple[str, ...]
    apn: str | None

    @classmethod
    def read(cls, request: Avps) -> "TwanOffer":
        """Reads a first DER. A real TWAG leaves out ANID, which can only be WLAN."""
        return cls(
            request.get("ANID") or "WLAN",
            request.get("RAT-Type", _VIRTUAL),
            request.get("Visited-Network-Identifier"),
            request.get("MIP6-Feature-Vector"),
            Wlan.read(request.group("WLAN-Identifier")),
            request.get("DER-Flags", 0),
            modes_in(request),
            tuple(request.all("TWAG-CP-Address")),
            apn_name(request.get("Service-Selection", "")) or None,
        )

    @property
    def has_emergency(self) -> bool:
        return bool(self.flags & DerFlags.EMERGENCY_CAPABILITY)

    @property
    def has_nswo(self) -> bool:
        return bool(self.flags & DerFlags.NSWO_CAPABILITY)


class WlanAccess(NamedTuple):
    """TWAN-Access-Info: what a subscriber may do on one trusted WLAN, or on any other if it names none."""

    wlan: Wlan
    epc: bool
    nswo: bool

    def avps(self) -> AvpValues:
        flags = _ALLOWED.EPC * self.epc | _ALLOWED.NSWO * self.nswo
        identifier = {"SSID": self.wlan.ssid, "HESSID": self.wlan.hessid} if any(self.wlan) else None
        return {"Access-Authorization-Flags": flags, "WLAN-Identifier": identifier}

    @classmethod
    def read(cls, group: Avps) -> "WlanAccess":
        epc, nswo = (group.has_flag("Access-Authorization-Flags", bit) for bit in (_ALLOWED.EPC, _ALLOWED.NSWO))
        return cls(Wlan.read(group.group("WLAN-Identifier")), epc, nswo)


class Connectivity(NamedTuple):
    """TWAN-Connectivity-Parameters: what the UE asks for in single-connection mode, or what the TWAN made of it."""

    apn: str | None = None
    pdn_type: str | None = None
    handover: bool | None = None
    options: bytes | None = None
    addresses: tuple[str, ...] = ()  # for IPv6, the interface identifier alone
    twag_mac: str | None = None
    failure: int | None = None
    back_off: int | None = None  # seconds

    def avps(self) -> AvpValues:
        return {
            "Connectivity-Flags": None if self.handover is None else _INITIAL_ATTACH * (not self.handover),
            "Service-Selection": self.apn,
            "PDN-Type": _PDN_TYPES.get(self.pdn_type or ""),
            "Served-Party-IP-Address": list(self.addresses) or None,
            "TWAN-PCO": self.options,
            "TWAG-UP-Address": self.twag_mac,
            "TWAN-S2a-Failure-Cause": self.failure,
            "SM-Back-Off-Timer": self.back_off,
        }

    @classmethod
    def read(cls, group: Avps) -> "Connectivity":
        flags = group.get("Connectivity-Flags")
        return cls(
            group.get("Service-Selection"),
            next((name for name, number in _PDN_TYPES.items() if number == group.get("PDN-Type")), None),
            None if flags is None else not flags & _INITIAL_ATTACH,
            group.get("TWAN-PCO"),
            tuple(group.all("Served-Party-IP-Address")),
            group.get("TWAG-UP-Address"),
            group.get("TWAN-S2a-Failure-Cause"),
            group.get("SM-Back-Off-Timer"),
        )

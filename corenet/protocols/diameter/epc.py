"""The grouped AVPs that several 3GPP applications share, to and from plain values."""

import ipaddress
from typing import NamedTuple

from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import Avps, AvpValues
from corenet.protocols.diameter.shared_groups import made_once, read_once
from corenet.protocols.identity import apn_name, decode_tbcd, encode_tbcd, is_imei
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.tables import one_copy

AuthRequestType = names_in("Auth-Request-Type")
ReAuthRequestType = names_in("Re-Auth-Request-Type")
RatType = names_in("RAT-Type")
ServerAssignment = names_in("Server-Assignment-Type")
TerminationCause = names_in("Termination-Cause")
CreditRequestType = names_in("CC-Request-Type")
EventTrigger = names_in("Event-Trigger")
Mobility = names_in("MIP6-Feature-Vector")
SubscriptionIdType = names_in("Subscription-Id-Type")
EMERGENCY_INDICATION = names_in("Emergency-Services").EMERGENCY_INDICATION
AAA_FAILURE = names_in("AAA-Failure-Indication").AAA_FAILURE
TRUSTED, UNTRUSTED = names_in("AN-Trusted").TRUSTED, names_in("AN-Trusted").UNTRUSTED
EMERGENCY_PRIORITY = names_in("DRMP").PRIORITY_0
DEREGISTRATIONS = (
    ServerAssignment.USER_DEREGISTRATION,
    ServerAssignment.ADMINISTRATIVE_DEREGISTRATION,
    ServerAssignment.AUTHENTICATION_FAILURE,
    ServerAssignment.AUTHENTICATION_TIMEOUT,
)

_PREEMPTION = names_in("Pre-emption-Capability")
_PDN_TYPE = names_in("PDN-Type")
_ALLOCATION = names_in("PDN-GW-Allocation-Type")
_IMEISV = names_in("User-Equipment-Info-Type").IMEISV
_SUBSCRIBED_AMBR = ("Max-Requested-Bandwidth-UL", "Max-Requested-Bandwidth-DL")
_GX_AMBR = ("APN-Aggregate-Max-Bitrate-UL", "APN-Aggregate-Max-Bitrate-DL")


def is_emergency(avps: Avps) -> bool:
    return "Emergency-Services" in avps.values and avps.has_flag("Emergency-Services", EMERGENCY_INDICATION)


def granted_mobility(offered: int | None) -> int:
    """The network-based protocols that the peer offered; GTPv2 if it named none."""
    network_based: int = (offered or 0) & (Mobility.GTPV2_SUPPORTED | Mobility.PMIP6_SUPPORTED)
    return network_based or Mobility.GTPV2_SUPPORTED


@made_once
def qos_avps(qos: Qos) -> AvpValues:
    return {
        "QoS-Class-Identifier": qos.qci,
        "Allocation-Retention-Priority": {
            "Priority-Level": qos.arp,
            "Pre-emption-Capability": _PREEMPTION.ENABLED if qos.may_preempt else _PREEMPTION.DISABLED,
            "Pre-emption-Vulnerability": _PREEMPTION.ENABLED if qos.preemptable else _PREEMPTION.DISABLED,
        },
    }


@read_once
def read_qos(group: Avps) -> Qos | None:
    priority = group.group("Allocation-Retention-Priority")
    qci, arp = group.get("QoS-Class-Identifier", 0), priority.get("Priority-Level", 0)
    if not (0 < qci < 256 and 0 < arp < 16):
        return None
    return Qos(
        qci,
        arp,
        priority.get("Pre-emption-Capability") == _PREEMPTION.ENABLED,
        priority.get("Pre-emption-Vulnerability") != _PREEMPTION.DISABLED,
    )


@made_once
def ambr_avps(ambr: Ambr) -> AvpValues:
    return dict(zip(_SUBSCRIBED_AMBR, ambr, strict=True))


@made_once
def gx_ambr_avps(ambr: Ambr) -> AvpValues:
    # GTP can carry more than an Unsigned32 of bit/s.
    return {name: min(rate, 0xFFFFFFFF) for name, rate in zip(_GX_AMBR, ambr, strict=True)}


@read_once
def read_ambr(group: Avps) -> Ambr | None:
    """The bit rates in an AMBR or a QoS-Information AVP."""
    for names in (_GX_AMBR, _SUBSCRIBED_AMBR):
        uplink, downlink = map(group.get, names)
        if uplink is not None and downlink is not None:
            return Ambr(uplink, downlink)
    return None


def terminal_information(imei: str | None) -> AvpValues | None:
    if imei is None:
        return None
    return {"IMEI": imei[:14], "Software-Version": imei[14:]} if len(imei) == 16 else {"IMEI": imei}


def read_terminal_information(group: Avps) -> str | None:
    """The IMEI as it came, or the IMEISV where 14 digits came with a software version. None if it is neither."""
    imei: str = group.get("IMEI", "")
    if not is_imei(imei):
        return None
    imeisv: str = imei + group.get("Software-Version", "") if len(imei) == 14 else imei
    return one_copy(imeisv if len(imeisv) == 16 and is_imei(imeisv) else imei)


def user_equipment_info(imei: str | None) -> AvpValues | None:
    """User-Equipment-Info for an IMEI. The value is coded like the MEI of TS 29.274 8.10."""
    return {"User-Equipment-Info-Type": _IMEISV, "User-Equipment-Info-Value": encode_tbcd(imei)} if imei else None


def read_user_equipment_info(group: Avps) -> str | None:
    """The IMEISV in User-Equipment-Info. It accepts what peers send: TBCD, text, or one digit in each octet."""
    if group.get("User-Equipment-Info-Type") != _IMEISV:
        return None
    value: bytes = group.get("User-Equipment-Info-Value", b"")
    try:
        digits = decode_tbcd(value) if len(value) <= 8 else bytes(octet | 0x30 for octet in value).decode()
    except ValueError:
        return None
    return digits if is_imei(digits) else None


def subscription_id(kind: int, data: str | None) -> AvpValues | None:
    return {"Subscription-Id-Type": kind, "Subscription-Id-Data": data} if data else None


def read_subscription_id(avps: Avps, kind: int) -> str | None:
    for group in avps.groups("Subscription-Id"):
        if group.get("Subscription-Id-Type") == kind:
            return str(group.get("Subscription-Id-Data", "")) or None
    return None


@made_once
def agent_info(identity: str) -> AvpValues:
    """MIP6-Agent-Info for a PGW's address or FQDN."""
    try:
        return {"MIP-Home-Agent-Address": str(ipaddress.ip_address(identity))}
    except ValueError:
        realm = identity.partition(".")[2] or identity
        return {"MIP-Home-Agent-Host": {"Destination-Realm": realm, "Destination-Host": identity}}


@read_once
def known_agent_info(group: Avps) -> AvpValues | None:
    """A peer's MIP6-Agent-Info with only the members that name the PGW, fit to be stored and sent on."""
    if not group:
        return None
    host = group.group("MIP-Home-Agent-Host")
    realm, name = host.get("Destination-Realm"), host.get("Destination-Host")
    addresses = tuple(group.all("MIP-Home-Agent-Address")[:2])
    return _agent_info_of(addresses, realm, name) if addresses or (realm and name) else None


@made_once
def _agent_info_of(addresses: tuple[str, ...], realm: str | None, name: str | None) -> AvpValues:
    """MIP6-Agent-Info as one object for each PGW, so that the configurations that name it are shared too."""
    host = {"Destination-Realm": realm, "Destination-Host": name} if realm and name else None
    return {"MIP-Home-Agent-Address": list(addresses) or None, "MIP-Home-Agent-Host": host}


class PgwInUse(NamedTuple):
    """The PGW that serves an APN, and the PLMN that it is in."""

    apn: str
    identity: AvpValues  # MIP6-Agent-Info
    plmn: str | None = None

    def avps(self) -> AvpValues:
        """The AVPs that name it in Specific-APN-Info, and in a SAR that updates the PGW."""
        return {
            "Service-Selection": self.apn,
            "MIP6-Agent-Info": self.identity,
            "Visited-Network-Identifier": self.plmn,
        }

    @classmethod
    def read(cls, group: Avps) -> "PgwInUse":
        apn, identity = apn_name(group.get("Service-Selection", "")), known_agent_info(group.group("MIP6-Agent-Info"))
        return cls(apn, identity or {}, group.get("Visited-Network-Identifier"))


class ApnConfiguration(NamedTuple):
    """APN-Configuration: the subscription to one APN (TS 29.273 8.2.3.7)."""

    context: int
    name: str
    ipv4: bool
    ipv6: bool
    qos: Qos | None
    ambr: Ambr | None
    static_addresses: tuple[str, ...] = ()
    pgw: AvpValues | None = None  # a SharedGroup, as is the identity in `specific`
    pgw_is_static: bool = False
    pgw_plmn: str | None = None
    specific: tuple[PgwInUse, ...] = ()  # of the wildcard: the APNs in use that it has authorized

    def avps(self) -> AvpValues:
        return _shared_configuration(self)

    def _avps(self) -> AvpValues:
        pdn_type = _PDN_TYPE.IPV4V6 if self.ipv4 and self.ipv6 else _PDN_TYPE.IPV4 if self.ipv4 else _PDN_TYPE.IPV6
        allocation = _ALLOCATION.STATIC if self.pgw_is_static else _ALLOCATION.DYNAMIC
        return {
            "Context-Identifier": self.context,
            "Served-Party-IP-Address": list(self.static_addresses) or None,
            "PDN-Type": pdn_type,
            "Service-Selection": self.name,
            "EPS-Subscribed-QoS-Profile": self.qos and qos_avps(self.qos),
            "MIP6-Agent-Info": self.pgw,
            "Visited-Network-Identifier": self.pgw_plmn,
            "PDN-GW-Allocation-Type": allocation if self.pgw else None,
            "AMBR": self.ambr and ambr_avps(self.ambr),
            "Specific-APN-Info": [entry.avps() for entry in self.specific] or None,
        }

    @staticmethod
    @read_once
    def read(group: Avps) -> "ApnConfiguration":
        pdn_type = group.get("PDN-Type")
        return ApnConfiguration(
            group.get("Context-Identifier", 0),
            apn_name(group.get("Service-Selection", "")),
            pdn_type != _PDN_TYPE.IPV6,
            pdn_type != _PDN_TYPE.IPV4,
            read_qos(group.group("EPS-Subscribed-QoS-Profile")),
            read_ambr(group.group("AMBR")),
            tuple(group.all("Served-Party-IP-Address")),
            known_agent_info(group.group("MIP6-Agent-Info")),
            group.get("PDN-GW-Allocation-Type") != _ALLOCATION.DYNAMIC,
            group.get("Visited-Network-Identifier"),
            tuple(entry for entry in map(PgwInUse.read, group.groups("Specific-APN-Info")) if entry.identity),
        )


_shared_configuration = made_once(ApnConfiguration._avps)

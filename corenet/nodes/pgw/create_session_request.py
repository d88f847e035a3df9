"""A Create Session Request, read and checked (TS 29.274 7.2.1)."""

from dataclasses import dataclass

from corenet.journal import Caller
from corenet.nodes.pgw.connections import PdnConnection
from corenet.policy.decision import Refused, refuse
from corenet.policy.pdn_type import Families
from corenet.profile import Profile
from corenet.protocols.gtp import optional_ies
from corenet.protocols.gtp.dictionary import Layout
from corenet.protocols.gtp.interfaces import ACCESSES, Access, twan_mode
from corenet.protocols.gtp.message import UNREADABLE, IeValues, Message
from corenet.protocols.gtp.numbers import Causes, Container, RatType
from corenet.protocols.gtp.values import Cause, Fteid, NodeIdentifier, Paa
from corenet.protocols.identity import Plmn, apn_name, is_imsi
from corenet.runtime.text import quoted

_CLAUSE = "TS 29.274 7.2.1"


@dataclass(slots=True)
class ConnectionRequest:
    """What a Create Session Request asks for."""

    access: Access
    connection: PdnConnection  # as asked for; the procedure fills in the rest
    paa: Paa
    dual_address_flag: bool
    handover: bool
    virtual_rat: bool
    msisdn: str | None
    serving_network: Plmn | None
    maximum_wait: int | None  # milliseconds
    priority: int | None
    aaa_server: NodeIdentifier | None  # that has authorized the access session

    @property
    def families(self) -> Families:
        return Families(self.paa.ipv4 is not None, self.paa.ipv6 is not None)


def read_request(message: Message, profile: Profile, caller: Caller, pgw_address: str) -> ConnectionRequest:
    """Reads and checks a Create Session Request. Raises Refused."""
    ies, layout = message.ies, message.type.layout
    sender, bearer, flags = ies["Sender F-TEID"], ies["Bearer Context"], ies.get("Indication", frozenset())
    bearer_layout = layout.named("Bearer Context").members
    access = ACCESSES.get(sender.interface_type)
    if access is None:
        served = " or ".join(f"{access.control_type} ({access.name})" for access in ACCESSES.values())
        reason = f"the sender's F-TEID has interface type {sender.interface_type}; this PGW serves {served}"
        raise Refused(refuse(Cause(Causes.SERVICE_NOT_SUPPORTED), reason, "TS 29.274 8.22"))
    apn = apn_name(ies["APN"])
    if apn not in profile.apns:
        reason = f"APN {quoted(ies['APN'])} is not served; the profile has {', '.join(profile.apns)}"
        raise Refused(refuse(Cause(Causes.MISSING_OR_UNKNOWN_APN), reason, _CLAUSE))
    emergency = apn == profile.emergency.apn
    imei = optional_ies.sound(ies, "MEI")
    authenticated = _check_identity(message, imei, access, emergency, profile)
    if not access.trusted and "Serving Network" + UNREADABLE in ies:  # on S2a it is conditional-optional
        role = layout.named("Serving Network")
        defect = next(defect for defect in message.defects if defect.cause.offending_ie == (role.type, role.instance))
        raise Refused(refuse(defect.cause, defect.reason, defect.clause))
    if not bearer["EBI"]:
        raise _faulty(Causes.MANDATORY_IE_INCORRECT, bearer_layout, "EBI", "is 0, which names no bearer", True)
    if "PAA" not in ies:
        raise _faulty(Causes.CONDITIONAL_IE_MISSING, layout, "PAA", "is missing; it gives the PDN type")

    mode = twan_mode(ies.get("TWAN Mode")) if access.trusted else None
    connection = PdnConnection(
        interface=access.name,
        imsi=ies.get("IMSI"),
        imei=imei,
        apn=apn,
        emergency=emergency,
        authenticated=authenticated,
        caller=caller,
        ebi=bearer["EBI"],
        peer_control=sender,
        peer_user_plane=_user_plane(bearer, bearer_layout, access),
        qos=bearer["Bearer QoS"],
        ambr=ies.get("AMBR"),
        ue_local_address=ies.get("UE Local IP Address"),
        own_address=pgw_address,
        peer_set=optional_ies.sound(ies, access.set_role),
        originated=ies.get("Origination Time Stamp"),
        takes_new_pcscf=mode in (None, "mcm")
        and Container.PCSCF_RESELECTION in dict(ies.get("PCO" if mode else "APCO", ())),
        ue_udp_port=ies.get("UE UDP Port"),
        mode=mode,
        wlan=ies.get("TWAN Identifier" if access.trusted else "WLAN Location Information"),
    )
    return ConnectionRequest(
        access=access,
        connection=connection,
        paa=ies["PAA"],
        dual_address_flag="DAF" in flags,
        handover="HI" in flags,
        virtual_rat=ies["RAT Type"] == RatType.VIRTUAL,
        msisdn=ies.get("MSISDN"),
        serving_network=ies.get("Serving Network"),
        maximum_wait=ies.get("Maximum Wait Time"),
        priority=message.priority,
        aaa_server=optional_ies.sound(ies, "AAA Server Identifier"),
    )


def _check_identity(message: Message, imei: str | None, access: Access, emergency: bool, profile: Profile) -> bool:
    """Whether the request names an authenticated IMSI."""
    ies, layout = message.ies, message.type.layout
    imsi, unauthenticated = ies.get("IMSI"), "UIMSI" in ies.get("Indication", ())
    if imsi is not None and not is_imsi(imsi):
        raise _faulty(Causes.MANDATORY_IE_INCORRECT, layout, "IMSI", f"{imsi} is not 6 to 15 digits")
    if imsi and not unauthenticated:
        return True
    only_emergency = f"only the emergency APN, {profile.emergency.apn}, is served without an authenticated IMSI"
    if not emergency and not imsi:
        raise _faulty(Causes.CONDITIONAL_IE_MISSING, layout, "IMSI", f"is missing, and {only_emergency}")
    if not emergency:
        reason = f"UIMSI is set, and {only_emergency}"
        raise Refused(refuse(Cause(Causes.USER_AUTHENTICATION_FAILED), reason, access.clauses.emergency))
    if imei is None:
        problem = "is missing, or is no IMEI; it identifies an unauthenticated caller"
        raise _faulty(Causes.CONDITIONAL_IE_MISSING, layout, "MEI", problem)
    return False


def _user_plane(bearer: IeValues, layout: Layout, access: Access) -> Fteid:
    """The gateway's user-plane F-TEID: at its instance, or else at any instance with the right interface type."""
    others = (ie for ie in bearer.values() if isinstance(ie, Fteid) and ie.interface_type == access.user_type)
    fteid: Fteid | None = bearer.get(access.user_role) or next(others, None)
    if fteid is None:
        raise _faulty(
            Causes.CONDITIONAL_IE_MISSING, layout, access.user_role, "is missing from the Bearer Context", True
        )
    return fteid


def _faulty(code: int, layout: Layout, name: str, problem: str, in_bearer: bool = False) -> Refused:
    role = layout.named(name)
    return Refused(refuse(Cause(code, (role.type, role.instance), in_bearer), f"{name} {problem}", _CLAUSE))

"""Checks one GTPv2-C message by itself: its header, grammar and values."""

from collections.abc import Iterator
from itertools import islice

from corenet.findings.catalogue import Departure
from corenet.profile import Profile
from corenet.protocols.gtp import optional_ies
from corenet.protocols.gtp.dictionary import MESSAGES, Layout
from corenet.protocols.gtp.interfaces import ACCESSES, Access
from corenet.protocols.gtp.message import UNREADABLE, IeValues, Message, RawIe
from corenet.protocols.gtp.numbers import Causes, RatType
from corenet.protocols.gtp.values import Cause, Paa
from corenet.protocols.identity import Plmn, apn_name
from corenet.runtime.text import quoted

_MOST_OF_A_KIND = 5
_COMMAND_BIT = 1 << 23  # of a sequence number
_FROM_THE_PGW = ("Create Bearer Request", "Update Bearer Request", "Delete Bearer Request")
_WITHOUT_TEID = ("Create Session Request", "Delete PDN Connection Set Request")
_CREATE = MESSAGES["Create Session Request"].layout
_BEARER = _CREATE.named("Bearer Context").members
_ALWAYS_IN_CREATE = ("Serving Network", "Selection Mode", "PAA", "AMBR")
_NOT_FOR_WLAN = ("PDN Type", "ULI", "APN Restriction")
_FLAGS_NOT_FOR_WLAN = frozenset(
    ["DTF", "DFI", "OI", "ISRSI", "ISRAI", "SGWCI", "PT", "SI", "MSV", "S6AF", "S4AF", "MBMDT", "ISRAU"]
)


def missing(rule: str, name: str, text: str, layout: Layout = _CREATE) -> Departure:
    return _about(rule, name, text, layout, Causes.CONDITIONAL_IE_MISSING)


def incorrect(rule: str, name: str, text: str, layout: Layout = _CREATE) -> Departure:
    return _about(rule, name, text, layout, Causes.MANDATORY_IE_INCORRECT)


def has_come(name: str, ies: IeValues) -> bool:
    """Whether the IE is present, readable or not. An unreadable one has its own finding, and is not missing too."""
    return name in ies or name + UNREADABLE in ies


def departures(message: Message, profile: Profile) -> Iterator[Departure]:
    ies, layout = message.ies, message.type.layout
    for defect in message.defects[:_MOST_OF_A_KIND]:
        mend = "Add it" if defect.cause.code == Causes.MANDATORY_IE_MISSING else "Encode it as TS 29.274 8 says"
        text = f"{defect.reason[0].upper()}{defect.reason[1:]}. {mend}."
        yield Departure("gtp-grammar", text, defect.cause, clause=defect.clause)
    for name, problem, clause in optional_ies.flaws(ies):
        text = f"{name} is out of its range: {problem}. Encode it as the clause says, or leave it out."
        yield incorrect("gtp-grammar", name, text, layout)._replace(clause=clause)
    yield from _header(message)
    if message.has_strays:
        yield from islice(_misplaced(ies, layout), _MOST_OF_A_KIND)
    if message.fatal_defect:
        return
    if message.type.name == "Create Session Request":
        yield from _create_session(message, profile)
    elif message.type.name == "Delete Session Request" and "Linked EBI" not in ies:
        departure = missing("gtp-ie-missing", "Linked EBI", "Add Linked EBI, with the default bearer's EBI.", layout)
        yield departure._replace(clause=message.type.clause)


def _header(message: Message) -> Iterator[Departure]:
    name, malformed = message.type.name, Cause(Causes.INVALID_MESSAGE_FORMAT)
    if message.type.has_teid and message.type.clause and message.teid is None:
        text = "The T flag is clear. Set it and send a TEID field, with 0 in it if the PGW's TEID is not known yet."
        yield Departure("gtp-teid-flag-clear", text, malformed)
    if message.teid and name in _WITHOUT_TEID:
        text = f"The header has TEID {message.teid:#x}. Send 0, since the request belongs to no tunnel of the PGW."
        yield Departure("gtp-teid-not-zero", text, Cause(Causes.CONTEXT_NOT_FOUND))
    if name in _FROM_THE_PGW:
        text = f"Only a PGW sends {name}, so it is discarded. Leave it out."
        yield Departure("gtp-grammar", text, clause=message.type.clause)
    elif message.is_request and message.type.has_teid:
        is_command = name.endswith("Command")
        if bool(message.sequence & _COMMAND_BIT) != is_command:
            mend = "Set its highest bit in a Command" if is_command else "Keep its highest bit for Commands"
            yield Departure(
                "gtp-sequence-number", f"The sequence number is {message.sequence:#08x}. {mend}.", malformed
            )


def _misplaced(ies: IeValues, layout: Layout) -> Iterator[Departure]:
    for name, value in ies.items():
        if isinstance(value, RawIe | list):
            continue
        role = layout.named(name)
        if role.presence != "unexpected":
            yield from _misplaced(value, role.members) if role.format is None else ()
        elif proper := layout.roles_of_type(role.type):
            choices = " or ".join(f"{other.instance} for {other.name}" for other in proper)
            text = f"{name.rpartition('/')[0]} has instance {role.instance}, which means nothing here. Use {choices}."
            yield missing("gtp-wrong-instance", proper[0].name, text, layout)


def _create_session(request: Message, profile: Profile) -> Iterator[Departure]:
    ies, sender_type = request.ies, request.ies["Sender F-TEID"].interface_type
    access = ACCESSES.get(sender_type)
    if access is None:
        choices = " or ".join(f"{access.control_type} on {access.name}" for access in ACCESSES.values())
        yield Departure("gtp-wrong-fteid-type", f"The sender's F-TEID has interface type {sender_type}. Use {choices}.")
        return
    if absent := [name for name in (*_ALWAYS_IN_CREATE, *access.required) if not has_come(name, ies)]:
        yield missing("gtp-ie-missing", absent[0], f"Add {', '.join(absent)}.")
    if "Maximum Wait Time" in ies and not has_come("Origination Time Stamp", ies):
        text = "Add Origination Time Stamp, from which Maximum Wait Time counts."
        yield missing("gtp-ie-missing", "Origination Time Stamp", text)._replace(clause="TS 29.274 13.3.2")
    if any(name.startswith("Bearer Context (") for name in ies):
        text = "There are several Bearer Contexts, and only the first counts. Send one."
        yield incorrect("gtp-grammar", "Bearer Context", text)._replace(clause=request.type.clause)
    if foreign := [name for name in (*_NOT_FOR_WLAN, *access.foreign) if name in ies]:
        instead = " Ask for DNS and P-CSCF in APCO." if "PCO" in foreign else ""
        text = f"{access.name} has no place for {', '.join(foreign)}; leave it out.{instead}"
        yield incorrect("gtp-ie-not-for-interface", foreign[0], text)
    yield from _bearer(ies["Bearer Context"], access)
    if not ies["Sender F-TEID"].teid:
        yield incorrect("gtp-senseless-value", "Sender F-TEID", "The sender's TEID is 0, which means none. Choose one.")
    if len(ies["Sender F-TEID"].addresses) > 1:
        text = "The sender's F-TEID has an IPv4 and an IPv6 address. Give only that of the IP version in use."
        yield incorrect("gtp-sender-fteid-addresses", "Sender F-TEID", text)
    if not access.trusted and ies["RAT Type"] not in (RatType.WLAN, RatType.VIRTUAL):
        yield incorrect(
            "gtp-senseless-value", "RAT Type", f"RAT Type is {ies['RAT Type']}. Send 3, WLAN, or 7, virtual."
        )
    yield from _values(ies, profile.plmn.value)
    yield from _flags(ies, access)
    if apn_name(ies["APN"]) == profile.emergency.apn and not (access.trusted or has_come("UE Local IP Address", ies)):
        text = "Add UE Local IP Address, which locates the caller."
        yield missing("emergency-without-local-address", "UE Local IP Address", text)


def _bearer(bearer: IeValues, access: Access) -> Iterator[Departure]:
    fteid, arp = bearer.get(access.user_role), bearer["Bearer QoS"].arp
    if fteid is None and not any("F-TEID" in name for name in bearer):
        yield missing("gtp-ie-missing", access.user_role, f"Add {access.user_role} to the Bearer Context.", _BEARER)
    elif fteid is None and not any(name.startswith("F-TEID/") for name in bearer):
        text = f"The user-plane F-TEID is not at instance {_BEARER.named(access.user_role).instance}. Put it there."
        yield missing("gtp-wrong-instance", access.user_role, text, _BEARER)
    elif fteid and fteid.interface_type != access.user_type:
        text = f"{access.user_role} has interface type {fteid.interface_type}. Use {access.user_type}."
        yield incorrect("gtp-wrong-fteid-type", access.user_role, text, _BEARER)
    if not bearer["EBI"]:
        yield incorrect("gtp-senseless-value", "EBI", "EBI is 0, which names no bearer. Send 5 to 15.", _BEARER)
    if not arp:
        text = "The ARP priority level is 0. Send the authorized one, from 1 to 15."
        yield incorrect("gtp-arp-out-of-range", "Bearer QoS", text, _BEARER)


def _values(ies: IeValues, home: Plmn) -> Iterator[Departure]:
    if apn_name(ies["APN"]) == ies["APN"].lower():
        text = f"The APN is {quoted(ies['APN'])}. Append the operator identifier, .{home.operator_identifier}."
        yield incorrect("gtp-apn-without-operator-identifier", "APN", text)
    if not all(ies.get("AMBR", (True,))):
        yield incorrect("gtp-ambr-zero", "AMBR", "The APN-AMBR is 0. Send the authorized one, in kbit/s.")
    if ies.get("Serving Network") == (home.mcc, f"0{home.mnc}"):
        text = f"Serving Network has the MNC 0{home.mnc}, another network than {home.mnc}. Fill the third digit with F."
        yield incorrect("gtp-serving-network-mnc", "Serving Network", text)


def _flags(ies: IeValues, access: Access) -> Iterator[Departure]:
    flags, paa = ies.get("Indication", frozenset()), ies.get("PAA") or Paa()
    if foreign := sorted(flags & _FLAGS_NOT_FOR_WLAN):
        text = f"Indication has {', '.join(foreign)}; clear it. A handover is marked by HI, 0x20 of the first octet."
        yield incorrect("gtp-indication-flag", "Indication", text)
    if paa.ipv4 and paa.ipv6 and "DAF" not in flags:
        departure = missing(
            "gtp-dual-address-flag-clear", "Indication", "The PAA asks for IPv4v6. Set DAF in Indication."
        )
        yield departure if access.trusted else departure._replace(severity="warning")  # an ePDG's operator may clear it
    if paa.ipv6 == "::" and paa.prefix_length:
        yield incorrect("gtp-paa-address", "PAA", f"The PAA has no prefix, but the length {paa.prefix_length}. Send 0.")
    if "HI" in flags and not access.trusted and {paa.ipv4, paa.ipv6} <= {None, "0.0.0.0", "::"}:
        yield incorrect("gtp-handover-without-address", "PAA", "HI is set. Put the UE's present address in the PAA.")


def _about(rule: str, name: str, text: str, layout: Layout, cause: int) -> Departure:
    role = layout.named(name)
    return Departure(rule, text, Cause(cause, (role.type, role.instance), layout is _BEARER))

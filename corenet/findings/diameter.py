"""What one Diameter message shows by itself."""

from collections.abc import Iterator
from itertools import islice

from corenet.findings.catalogue import Departure
from corenet.identity import apn_name
from corenet.profile import Profile
from corenet.protocols.diameter import epc, grammar, results
from corenet.protocols.diameter.decoder import example_of
from corenet.protocols.diameter.dictionary import Application, Command, Dictionary
from corenet.protocols.diameter.message import ERROR, PROXIABLE, Defect, Message
from corenet.protocols.diameter.trusted import DerFlags, modes_in
from corenet.protocols.eap.packet import EapError, Packet
from corenet.text import quoted

_MOST_DEFECTS = 5
_EXPECTED_IN_DER = {
    "SWm": ("User-Name", "RAT-Type", "MIP6-Feature-Vector"),
    "STa": ("User-Name", "RAT-Type", "ANID", "Calling-Station-Id"),
}
_GATEWAYS_OWN_WORD = DerFlags.S2A_CONNECTIVITY | DerFlags.IMEI_CHECK_REQUEST_IN_VPLMN
_MENDS = {
    results.MISSING_AVP: "Add it",
    results.AVP_UNSUPPORTED: "Leave it out, or clear its M bit",
    results.AVP_OCCURS_TOO_MANY_TIMES: "Send it once",
}


def departures(message: Message, dictionary: Dictionary, profile: Profile) -> Iterator[Departure]:
    application = dictionary.applications_by_id.get(message.application_id)
    command = application.commands.get(message.command_code) if application else None
    if message.defects or (command and grammar.first_defect(message, command, dictionary)):
        yield from islice(_grammar(message, command, dictionary), _MOST_DEFECTS)
    values, is_request = message.values, message.is_request
    if application is None or command is None or not values:
        return
    if is_request or not message.flags & ERROR:
        if "Session-Id" in values and next(iter(values)) != "Session-Id":
            text = "Session-Id is not the first AVP. Put it right after the header."
            yield _wrong(message, "diameter-grammar", "Session-Id", text)._replace(clause="RFC 6733 8.8")
        if not is_request and not message.result.code:
            yield Departure("diameter-grammar", "The answer has no result. Add Result-Code.", clause="RFC 6733 7.1")
    if message.lacking_m_bit or "Service-Selection-Under-3GPP" in values or "SIP-Auth-Data-Item" in values:
        yield from _avp_flags(message)
    if is_request:
        yield from _routing(message, application)
        if check := _CHECKS.get(command.request.name):
            yield from check(message, application, dictionary, profile)


def _grammar(message: Message, command: Command | None, dictionary: Dictionary) -> Iterator[Departure]:
    for defect in message.defects:
        yield _for_defect(defect)
    if command is None or not message.values or (message.flags & ERROR and not message.is_request):
        return
    if all(defect.within for defect in message.defects):  # past broken framing, AVPs only seem to be missing
        unreadable = {defect.within for defect in message.defects}
        for defect in grammar.defects(message, command, dictionary):
            if defect not in message.defects and not unreadable.intersection(defect.failed_avp or ()):
                yield _for_defect(defect)


def _for_defect(defect: Defect) -> Departure:
    reason = defect.reason[0].upper() + defect.reason[1:]
    text = f"{reason}. {_MENDS.get(defect.result, 'Encode it as the clause says')}."
    return Departure("diameter-grammar", text, defect.result, {"Failed-AVP": defect.failed_avp}, defect.clause)


def _avp_flags(message: Message) -> Iterator[Departure]:
    if message.lacking_m_bit:
        text = f"The M bit is clear on {', '.join(message.lacking_m_bit[:10])}. Set it."
        yield Departure("diameter-m-bit-clear", text, results.INVALID_AVP_BITS)
    if "Service-Selection-Under-3GPP" in message.values:
        text = "Service-Selection has vendor 10415. It is an IETF AVP: clear the V bit and leave the vendor out."
        yield _wrong(message, "diameter-stray-avp", "Service-Selection-Under-3GPP", text)
    if "Framed-IP-Address" in message.group("SIP-Auth-Data-Item").values:
        text = "SIP-Auth-Data-Item holds Framed-IP-Address, which has no meaning on SWx. Leave it out."
        yield _wrong(message, "diameter-stray-avp", "SIP-Auth-Data-Item", text)


def _routing(request: Message, application: Application) -> Iterator[Departure]:
    host, session_id = request.get("Origin-Host"), request.get("Session-Id")
    if host and "." not in host:
        text = f"Origin-Host is {quoted(host)}. Use a fully qualified domain name."
        yield _wrong(request, "diameter-identity-not-fqdn", "Origin-Host", text)
    if not application.id:
        return
    if not request.flags & PROXIABLE:
        text = "The P bit is clear, so no agent may relay the request. Set it."
        yield Departure("diameter-proxiable-bit-clear", text, results.INVALID_HDR_BITS)
    named = request.get("Auth-Application-Id", application.id)
    if named != application.id:
        text = f"Auth-Application-Id is {named}. Make it {application.id}, as in the header."
        yield _wrong(request, "diameter-application-mismatch", "Auth-Application-Id", text)
    is_servers = application.commands[request.command_code].request.name in ("ASR", "RAR")  # in the client's session
    if host and session_id and not is_servers and not session_id.lower().startswith(host.lower()):
        text = f"Session-Id is {quoted(session_id)}. Begin it with the sender's identity, {quoted(host)}."
        yield _wrong(request, "diameter-session-id-origin", "Session-Id", text)


def misdirected(request: Message, identity: str, realm: str) -> Iterator[Departure]:
    """The request is served all the same, unless the profile is strict."""
    host, wanted = request.get("Destination-Host"), request.get("Destination-Realm", realm).lower()
    if host and host.lower() != identity:
        text = f"Destination-Host is {quoted(host)}. Send {identity}, or leave it out."
        yield Departure("diameter-wrong-destination", text, results.UNABLE_TO_DELIVER)
    elif not host and wanted != realm and not f".{wanted}".endswith((f".{realm}", ".sos.invalid")):
        text = f"Destination-Realm is {quoted(wanted)}. Send {realm}."
        yield Departure("diameter-wrong-destination", text, results.REALM_NOT_SERVED)


def _der(request: Message, application: Application, dictionary: Dictionary, profile: Profile) -> Iterator[Departure]:
    kind, user_name = request.get("Auth-Request-Type"), request.get("User-Name")
    if kind not in (None, epc.AuthRequestType.AUTHORIZE_AUTHENTICATE):
        text = f"Auth-Request-Type is {kind}. Send 3, AUTHORIZE_AUTHENTICATE."
        yield _wrong(request, "der-auth-request-type", "Auth-Request-Type", text)
    if user_name is not None and "@" not in user_name:
        text = f"User-Name is {quoted(user_name)}. Send the UE's whole NAI, as in its EAP-Response/Identity."
        yield _wrong(request, "der-user-name-not-nai", "User-Name", text)
    try:
        if request.get("EAP-Payload") and not request.has_flag("DER-Flags", _GATEWAYS_OWN_WORD):
            Packet.decode(request.get("EAP-Payload"))
    except EapError as error:
        yield Departure("eap-malformed", f"In EAP-Payload, {error.reason}. Pass the UE's packet on whole.")
    if request.get("EAP-Payload") is None and application.name == "STa":
        text = "EAP-Payload is missing. Add it, also to a DER that only reports on S2a."
        yield _missing(dictionary, "diameter-grammar", "EAP-Payload", text)._replace(clause="TS 29.273 5.2.2.1.1")
    if not opens_exchange(request):
        return
    if "mcm" in modes_in(request) and not request.get("TWAG-CP-Address"):
        text = "MCM is announced, but cannot be offered to the UE. Add TWAG-CP-Address."
        yield _missing(dictionary, "twan-wlcp-address-missing", "TWAG-CP-Address", text)
    if missing := [name for name in _EXPECTED_IN_DER[application.name] if request.get(name) is None]:
        yield _missing(dictionary, "der-avp-missing", missing[0], f"Add {', '.join(missing)} to the first DER.")
    names_emergency_apn = apn_name(request.get("Service-Selection", "")) == profile.emergency.apn
    if (
        application.name == "SWm"
        and not epc.is_emergency(request)
        and (names_emergency_apn or "@sos." in (user_name or ""))
    ):
        sign = "APN" if names_emergency_apn else "identity"
        text = f"Only the {sign} marks this as an emergency. Send Emergency-Services with bit 0 set."
        yield _missing(dictionary, "emergency-without-indication", "Emergency-Services", text)


def _str(request: Message, application: Application, dictionary: Dictionary, profile: Profile) -> Iterator[Departure]:
    if request.get("User-Name") is None and application.name != "Rx":
        yield _missing(dictionary, "str-user-name-missing", "User-Name", "Add User-Name, with the permanent identity.")
    if (
        request.get("Termination-Cause") == epc.TerminationCause.SESSION_TIMEOUT
        and application.name in _EXPECTED_IN_DER
        and not profile.aaa.session_timeout
    ):
        text = "Termination-Cause is 8, SESSION_TIMEOUT, but the session has none. For a handover send 7, USER_MOVED."
        yield _wrong(request, "str-termination-cause", "Termination-Cause", text)


def _ccr(request: Message, application: Application, dictionary: Dictionary, profile: Profile) -> Iterator[Departure]:
    is_last = request.get("CC-Request-Type") == epc.CreditRequestType.TERMINATION_REQUEST
    if is_last and request.get("Termination-Cause") is None:
        text = "Add Termination-Cause to the CCR-T."
        yield _missing(dictionary, "ccr-termination-cause-missing", "Termination-Cause", text)
    equipment = request.group("User-Equipment-Info")
    value = equipment.get("User-Equipment-Info-Value", b"")
    if epc.read_user_equipment_info(equipment) and len(value) > 8 and not value.isdigit():
        text = "The IMEISV has one digit in each octet. Send it in TBCD, two digits in each."
        yield _wrong(request, "ccr-imeisv-encoding", "User-Equipment-Info", text)


_CHECKS = {"DER": _der, "STR": _str, "CCR": _ccr}


def opens_exchange(request: Message) -> bool:
    payload = request.get("EAP-Payload")
    return payload is not None and payload[4:5] in (b"", b"\1")


def _wrong(message: Message, rule: str, name: str, text: str) -> Departure:
    return Departure(rule, text, results.INVALID_AVP_VALUE, {"Failed-AVP": {name: message.get(name)}})


def _missing(dictionary: Dictionary, rule: str, name: str, text: str) -> Departure:
    return Departure(rule, text, results.MISSING_AVP, {"Failed-AVP": {name: example_of(dictionary.avps[name])}})

"""Checks one Diameter message by itself: its grammar, flags and routing."""

from collections.abc import Iterator
from itertools import islice

from corenet.findings.catalogue import Departure
from corenet.protocols.diameter import epc, grammar, results
from corenet.protocols.diameter.decoder import example_of
from corenet.protocols.diameter.dictionary import Application, Command, Dictionary
from corenet.protocols.diameter.message import ERROR, PROXIABLE, Defect, Message
from corenet.runtime.text import quoted

_MOST_DEFECTS = 5
_LOSS = 1  # in OC-Feature-Vector
_MENDS = {
    results.MISSING_AVP: "Add it",
    results.AVP_UNSUPPORTED: "Leave it out, or clear its M bit",
    results.AVP_OCCURS_TOO_MANY_TIMES: "Send it once",
}


def departures(message: Message, dictionary: Dictionary) -> Iterator[Departure]:
    application = dictionary.applications_by_id.get(message.application_id)
    command = application.commands.get(message.command_code) if application else None
    if message.defects or (command and grammar.first_defect(message, command, dictionary)):
        yield from islice(_grammar(message, command, dictionary), _MOST_DEFECTS)
    values, is_request = message.values, message.is_request
    if application is None and values:
        yield from _of_unknown_application(message)
    if application is None or command is None or not values:
        return
    if is_request or not message.flags & ERROR:
        if "Session-Id" in values and next(iter(values)) != "Session-Id":
            text = "Session-Id is not the first AVP. Put it right after the header."
            yield wrong(message, "diameter-grammar", "Session-Id", text)
        if not is_request and not message.result.code:
            yield Departure("diameter-grammar", "The answer has no result. Add Result-Code.", clause="RFC 6733 7.1")
    if message.lacking_m_bit or "Service-Selection-Under-3GPP" in values or "SIP-Auth-Data-Item" in values:
        yield from _avp_flags(message, application)
    if is_request:
        yield from _routing(message, application)
        if command.request.name == "CCR":
            yield from _ccr(message, dictionary)
        elif command.request.name == "CER":
            yield from _vendor_applications(message)
        if not (vector := message.group("OC-Supported-Features").get("OC-Feature-Vector", _LOSS)) & _LOSS:
            text = f"OC-Feature-Vector is {vector:#x}. Set bit 0, for the loss algorithm."
            yield Departure("diameter-grammar", text, clause="RFC 7683 5.1.1")


def _of_unknown_application(message: Message) -> Iterator[Departure]:
    """A peer may ask for an application that the core lacks, but not under two ids, and nothing is answered in one."""
    number, named = message.application_id, message.get("Auth-Application-Id", message.application_id)
    if not message.is_request:
        text = f"The answer has the Application-ID {number}. Give it the request's."
        yield Departure("diameter-application-mismatch", text, clause="RFC 6733 3")
    elif named != number:
        text = f"The header has the Application-ID {number}, and Auth-Application-Id is {named}. Make them the same."
        yield Departure("diameter-application-mismatch", text)


def _vendor_applications(request: Message) -> Iterator[Departure]:
    for group in request.groups("Vendor-Specific-Application-Id"):
        ids = group.all("Auth-Application-Id") + group.all("Acct-Application-Id")
        if len(ids) != 1 or group.get("Vendor-Id") is None:
            text = "Give each Vendor-Specific-Application-Id a Vendor-Id, and one Auth- or Acct-Application-Id."
            yield Departure("diameter-grammar", text, clause="RFC 6733 6.11")
            return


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


def _avp_flags(message: Message, application: Application) -> Iterator[Departure]:
    if message.lacking_m_bit:
        text = f"The M bit is clear on {', '.join(message.lacking_m_bit[:10])}. Set it."
        severity = "warning" if application.name == "Gx" else None  # its flags are not confirmed from TS 29.212
        yield Departure("diameter-m-bit-clear", text, results.INVALID_AVP_BITS, severity=severity)
    if "Service-Selection-Under-3GPP" in message.values:
        text = "Service-Selection has vendor 10415. It is an IETF AVP: clear the V bit and leave the vendor out."
        yield wrong(message, "diameter-stray-avp", "Service-Selection-Under-3GPP", text)
    if "Framed-IP-Address" in message.group("SIP-Auth-Data-Item").values:
        text = "SIP-Auth-Data-Item holds Framed-IP-Address, which has no meaning on SWx. Leave it out."
        yield wrong(message, "diameter-stray-avp", "SIP-Auth-Data-Item", text)


def _routing(request: Message, application: Application) -> Iterator[Departure]:
    host, session_id = request.get("Origin-Host"), request.get("Session-Id")
    if host and "." not in host:
        text = f"Origin-Host is {quoted(host)}. Use a fully qualified domain name."
        yield wrong(request, "diameter-identity-not-fqdn", "Origin-Host", text)
    if not application.id:
        if request.flags & PROXIABLE:
            yield Departure("diameter-grammar", "The P bit is set, but this request is for the peer alone. Clear it.")
        return
    if not request.flags & PROXIABLE:
        text = "The P bit is clear, so no agent may relay the request. Set it."
        yield Departure("diameter-proxiable-bit-clear", text, results.INVALID_HDR_BITS)
    named = request.get("Auth-Application-Id", application.id)
    if named != application.id:
        text = f"Auth-Application-Id is {named}. Make it {application.id}, as in the header."
        yield wrong(request, "diameter-application-mismatch", "Auth-Application-Id", text)
    is_servers = application.commands[request.command_code].request.name in ("ASR", "RAR")  # in the client's session
    if host and session_id and not is_servers and not session_id.lower().startswith(host.lower()):
        text = f"Session-Id is {quoted(session_id)}. Begin it with the sender's identity, {quoted(host)}."
        yield wrong(request, "diameter-session-id-origin", "Session-Id", text)


def misdirected(request: Message, identity: str, realm: str) -> Iterator[Departure]:
    """Checks Destination-Host and Destination-Realm.

    A misdirected request is served all the same, unless the profile is strict.
    """
    host, wanted = request.get("Destination-Host"), request.get("Destination-Realm", realm).lower()
    if host and host.lower() != identity:
        text = f"Destination-Host is {quoted(host)}. Send {identity}, or leave it out."
        yield Departure("diameter-wrong-destination", text, results.UNABLE_TO_DELIVER)
    elif not host and wanted != realm and not f".{wanted}".endswith((f".{realm}", ".sos.invalid")):
        text = f"Destination-Realm is {quoted(wanted)}. Send {realm}."
        yield Departure("diameter-wrong-destination", text, results.REALM_NOT_SERVED)


def _ccr(request: Message, dictionary: Dictionary) -> Iterator[Departure]:
    is_last = request.get("CC-Request-Type") == epc.CreditRequestType.TERMINATION_REQUEST
    if is_last and request.get("Termination-Cause") is None:
        text = "Add Termination-Cause to the CCR-T."
        yield missing(dictionary, "ccr-termination-cause-missing", "Termination-Cause", text)
    equipment = request.group("User-Equipment-Info")
    value = equipment.get("User-Equipment-Info-Value", b"")
    if epc.read_user_equipment_info(equipment) and len(value) > 8 and not value.isdigit():
        text = "The IMEISV has one digit in each octet. Send it in TBCD, two digits in each."
        yield wrong(request, "ccr-imeisv-encoding", "User-Equipment-Info", text)


def opens_exchange(request: Message) -> bool:
    payload = request.get("EAP-Payload")
    return payload is not None and payload[4:5] in (b"", b"\1")


def wrong(message: Message, rule: str, name: str, text: str) -> Departure:
    return Departure(rule, text, results.INVALID_AVP_VALUE, {"Failed-AVP": {name: message.get(name)}})


def missing(dictionary: Dictionary, rule: str, name: str, text: str) -> Departure:
    return Departure(rule, text, results.MISSING_AVP, {"Failed-AVP": {name: example_of(dictionary.avps[name])}})

"""Checks the DER, AAR and STR that a gateway or a PGW sends to the AAA server on SWm, STa and S6b (TS 29.273)."""

from collections.abc import Iterator

from corenet.findings.catalogue import Departure
from corenet.findings.diameter import missing, opens_exchange, wrong
from corenet.findings.session_state import Authorization
from corenet.profile import Profile
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import Message
from corenet.protocols.diameter.trusted_wlan import DerFlags, modes_in
from corenet.protocols.eap.packet import EapError, Packet, identity_in
from corenet.protocols.identity import apn_name, is_imsi, parse_nai
from corenet.runtime.text import quoted

# Where the table of each request stands
CLAUSES = {
    ("SWm", "DER"): "TS 29.273 7.1.2.1.1",
    ("SWm", "AAR"): "TS 29.273 7.1.2.2.1",
    ("SWm", "STR"): "TS 29.273 7.1.2.3.1",
    ("STa", "DER"): "TS 29.273 5.1.2.1.1",
    ("STa", "AAR"): "TS 29.273 5.1.2.3.1",
    ("STa", "STR"): "TS 29.273 5.1.2.4.1",
    ("S6b", "AAR"): "TS 29.273 9.1.2.2.1",
    ("S6b", "STR"): "TS 29.273 9.1.2.3.1",
}
_OF_THE_FIRST_DER = ("RAT-Type", "ANID", "Calling-Station-Id")  # on STa; a re-authentication's needs none of them
_GATEWAY_REPORT_FLAGS = DerFlags.S2A_CONNECTIVITY | DerFlags.IMEI_CHECK_REQUEST_IN_VPLMN


class AaaRequestChecks:
    """Finds the departures in a DER, an AAR or an STR.

    Unless it `sees_all` that a gateway sends, a request may belong to a session that it does not know.
    """

    def __init__(self, dictionary: Dictionary, sees_all: bool) -> None:
        self._dictionary, self._sees_all = dictionary, sees_all

    def departures(
        self, interface: str, name: str, request: Message, known: Authorization | None, profile: Profile, now: float
    ) -> Iterator[Departure]:
        if name == "DER":
            found = self._in_der(interface, request, known, profile)
        elif name == "AAR":
            found = self._in_aar(interface, request, known)
        else:
            found = self._in_str(interface, request, known, now)
        for departure in found:
            yield departure._replace(clause=departure.clause or CLAUSES[interface, name])

    def _in_der(
        self, interface: str, request: Message, known: Authorization | None, profile: Profile
    ) -> Iterator[Departure]:
        kind, payload = request.get("Auth-Request-Type"), request.get("EAP-Payload")
        if kind not in (None, epc.AuthRequestType.AUTHORIZE_AUTHENTICATE):
            text = f"Auth-Request-Type is {kind}. Send 3, AUTHORIZE_AUTHENTICATE."
            yield wrong(request, "der-auth-request-type", "Auth-Request-Type", text)
        if (user_name := request.get("User-Name")) is not None and not _is_whole_nai(user_name, payload):
            text = f"User-Name is {quoted(user_name)}. Send the UE's whole NAI, as in its EAP-Response/Identity."
            yield wrong(request, "der-user-name-not-nai", "User-Name", text)
        try:
            if payload and not request.has_flag("DER-Flags", _GATEWAY_REPORT_FLAGS):
                Packet.decode(payload)
        except EapError as error:
            text = f"In EAP-Payload, {error.reason}. Pass the UE's packet on whole."
            yield Departure("eap-malformed", text, clause="RFC 3748 4")
        if payload is None and interface == "STa":
            text = "EAP-Payload is missing. Add it, also to a DER that only reports on S2a."
            yield missing(self._dictionary, "diameter-grammar", "EAP-Payload", text)
        if opens_exchange(request):
            yield from (
                self._opening_on_swm(request, profile) if interface == "SWm" else self._opening_on_sta(request, known)
            )

    def _opening_on_swm(self, request: Message, profile: Profile) -> Iterator[Departure]:
        user_name, apn = request.get("User-Name"), request.get("Service-Selection")
        if user_name is None:
            yield missing(self._dictionary, "der-avp-missing", "User-Name", "Add User-Name to the first DER.")
        if request.get("RAT-Type") is None:  # due only if the ePDG knows the access
            text = "Add RAT-Type to the first DER: WLAN, or VIRTUAL if the access is not known."
            yield missing(self._dictionary, "der-avp-missing", "RAT-Type", text)._replace(severity="warning")
        names_emergency_apn = apn is not None and apn_name(apn) == profile.emergency.apn
        if epc.is_emergency(request):
            if apn is not None:
                text = "An emergency's DER has Service-Selection. Leave it out."
                yield wrong(request, "der-apn", "Service-Selection", text)
        elif names_emergency_apn or "@sos." in (user_name or ""):
            sign = "APN" if names_emergency_apn else "identity"
            mend = "If the UE has asked for one, send Emergency-Services with bit 0 set"
            text = f"Only the {sign} marks this as an emergency. {mend}."
            yield missing(self._dictionary, "emergency-without-indication", "Emergency-Services", text)
        elif apn is not None:
            yield from _network_identifier(request, apn)

    def _opening_on_sta(self, request: Message, known: Authorization | None) -> Iterator[Departure]:
        absent = [name for name in ("User-Name", *_OF_THE_FIRST_DER) if request.get(name) is None]
        if known or (not self._sees_all and set(_OF_THE_FIRST_DER) <= set(absent)):
            absent = [name for name in absent if name not in _OF_THE_FIRST_DER]
        if absent:
            yield missing(self._dictionary, "der-avp-missing", absent[0], f"Add {', '.join(absent)} to the first DER.")
        if request.get("RAT-Type", epc.RatType.WLAN) != epc.RatType.WLAN and request.get("ANID", "WLAN")[:4] == "WLAN":
            yield wrong(request, "twan-rat-type", "RAT-Type", f"RAT-Type is {request.get('RAT-Type')}. Send 0, WLAN.")
        if "mcm" in modes_in(request) and not request.get("TWAG-CP-Address"):
            text = "MCM is announced, but cannot be offered to the UE. Add TWAG-CP-Address."
            yield missing(self._dictionary, "twan-wlcp-address-missing", "TWAG-CP-Address", text)
        if (apn := request.get("Service-Selection")) is not None:
            yield from _network_identifier(request, apn)

    def _in_aar(self, interface: str, request: Message, known: Authorization | None) -> Iterator[Departure]:
        kind, due = request.get("Auth-Request-Type"), ["User-Name"]
        if kind not in (None, epc.AuthRequestType.AUTHORIZE_ONLY):
            text = f"Auth-Request-Type is {kind}. Send 2, AUTHORIZE_ONLY."
            yield wrong(request, "aar-auth-request-type", "Auth-Request-Type", text)
        if interface == "S6b":
            pgw = request.group("MIP6-Agent-Info")
            due += ["MIP6-Feature-Vector", "Service-Selection"]
            due += ["Visited-Network-Identifier"] * bool(pgw and not pgw.get("MIP-Home-Agent-Host"))
        if absent := [name for name in due if request.get(name) is None]:
            yield missing(self._dictionary, "aar-avp-missing", absent[0], f"Add {', '.join(absent)} to the AAR.")
        if known and known.owes_location:
            known.owes_location = False
            if absent := [name for name in ("Access-Network-Info", "Local-Time-Zone") if request.get(name) is None]:
                text = f"Add {', '.join(absent)} to the AAR that follows a RAR."
                yield missing(self._dictionary, "aar-avp-missing", absent[0], text)._replace(
                    clause="TS 29.273 5.1.2.3.4"
                )
        yield from _permanent_identity(request, known)

    def _in_str(self, interface: str, request: Message, known: Authorization | None, now: float) -> Iterator[Departure]:
        cause = request.get("Termination-Cause")
        # The STR that follows an ASR has a table of its own, without User-Name.
        if request.get("User-Name") is None and cause != epc.TerminationCause.ADMINISTRATIVE:
            text = "Add User-Name, with the permanent identity."
            yield missing(self._dictionary, "str-user-name-missing", "User-Name", text)
        if cause == epc.TerminationCause.SESSION_TIMEOUT and known and not known.may_have_timed_out(now):
            text = "Termination-Cause is 8, SESSION_TIMEOUT, but that is far off. For a handover send 7, USER_MOVED."
            yield wrong(request, "str-termination-cause", "Termination-Cause", text)
        if known or interface == "S6b":  # else the gateway may never have learnt the permanent identity
            yield from _permanent_identity(request, known)


def _is_whole_nai(user_name: str, payload: bytes | None) -> bool:
    """Whether User-Name has its realm, and the digit that the UE has put before its IMSI."""
    identity = identity_in(payload) if payload else None
    imsi = parse_nai(identity.decode(errors="replace")).imsi if identity else None
    return "@" in user_name and user_name.partition("@")[0] != imsi


def _network_identifier(request: Message, apn: str) -> Iterator[Departure]:
    if apn_name(apn) != apn.lower():
        text = f"Service-Selection is {quoted(apn)}. Leave the operator identifier out."
        yield wrong(request, "der-apn", "Service-Selection", text)


def _permanent_identity(request: Message, known: Authorization | None) -> Iterator[Departure]:
    user_name = request.get("User-Name")
    if user_name is None or parse_nai(user_name).imei or (known and not known.authenticated):
        return
    user, _, realm = user_name.partition("@")
    user = user.rpartition("!")[2]
    if not (realm and (user == known.caller.imsi if known else is_imsi(user))):
        text = f"User-Name is {quoted(user_name)}. Send the permanent identity: IMSI@realm, with no digit before it."
        yield wrong(request, "user-name-not-permanent", "User-Name", text)

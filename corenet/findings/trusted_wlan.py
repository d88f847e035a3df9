"""The checks that apply only to a TWAN, on S2a and STa."""

from collections.abc import Iterator

from corenet.findings.catalogue import Departure
from corenet.findings.gtp import incorrect
from corenet.findings.session_state import Authorization
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import Message
from corenet.protocols.diameter.trusted_wlan import Connectivity, DerFlags
from corenet.protocols.gtp.interfaces import twan_mode
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import RatType
from corenet.protocols.identity import apn_name


def in_create_session(ies: IeValues, authorization: Authorization | None, is_emergency: bool) -> Iterator[Departure]:
    mode = twan_mode(ies.get("TWAN Mode"))
    if ies["RAT Type"] != RatType.WLAN:
        yield incorrect("twan-rat-type", "RAT Type", f"RAT Type is {ies['RAT Type']}. On S2a send 3, WLAN.")
    if authorization and authorization.mode not in (None, mode):
        mend = "Leave it out" if authorization.mode == "tscm" else f"Indicate {str(authorization.mode).upper()}"
        text = f"The mode indication means {mode.upper()}, which was not negotiated. {mend}."
        yield incorrect("twan-mode-differs", "TWAN Mode", text)
        return
    wrong, right = ("PCO", "APCO") if mode == "tscm" else ("APCO", "PCO")
    if wrong in ies:
        yield incorrect("twan-options-container", wrong, f"{mode.upper()} has no place for {wrong}. Use {right}.")
    if is_emergency and mode == "tscm":
        text = "TSCM has no emergency service. Offer SCM or MCM, and announce emergency support in DER-Flags."
        yield incorrect("twan-emergency-in-tscm", "APN", text)


def in_s2a_report(request: Message, authorization: Authorization) -> Iterator[Departure]:
    """The departures in the DER that reports on S2a, after the DEA that asked for the connection."""
    parameters = request.group("TWAN-Connectivity-Parameters")
    reported, severity = Connectivity.read(parameters), None
    addresses = {connection.ipv4 for connection in authorization.connections}
    due = {"Service-Selection": reported.apn, "PDN-Type": reported.pdn_type, "TWAG-UP-Address": reported.twag_mac}
    if (
        not request.has_flag("DER-Flags", DerFlags.S2A_CONNECTIVITY)
        or "TWAN-Connectivity-Parameters" not in request.values
    ):
        text = "Set bit 1 of DER-Flags, and give the addresses or the failure cause in TWAN-Connectivity-Parameters."
    elif not reported.addresses:
        if reported.failure is not None:
            return
        text = "With no address, this reports a failure. Give the addresses, or TWAN-S2a-Failure-Cause."
        severity = None if addresses else "warning"  # the cause is a "should"
    elif not addresses:
        text = "Success is reported, but no S2a connection was made. Create the session first."
    elif wrong := next((a for a in reported.addresses if ":" not in a and a not in addresses), None):
        text = f"The address {wrong} is not the one that the PGW gave. Report that of the PAA."
    elif absent := [name for name, value in due.items() if not value]:
        text = f"Add {', '.join(absent)} to TWAN-Connectivity-Parameters."
    elif reported.apn and apn_name(reported.apn) == reported.apn.lower():
        text = "The APN in TWAN-Connectivity-Parameters has no operator identifier. Add it."
        yield Departure("twan-s2a-result", text, results.UNABLE_TO_COMPLY, clause="TS 29.273 5.2.3.26")
        return
    else:
        return
    yield Departure("twan-s2a-result", text, results.UNABLE_TO_COMPLY, severity=severity)

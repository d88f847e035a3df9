"""Checks a GTPv2-C request about a PDN connection against what the gateway was told or has said before."""

from collections.abc import Iterator

from corenet.findings import trusted_wlan
from corenet.findings.catalogue import Departure
from corenet.findings.gtp import has_come, incorrect, missing
from corenet.findings.session_state import Authorization, Connection, SessionState
from corenet.profile import Profile
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.gtp import optional_ies
from corenet.protocols.gtp.interfaces import ACCESSES_BY_NAME, Access, is_same_sender
from corenet.protocols.gtp.message import IeValues, Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, Paa, pack_address, whole_kilobits
from corenet.protocols.identity import WILDCARD_APN, apn_name, claim_key, device_key, equipment_key
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.text import quoted

_DENIED = Cause(Causes.SERVICE_DENIED)
_VERIFIED = 0  # a Selection Mode (TS 29.274 8.58)
_ZERO = {"IPv4": "0.0.0.0", "IPv6": "::"}
_AT_DELETION = {
    "S2b": ("UE Local IP Address",),
    "S2a": ("TWAN Identifier", "TWAN Identifier Timestamp", "UE Time Zone"),
}


def requested_connection(ies: IeValues, access: Access, state: SessionState, profile: Profile) -> Connection:
    apn, flags = apn_name(ies["APN"]), ies.get("Indication", ())
    emergency, imsi, interfaces = apn == profile.emergency.apn, ies.get("IMSI", ""), (access.aaa_interface, "RADIUS")
    claims_proof = bool(imsi) and "UIMSI" not in flags
    users = [imsi] * claims_proof + [device_key(ies.get("MEI")), claim_key(imsi)]

    def fit(candidate: Authorization) -> tuple[bool, ...]:
        has_apn = any(known.name == apn for known in candidate.apns or ())
        return candidate.emergency == emergency, has_apn, not candidate.connections

    candidates = [found for user in users for found in state.authorizations_of(user) if found.interface in interfaces]
    if claims_proof and len(candidates) > 1:
        candidates = _by_device(candidates, ies.get("MEI"))
    authorization = candidates[0] if len(candidates) == 1 else max(candidates, key=fit, default=None)
    user = authorization.users[0] if authorization and not authorization.authenticated else users[0]
    ebi, sender = ies["Bearer Context"]["EBI"], ies["Sender F-TEID"]
    user_plane = ies["Bearer Context"].get(access.user_role, sender)
    return Connection(
        access.name, user, claims_proof, ebi, apn, emergency, "HI" in flags, sender, user_plane, authorization
    )


def _by_device(candidates: list[Authorization], mei: str | None) -> list[Authorization]:
    """Narrows the authorizations that a request without UIMSI may belong to.

    It is the subscriber's, unless its MEI is that of an unauthenticated caller alone.
    """
    same = [one for one in candidates if mei and device_key(one.caller.imei) == device_key(mei)]
    proven = [one for one in candidates if one.authenticated]
    return same if same and not any(one.authenticated for one in same) else proven or candidates


def departures(new: Connection, ies: IeValues, state: SessionState, profile: Profile) -> Iterator[Departure]:
    authorization, access = new.authorization, ACCESSES_BY_NAME[new.interface]
    yield from _identity(new, ies, access)
    yield from _collisions(new, state)
    if access.trusted:
        yield from trusted_wlan.in_create_session(ies, authorization, new.emergency)
    if authorization is None and profile.pgw.authorize:
        text = "No open access session authorizes this user. Wait for the DEA that does before asking the PGW."
        yield Departure("session-not-authorized", text, clause=access.clauses.attach)
    elif new.emergency or (authorization and authorization.emergency):
        yield from _emergency(new, ies, access, profile)
    elif authorization and authorization.apns is not None:
        yield from _subscription(new, ies, access, authorization)
    if authorization:
        yield from _passed_on(ies, authorization)


def in_later_request(connection: Connection, request: Message) -> Iterator[Departure]:
    """The departures in a Delete Session Request or a Modify Bearer Command."""
    ies, sender, clause = request.ies, connection.sender, request.type.clause
    if ies.get("Sender F-TEID", sender) != sender:
        text = f"Sender F-TEID has changed. Send that of the Create Session Request, TEID {sender.teid:#x}."
        yield Departure("gtp-sender-fteid-changed", text, Cause(Causes.INVALID_PEER), clause=clause)
    due = _AT_DELETION[connection.interface] if request.type.name == "Delete Session Request" else ()
    if absent := [name for name in due if not has_come(name, ies)]:
        text = f"Add {', '.join(absent)}, to say where the UE was last."
        yield missing("gtp-ie-missing", absent[0], text, request.type.layout)._replace(clause=clause)


def is_deleted_by(connection: Connection, request: Message) -> bool:
    """Whether the PGW accepts this Delete Session Request."""
    sender, ebi = request.ies.get("Sender F-TEID", connection.sender), request.ies.get("Linked EBI", connection.ebi)
    return ebi == connection.ebi and is_same_sender(sender, connection.sender, connection.user_plane)


def _identity(new: Connection, ies: IeValues, access: Access) -> Iterator[Departure]:
    is_unproven = new.authorization is not None and not new.authorization.authenticated
    if (is_unproven or (new.emergency and not new.claims_proof)) and not has_come("MEI", ies):
        yield missing("unauthenticated-without-mei", "MEI", "Add MEI, which identifies an unauthenticated caller.")
    admitted = new.authorization.caller.imei if new.authorization and is_unproven else None
    if admitted and equipment_key(ies.get("MEI", admitted)) != equipment_key(admitted):
        text = f"MEI is {ies['MEI']}. Send the IMEI that was admitted, {admitted}."
        yield Departure("unauthenticated-mei-differs", text, clause=access.clauses.emergency)
    if new.authorization and is_unproven and new.authorization.caller.imsi and "IMSI" not in ies:
        yield missing("gtp-ie-missing", "IMSI", "Add the IMSI that the caller gave, and set UIMSI in Indication.")
    if is_unproven and new.claims_proof:
        yield Departure("unauthenticated-without-uimsi", "The IMSI was not authenticated. Set UIMSI in Indication.")


def _collisions(new: Connection, state: SessionState) -> Iterator[Departure]:
    for old in state.connections_of(new.user):
        theirs, ours = old.authorization, new.authorization
        if new.handover or (theirs and ours and theirs.gateway is not ours.gateway and old.ebi == new.ebi):
            continue  # the UE has moved, or the gateway has restarted
        is_same_bearer = (old.interface, old.ebi) == (new.interface, new.ebi)
        is_other_tunnel = theirs is not None and theirs.is_open and theirs is not ours
        if old.emergency and new.emergency and (not is_same_bearer or is_other_tunnel):
            text = "This caller has an emergency connection already. Refuse the UE a second one."
            yield Departure("emergency-second-connection", text, Cause(Causes.MULTIPLE_PDN_CONNECTIONS_NOT_ALLOWED))
        elif is_same_bearer and old.apn != new.apn:
            text = f"EBI {new.ebi} is in use for APN {quoted(old.apn)}. Give each of a user's connections its own."
            yield incorrect("gtp-ebi-in-use", "Bearer Context", text)


def _emergency(new: Connection, ies: IeValues, access: Access, profile: Profile) -> Iterator[Departure]:
    emergency, authorization = profile.emergency, new.authorization
    if authorization and not authorization.emergency and authorization.mode != "mcm":
        mend = "Use it only after a DEA with Emergency-Services" if access.trusted else "Indicate it in the DER"
        text = f"The emergency APN is asked for, but the AAA server was told of no emergency. {mend}."
        yield Departure(
            "emergency-without-indication",
            text,
            _DENIED,
            clause=access.clauses.authorization if access.trusted else None,
        )
    qos, ambr = ies["Bearer Context"]["Bearer QoS"], ies.get("AMBR")
    wrong_qos, wrong_ambr = _differs(qos, emergency.qos.value), ambr not in (None, whole_kilobits(emergency.ambr.value))
    if new.emergency and not (wrong_qos or wrong_ambr):
        return
    ordinary = [apn for name, apn in profile.apns.items() if name != emergency.apn]
    is_subscribed = (
        (wrong_qos and any(not _differs(qos, apn.qos.value) for apn in ordinary))
        or (wrong_ambr and any(ambr == whole_kilobits(apn.ambr.value) for apn in ordinary))
        if new.emergency
        else new.apn in profile.apns
    )
    asked = f"APN {quoted(new.apn)}, {_qos_text(qos)} and {_ambr_text(ambr)}"
    due = f"APN {emergency.apn}, {_qos_text(emergency.qos.value)} and {_ambr_text(emergency.ambr.value)}"
    text = f"The request has {asked}. Use the Emergency Configuration Data: {due}."
    if not is_subscribed:
        yield Departure("emergency-data-differs", text, _DENIED)
    elif new.emergency:  # the gateway's own data may have those values by chance
        yield Departure("emergency-uses-subscription", text, _DENIED, None, access.clauses.emergency, "warning")
    else:
        yield Departure("emergency-uses-subscription", text, _DENIED, clause=access.clauses.authorization)


def _subscription(new: Connection, ies: IeValues, access: Access, authorization: Authorization) -> Iterator[Departure]:
    by_name, clause = {apn.name: apn for apn in authorization.apns or ()}, access.clauses.attach
    given = by_name.get(new.apn) or by_name.get(WILDCARD_APN)
    if given is None:
        text = f"APN {quoted(new.apn)} is not the authorized one. Ask for {' or '.join(by_name) or 'no APN'}."
        yield Departure("apn-not-authorized", text, Cause(Causes.APN_ACCESS_DENIED), clause=clause)
        return
    qos, ambr = ies["Bearer Context"]["Bearer QoS"], ies.get("AMBR")
    if given.qos and _differs(qos, given.qos):
        text = f"The request has {_qos_text(qos)}. Send {_qos_text(given.qos)}, from the DEA's APN-Configuration."
        yield Departure("qos-not-authorized", text, _DENIED, clause=clause)
    if given.ambr and ambr not in (None, whole_kilobits(given.ambr)):
        text = f"The request has {_ambr_text(ambr)}. Send {_ambr_text(given.ambr)}, from the DEA's APN-Configuration."
        yield Departure("ambr-not-authorized", text, _DENIED, clause=clause)
    yield from _selection_mode(ies, access, given)
    if "PAA" in ies:
        yield from _addresses(ies["PAA"], given, new.handover)


def _selection_mode(ies: IeValues, access: Access, given: ApnConfiguration) -> Iterator[Departure]:
    """Checks the Selection Mode against the APN that was authorized.

    On S2a the table asks for one value, and its NOTE 17 for another under the wildcard; both pass there.
    """
    mode, is_wildcard = ies.get("Selection Mode"), given.name == WILDCARD_APN
    if mode == _VERIFIED and is_wildcard and not access.trusted:
        text = "Selection Mode says that the subscription is verified, but the wildcard authorized the APN. Send 1."
        yield incorrect("gtp-selection-mode", "Selection Mode", text)
    elif mode not in (None, _VERIFIED) and not is_wildcard:
        text = f"Selection Mode is {mode}, but the APN is subscribed. Send 0, subscription verified."
        yield incorrect("gtp-selection-mode", "Selection Mode", text)


def _addresses(paa: Paa, given: ApnConfiguration, is_handover: bool) -> Iterator[Departure]:
    families = ("IPv4", paa.ipv4, given.ipv4), ("IPv6", paa.ipv6, given.ipv6)
    for family, asked, is_authorized in families:
        static = [address for address in given.static_addresses if (":" in address) == (family == "IPv6")]
        if asked and not is_authorized:
            text = (
                f"The PAA asks for {family}, which the PDN-Type of the DEA's APN-Configuration rules out. Leave it out."
            )
            yield Departure("pdn-type-not-authorized", text, Cause(Causes.PREFERRED_PDN_TYPE_NOT_SUPPORTED))
        elif asked and not is_handover and _prefix_of(asked) not in map(_prefix_of, static or [_ZERO[family]]):
            mend = (
                f"Send the static address of the DEA, {static[0]}" if static else "Send zero: the DEA has no static one"
            )
            yield incorrect("gtp-paa-address", "PAA", f"The PAA has the address {asked}. {mend}.")


def _prefix_of(address: str) -> bytes:
    """The /64 prefix of an IPv6 address, or the whole of an IPv4 address."""
    return pack_address(address)[:8]


def _passed_on(ies: IeValues, authorization: Authorization) -> Iterator[Departure]:
    if authorization.has_msisdn and not has_come("MSISDN", ies):
        yield missing("gtp-ie-missing", "MSISDN", "Add MSISDN, which the DEA gave in Subscription-Id.")
    if authorization.has_imei and authorization.authenticated and not has_come("MEI", ies):
        yield missing("gtp-ie-missing", "MEI", "Add MEI, since the gateway knows the IMEI.")
    named, server = optional_ies.sound(ies, "AAA Server Identifier"), authorization.server
    if named and server and named.name.lower() != server.lower():
        text = f"AAA Server Identifier is {quoted(named.name)}. Send the Origin-Host of the DEA, {server}."
        yield incorrect("gtp-aaa-server-differs", "AAA Server Identifier", text)
    gateway = authorization.gateway
    if "Recovery" in ies:
        if ies["Recovery"] == gateway.recovery_before_restart == 0:
            text = "Origin-State-Id shows a restart, but Recovery is still 0. Raise it at each start."
            yield Departure("gtp-restart-not-shown", text)
        gateway.recovery, gateway.recovery_before_restart = ies["Recovery"], None


def _differs(asked: Qos, due: Qos) -> bool:
    return (asked.qci, asked.arp) != (due.qci, due.arp)


def _qos_text(qos: Qos) -> str:
    return f"QCI {qos.qci} with ARP {qos.arp}"


def _ambr_text(ambr: Ambr | None) -> str:
    return "APN-AMBR {}/{} kbit/s".format(*(rate // 1000 for rate in whole_kilobits(ambr))) if ambr else "no APN-AMBR"

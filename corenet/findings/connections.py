"""A Create Session Request, held against what the gateway was told before."""

from collections.abc import Iterator

from corenet.findings import trusted
from corenet.findings.catalogue import Departure
from corenet.findings.gtp import incorrect, missing
from corenet.findings.ledger import Authorization, Connection, Ledger
from corenet.identity import WILDCARD_APN, apn_name, claim_key, device_key, equipment_key
from corenet.profile import Profile
from corenet.protocols.gtp.accesses import ACCESSES_BY_NAME, Access
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, whole_kilobits
from corenet.qos import Ambr, Qos
from corenet.text import quoted

_DENIED = Cause(Causes.SERVICE_DENIED)


def requested_connection(ies: IeValues, access: Access, ledger: Ledger, profile: Profile) -> Connection:
    apn, flags = apn_name(ies["APN"]), ies.get("Indication", ())
    emergency, imsi, interfaces = apn == profile.emergency.apn, ies.get("IMSI", ""), (access.aaa_interface, "RADIUS")
    claims_proof = bool(imsi) and "UIMSI" not in flags
    users = [imsi] * claims_proof + [device_key(ies.get("MEI")), claim_key(imsi)]

    def fit(candidate: Authorization) -> tuple[bool, ...]:
        has_apn = any(known.name == apn for known in candidate.apns or ())
        return candidate.emergency == emergency, has_apn, not candidate.connections

    candidates = [found for user in users for found in ledger.authorizations_of(user) if found.interface in interfaces]
    authorization = candidates[0] if len(candidates) == 1 else max(candidates, key=fit, default=None)
    ebi, sender = ies["Bearer Context"]["EBI"], ies["Sender F-TEID"]
    return Connection(access.name, users[0], claims_proof, ebi, apn, emergency, "HI" in flags, sender, authorization)


def departures(new: Connection, ies: IeValues, ledger: Ledger, profile: Profile) -> Iterator[Departure]:
    authorization = new.authorization
    yield from _identity(new, ies)
    yield from _collisions(new, ledger)
    if ACCESSES_BY_NAME[new.interface].trusted:
        yield from trusted.in_create_session(ies, authorization, new.emergency)
    if authorization is None and profile.pgw.authorize:
        text = "No open access session authorizes this user. Wait for the DEA with 2001 before asking the PGW."
        yield Departure("session-not-authorized", text)
    elif new.emergency or (authorization and authorization.emergency):
        yield from _emergency(new, ies, profile)
    elif authorization and authorization.apns is not None:
        yield from _subscription(new, ies, authorization)
    if authorization:
        yield from _passed_on(ies, authorization)


def _identity(new: Connection, ies: IeValues) -> Iterator[Departure]:
    is_unproven = new.authorization is not None and not new.authorization.authenticated
    if (is_unproven or (new.emergency and not new.claims_proof)) and "MEI" not in ies:
        yield missing("unauthenticated-without-mei", "MEI", "Add MEI, which identifies an unauthenticated caller.")
    admitted = new.authorization.caller.imei if new.authorization and is_unproven else None
    if admitted and equipment_key(ies.get("MEI", admitted)) != equipment_key(admitted):
        yield Departure(
            "unauthenticated-mei-differs", f"MEI is {ies['MEI']}. Send the IMEI that was admitted, {admitted}."
        )
    if is_unproven and new.claims_proof:
        yield Departure("unauthenticated-without-uimsi", "The IMSI was not authenticated. Set UIMSI in Indication.")


def _collisions(new: Connection, ledger: Ledger) -> Iterator[Departure]:
    for old in ledger.connections_of(new.user):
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


def _emergency(new: Connection, ies: IeValues, profile: Profile) -> Iterator[Departure]:
    emergency, authorization = profile.emergency, new.authorization
    if authorization and not authorization.emergency and authorization.mode != "mcm":
        text = "The emergency APN is asked for, but the AAA server was told of no emergency. Indicate it in the DER."
        yield Departure("emergency-without-indication", text, _DENIED)
    qos, ambr = ies["Bearer Context"]["Bearer QoS"], ies.get("AMBR")
    wrong_qos, wrong_ambr = _differs(qos, emergency.qos.value), ambr not in (None, whole_kilobits(emergency.ambr.value))
    if new.emergency and not (wrong_qos or wrong_ambr):
        return
    ordinary = [apn for name, apn in profile.apns.items() if name != emergency.apn]
    is_subscribed = (
        not new.emergency
        or (wrong_qos and any(not _differs(qos, apn.qos.value) for apn in ordinary))
        or (wrong_ambr and any(ambr == whole_kilobits(apn.ambr.value) for apn in ordinary))
    )
    asked = f"APN {quoted(new.apn)}, {_qos_text(qos)} and {_ambr_text(ambr)}"
    due = f"APN {emergency.apn}, {_qos_text(emergency.qos.value)} and {_ambr_text(emergency.ambr.value)}"
    text = f"The request has {asked}. Use the Emergency Configuration Data: {due}."
    yield Departure("emergency-uses-subscription" if is_subscribed else "emergency-data-differs", text, _DENIED)


def _subscription(new: Connection, ies: IeValues, authorization: Authorization) -> Iterator[Departure]:
    by_name = {apn.name: apn for apn in authorization.apns or ()}
    given = by_name.get(new.apn) or by_name.get(WILDCARD_APN)
    if given is None:
        text = f"APN {quoted(new.apn)} is not the authorized one. Ask for {' or '.join(by_name) or 'no APN'}."
        yield Departure("apn-not-authorized", text, Cause(Causes.APN_ACCESS_DENIED))
        return
    qos, ambr = ies["Bearer Context"]["Bearer QoS"], ies.get("AMBR")
    if given.qos and _differs(qos, given.qos):
        text = f"The request has {_qos_text(qos)}. Send {_qos_text(given.qos)}, from the DEA's APN-Configuration."
        yield Departure("qos-not-authorized", text, _DENIED)
    if given.ambr and ambr not in (None, whole_kilobits(given.ambr)):
        text = f"The request has {_ambr_text(ambr)}. Send {_ambr_text(given.ambr)}, from the DEA's APN-Configuration."
        yield Departure("ambr-not-authorized", text, _DENIED)


def _passed_on(ies: IeValues, authorization: Authorization) -> Iterator[Departure]:
    if authorization.has_msisdn and "MSISDN" not in ies:
        yield missing("gtp-ie-missing", "MSISDN", "Add MSISDN, which the DEA gave in Subscription-Id.")
    if authorization.has_imei and authorization.authenticated and "MEI" not in ies:
        yield missing("gtp-ie-missing", "MEI", "Add MEI, since the gateway knows the IMEI.")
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

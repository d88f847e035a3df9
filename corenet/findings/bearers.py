"""Checks a gateway's response to a bearer procedure against the PGW's request (TS 29.274 7.2.4, 7.2.10.2, 7.2.16)."""

from collections.abc import Iterator

from corenet.findings.catalogue import Departure
from corenet.protocols.gtp.interfaces import Access
from corenet.protocols.gtp.message import IeValues, Message

_DIFFERS = "gtp-bearer-response-differs"


def departures(request: Message, response: Message, access: Access) -> Iterator[Departure]:
    """The departures in a response that accepts. A rejection need hold nothing but its Cause (6.1.1)."""
    cause, clause = response.ies.get("Cause"), response.type.clause
    if cause is None or not cause.is_success or "Bearer" not in request.type.name:
        return
    for departure in (*_location(response, access), *_bearer(request, response.ies, access)):
        yield departure._replace(clause=departure.clause or clause)


def _location(response: Message, access: Access) -> Iterator[Departure]:
    due = ["TWAN Identifier", "UE Time Zone"] if access.trusted else ["UE Local IP Address"]
    if access.trusted and response.type.name == "Delete Bearer Response":
        due.append("TWAN Identifier Timestamp")
    if absent := [name for name in due if name not in response.ies]:
        text = f"Add {' and '.join(absent)}, so that the PGW knows where the UE is."
        yield Departure("gtp-bearer-response-without-location", text)


def _bearer(request: Message, ies: IeValues, access: Access) -> Iterator[Departure]:
    asked, members = request.ies, ies.get("Bearer Context", {})
    if request.type.name == "Delete Bearer Request" and "Linked EBI" in asked:
        if "Linked EBI" not in ies:
            text = "The whole connection was released. Answer with Linked EBI, and with no Bearer Context."
            yield Departure("gtp-ie-missing", text)
        elif ies["Linked EBI"] != asked["Linked EBI"]:
            yield Departure(_DIFFERS, f"Linked EBI is {ies['Linked EBI']}. Send the request's, {asked['Linked EBI']}.")
    elif not members:
        yield Departure("gtp-ie-missing", "Add a Bearer Context, with the EBI and its Cause.")
    elif request.type.name == "Create Bearer Request":
        yield from _created(asked, members, access)
    elif members.get("EBI") not in (None, ebi := asked.get("Bearer Context", asked).get("EBI")):
        yield Departure(_DIFFERS, f"The Bearer Context has EBI {members['EBI']}. Send the request's, {ebi}.")


def _created(asked: IeValues, members: IeValues, access: Access) -> Iterator[Departure]:
    own, echoed = members.get(access.user_role), members.get(access.pgw_user_role)
    sent = asked.get("Bearer Context", {}).get(access.pgw_user_role)
    if echoed and sent and echoed.teid != sent.teid:
        text = f"{access.pgw_user_role} has TEID {echoed.teid:#x}. Repeat the request's, {sent.teid:#x}."
        yield Departure(_DIFFERS, text)
    if "Cause" in members and not members["Cause"].is_success:
        return
    if absent := [role for role in (access.user_role, access.pgw_user_role) if role not in members]:
        yield Departure("gtp-ie-missing", f"Add {' and '.join(absent)} to the Bearer Context.")
    if own and own.interface_type != access.user_type:
        text = f"{access.user_role} has interface type {own.interface_type}. Use {access.user_type}."
        yield Departure("gtp-wrong-fteid-type", text, clause="TS 29.274 8.22")
    # The text says only that the gateway selects a free one.
    clause = access.clauses.dedicated_bearer
    if members.get("EBI") == 0:
        text = "EBI is 0, as in the request. Give the new bearer a free one."
        yield Departure("gtp-senseless-value", text, clause=clause, severity="warning")
    elif "EBI" in members and members["EBI"] == asked.get("Linked EBI"):
        text = f"EBI {members['EBI']} is the default bearer's. Give the new bearer a free one."
        yield Departure("gtp-ebi-in-use", text, clause=clause, severity="warning")

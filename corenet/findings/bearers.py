"""A gateway's response to a bearer procedure, held against the PGW's request."""

from collections.abc import Iterator

from corenet.findings.catalogue import Departure
from corenet.protocols.gtp.accesses import Access
from corenet.protocols.gtp.message import Message


def departures(request: Message, response: Message, access: Access) -> Iterator[Departure]:
    cause, members, clause = response.ies.get("Cause"), response.ies.get("Bearer Context", {}), response.type.clause
    if cause is None or not cause.is_success:
        return
    if request.type.name == "Delete Bearer Request" and "Linked EBI" in request.ies:
        if "Linked EBI" not in response.ies:
            text = "The whole connection was released. Answer with Linked EBI, and with no Bearer Context."
            yield Departure("gtp-ie-missing", text, clause=clause)
    elif not members:
        yield Departure("gtp-ie-missing", "Add a Bearer Context, with the EBI and its Cause.", clause=clause)
    elif request.type.name == "Create Bearer Request":
        if absent := [role for role in (access.user_role, access.pgw_user_role) if role not in members]:
            yield Departure("gtp-ie-missing", f"Add {' and '.join(absent)} to the Bearer Context.", clause=clause)
        if members.get("EBI") == request.ies["Linked EBI"]:
            text = f"EBI {members['EBI']} is the default bearer's. Give the new bearer a free one."
            yield Departure("gtp-ebi-in-use", text, clause=clause)

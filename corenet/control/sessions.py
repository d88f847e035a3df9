"""Routes that show the core's status, its peers and its sessions."""

from bisect import bisect_right
from itertools import islice
from typing import Any

from pydantic import Field

from corenet.control.routing import Call, Route, page
from corenet.nodes.session_directory import Session
from corenet.profile import fields
from corenet.profile.fields import Request
from corenet.protocols.identity import equipment_key
from corenet.runtime.threads import in_slices


class SessionQuery(Request):
    imsi: fields.Imsi | None = None
    imei: fields.Imei | None = None
    interface: str | None = None
    after: int = Field(default=0, ge=0, description="The `next` of the previous page")
    limit: int = Field(default=1000, ge=1, le=10_000)

    def matches(self, session: Session) -> bool:
        return (
            self.imsi in (None, session.imsi)
            and (
                self.imei is None
                or equipment_key(self.imei) == equipment_key(session.imei or session.caller.imei or "")
            )
            and (self.interface is None or self.interface.lower() == session.interface.lower())
        )


async def get_status(call: Call) -> Any:
    """The version, the active profile, where each endpoint listens, and the state of the links and the store."""
    return call.network.status()


async def list_sessions(call: Call) -> Any:
    """Access sessions and PDN connections, oldest first."""
    query, directory, found = call.query(SessionQuery), call.network.sessions, list[tuple[int, Any]]()
    sessions = directory.all()
    del sessions[: bisect_right(sessions, query.after, key=lambda session: session.number)]
    async for some in in_slices(sessions):
        present = filter(None, (directory.get(session.number) for session in some))
        wanted = islice(filter(query.matches, present), query.limit + 1 - len(found))
        found += [(session.number, session.to_json()) for session in wanted]
        if len(found) > query.limit:
            break
    return page(found, query.limit, lambda one: one[1], lambda one: one[0])


async def list_peers(call: Call) -> Any:
    """The open Diameter connections from outside, and the addresses that have sent GTP or RADIUS."""
    return {"items": call.network.peers(), "next": None}


ROUTES = [
    Route("GET", "/v1/status", get_status, "Status"),
    Route("GET", "/v1/peers", list_peers, "PeerList"),
    Route("GET", "/v1/sessions", list_sessions, "SessionList", SessionQuery),
]

"""Routes that show the state of the core."""

from typing import Any

from pydantic import Field

from corenet.control.routing import Call, Route, page
from corenet.identity import equipment_key
from corenet.nodes.directory import Session
from corenet.profile import fields
from corenet.profile.fields import Request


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
    query = call.query(SessionQuery)
    sessions = filter(query.matches, call.network.sessions.after(query.after))
    return page(sessions, query.limit, lambda session: session.to_json(), lambda session: session.number)


async def list_peers(call: Call) -> Any:
    """The open Diameter connections from outside, and the addresses that have sent GTP or RADIUS."""
    return {"items": call.network.peers(), "next": None}


ROUTES = [
    Route("GET", "/v1/status", get_status, "Status"),
    Route("GET", "/v1/peers", list_peers, "PeerList"),
    Route("GET", "/v1/sessions", list_sessions, "SessionList", SessionQuery),
]

"""Routes that read the journal."""

from typing import Any, Literal

from pydantic import Field

from corenet.control.routing import Call, Route, page
from corenet.journal import Matcher
from corenet.profile import fields
from corenet.profile.fields import Section


class JournalQuery(Section):
    kind: Literal["message", "decision", "finding"] | None = None
    interface: str | None = None
    message: str | None = None
    imsi: fields.Imsi | None = None
    imei: fields.Imei | None = None
    after: int = Field(default=0, ge=0, description="Only entries with a higher `seq`")
    limit: int = Field(default=1000, ge=1, le=1000)

    @property
    def matcher(self) -> Matcher:
        return Matcher(self.kind, self.interface, self.message, self.imsi, self.imei)


async def read_journal(call: Call) -> Any:
    """Messages, decisions and findings, oldest first."""
    query, journal = call.query(JournalQuery), call.network.journal
    entries = filter(query.matcher.matches, journal.after(query.after))
    listed = page(entries, query.limit, lambda entry: entry.to_json(), lambda entry: entry.seq)
    return listed | {"last_seq": journal.last_seq, "dropped": journal.dropped}


ROUTES = [Route("GET", "/v1/journal", read_journal)]

"""The route that lists findings."""

from typing import Any, Literal

from pydantic import Field

from corenet.control.routing import Call, Route, page
from corenet.findings.catalogue import RULES
from corenet.journal import FindingEntry, Matcher
from corenet.profile.fields import Imei, Imsi, Request
from corenet.runtime.text import quoted, suggestion


class FindingQuery(Request):
    imsi: Imsi | None = None
    imei: Imei | None = None
    interface: str | None = Field(default=None, max_length=100)
    rule: str | None = None
    severity: Literal["error", "warning"] | None = None
    after: int = Field(default=0, ge=0, description="Only findings with a higher `id`")
    limit: int = Field(default=1000, ge=1, le=1000)


async def list_findings(call: Call) -> Any:
    """What peers did wrong, oldest first."""
    query, inspector = call.query(FindingQuery), call.network.inspector
    matcher = Matcher(imsi=query.imsi, imei=query.imei, interface=query.interface)

    def is_wanted(finding: FindingEntry) -> bool:
        is_of_kind = query.rule in (None, finding.rule) and query.severity in (None, finding.severity)
        return finding.seq > query.after and is_of_kind and matcher.matches(finding)

    listed = page(filter(is_wanted, inspector.findings), query.limit, FindingEntry.to_item, lambda found: found.seq)
    warnings = [str(unknown) for unknown in call.network.vocabulary.unknown_names(matcher)]
    if query.rule is not None and query.rule not in RULES:
        warnings.append(f"there is no rule {quoted(query.rule)}; {suggestion(query.rule, RULES)}")
    return listed | {"dropped": inspector.dropped, "pending": inspector.pending, "warnings": warnings}


ROUTES = [Route("GET", "/v1/findings", list_findings, "FindingList", FindingQuery)]

"""Routes that reset the core, or parts of it."""

from collections.abc import Collection

from pydantic import Field

from corenet.control.network import PARTS
from corenet.control.problems import HttpProblem
from corenet.control.routing import Call, Route
from corenet.profile.fields import Request
from corenet.runtime.text import quoted, suggestion


class PartsPath(Request):
    parts: str = Field(description=f"Some of {', '.join(PARTS)}, with commas between them")


async def reset(call: Call) -> None:
    """Back to the starting profile, with no sessions, journal, faults or provisioning. Peers and SQNs stay."""
    await _reset(call, PARTS)


async def reset_parts(call: Call) -> None:
    """Resets only the parts that are named, such as `journal,findings`."""
    parts = [part.strip().lower() for part in call.path(PartsPath).parts.split(",")]
    for part in parts:
        if part not in PARTS:
            raise HttpProblem.in_field(400, "parts", f"there is no part {quoted(part, 24)}; {suggestion(part, PARTS)}")
    await _reset(call, parts)


async def _reset(call: Call, parts: Collection[str]) -> None:
    # Whoever names a part there means to spare the others. Anything else there is ignored, and always was.
    extras = f"{call.request.query_string} {(await call.body()).decode(errors='replace')}".lower()
    if any(word in extras for word in ("part", *PARTS)):
        mend = "to choose parts, name them in the path, like /v1/reset/journal,findings"
        raise HttpProblem(400, f"a reset reads neither a query nor a body; {mend}")
    async with call.changing:
        await call.network.reset(parts, call.shared.gateways.close)


ROUTES = [
    Route("POST", "/v1/reset", reset, None, status=204),
    Route("POST", "/v1/reset/{parts}", reset_parts, None, PartsPath, status=204),
]

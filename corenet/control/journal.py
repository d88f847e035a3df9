"""Routes that read the journal."""

import asyncio
import json
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Annotated, Any

from aiohttp import web
from pydantic import BeforeValidator, Field, WithJsonSchema

from corenet.control.journal_reader import JournalReader
from corenet.control.routing import Call, Route
from corenet.errors import ProfileError
from corenet.journal import Entry, EntryMatcher
from corenet.journal.capture import FILE_HEADER, Capture
from corenet.profile.document import read_document
from corenet.runtime.threads import in_slices

_KEEP_ALIVE = 15  # seconds
_PACKETS_AT_ONCE = 100


def _map_in_text(text: str) -> Any:
    try:
        return read_document(text.encode(errors="replace"), "").data
    except ProfileError:
        raise ValueError('must be a JSON object, like {"Result-Code": 2001}') from None


class Filter(EntryMatcher):
    fields: Annotated[dict[str, Any] | None, BeforeValidator(_map_in_text), WithJsonSchema({"type": "string"})] = Field(
        default=None, description="A JSON object of values that a message must have", examples=['{"Cause": 16}']
    )
    after: int = Field(default=0, ge=0, description="Only entries with a higher `seq`")
    wait: float = Field(default=0, ge=0, le=600, description="Seconds to wait for a match if there is none yet")


class JournalQuery(Filter):
    limit: int = Field(default=1000, ge=1, le=1000)


class StreamQuery(Filter):
    wait: float = Field(default=0, ge=0, le=600, description="Ends the stream after so many seconds; 0 for never")


async def _first_matches(call: Call, query: Filter, most: int | None, keep: Any = lambda entry: entry) -> list[Any]:
    reader, clock, found = JournalReader(call, query, query.after), call.network.environment.clock, []
    deadline = clock.now() + query.wait
    with reader.listening() if query.wait else nullcontext():
        while True:
            async for entry in reader.matches():
                found.append(keep(entry))
                if len(found) == most:
                    break
            if found or not await reader.wait_for_more(deadline - clock.now()):
                return found


async def read_journal(call: Call) -> Any:
    """Messages, decisions, findings and faults, oldest first."""
    query, journal = call.query(JournalQuery), call.network.journal
    items = await _first_matches(call, query, query.limit + 1, lambda entry: entry.to_json())
    return {
        "items": items[: query.limit],
        "next": items[query.limit - 1]["seq"] if items[query.limit :] else None,
        "last_seq": journal.last_seq,
        "dropped": journal.dropped,
        "warnings": [str(unknown) for unknown in call.network.vocabulary.unknown_names(query)],
    }


async def download_capture(call: Call) -> web.StreamResponse:
    """The matching messages as pcapng, with what was said about them as packet comments."""
    query, journal, capture = call.query(Filter), call.network.journal, Capture()
    entries: list[Entry] = await _first_matches(call, query, None)
    chosen = {entry.seq for entry in entries}
    if journal.dropped:
        capture.remark(f"the journal has dropped {journal.dropped} older entries")
    async for some in in_slices(journal.after(query.after)):
        entries += [e for e in some if e.seq not in chosen and getattr(e, "message_seq", 0) in chosen]
    async for some in in_slices(entries):
        for entry in some:
            capture.add(entry)
    headers = {"Content-Type": "application/x-pcapng", "Content-Disposition": 'attachment; filename="corenet.pcapng"'}
    response = web.StreamResponse(headers=headers)
    await response.prepare(call.request)
    await _write_in_slices(response, capture.take_blocks(is_last=True))
    return response


async def _write_in_slices(response: web.StreamResponse, blocks: Iterable[bytes]) -> None:
    waiting = [FILE_HEADER]
    for block in blocks:
        waiting.append(block)
        if len(waiting) == _PACKETS_AT_ONCE:
            await response.write(b"".join(waiting))
            await asyncio.sleep(0)
            waiting.clear()
    await response.write(b"".join(waiting))


async def stream_events(call: Call) -> web.StreamResponse:
    """The journal as server-sent events, from `after` or Last-Event-ID on, and then as it grows."""
    query, journal, clock = call.query(StreamQuery), call.network.journal, call.network.environment.clock
    resumed = call.request.headers.get("Last-Event-ID", "")
    after = int(resumed) if resumed.isascii() and resumed.isdigit() and len(resumed) < 19 else query.after
    reader = JournalReader(call, query, after if after <= journal.last_seq else 0)  # a higher one is from another run
    deadline, cleared_at = clock.now() + (query.wait or float("inf")), journal.cleared_at
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
    with reader.listening():
        await response.prepare(call.request)
        await response.write(b": corenet\n\n")
        while clock.now() < deadline:
            if cleared_at != journal.cleared_at:
                cleared_at = journal.cleared_at
                await response.write(b"event: reset\ndata: {}\n\n")
            if (missed := journal.first_seq - 1 - max(reader.position, cleared_at)) > 0:
                reader.position = journal.first_seq - 1
                await response.write(f'event: dropped\ndata: {{"count": {missed}}}\n\n'.encode())
                continue
            async for entry in reader.matches():
                await response.write(f"id: {entry.seq}\ndata: {json.dumps(entry.to_json())}\n\n".encode())
                if cleared_at != journal.cleared_at or journal.first_seq > max(reader.position, cleared_at) + 1:
                    break  # the client is told before it gets more
            else:
                if not await reader.wait_for_more(min(_KEEP_ALIVE, deadline - clock.now())):
                    await response.write(b":\n\n")
    return response


ROUTES = [
    Route("GET", "/v1/journal", read_journal, "JournalPage", JournalQuery),
    Route("GET", "/v1/journal.pcapng", download_capture, "application/x-pcapng", Filter),
    Route("GET", "/v1/events", stream_events, "text/event-stream", StreamQuery),
]

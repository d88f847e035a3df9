"""Routes that provision subscribers. Keys go in and never come out."""

from itertools import islice
from typing import Any

from pydantic import Field

from corenet.control.problems import HttpProblem
from corenet.control.routing import Call, Route, page
from corenet.errors import ProfileError
from corenet.profile.document import Document, Path, without_keys
from corenet.profile.fields import Imsi, Inconsistent, Request
from corenet.profile.subscriber_files import checked_subscribers, read_subscribers, tidied
from corenet.profile.subscribers import Subscriber, restore_hidden_keys
from corenet.profile.validation import validate
from corenet.store import Store
from corenet.threads import in_thread


class SubscriberPath(Request):
    imsi: Imsi


class SubscriberQuery(Request):
    after: int = Field(default=0, ge=0, le=10**9, description="The `next` of the previous page")
    limit: int = Field(default=1000, ge=1, le=1000)


async def list_subscribers(call: Call) -> Any:
    """Those that were provisioned at run time, then those of the profile. A range is one item."""
    query, store = call.query(SubscriberQuery), call.network.store
    numbered = enumerate(store.provisioning.entries(store.profile), 1)
    entries = list(islice(numbered, query.after, query.after + query.limit + 1))
    sqns = await store.last_sqns({entry.imsi: entry for _, entry in entries if entry.count == 1})
    return page(entries, query.limit, lambda item: _shown(store, item[1], None, sqns), lambda item: item[0])


async def import_subscribers(call: Call) -> Any:
    """Adds or replaces the subscribers of a CSV, YAML or JSON file: all of them, or none."""
    store, is_table = call.network.store, call.request.content_type in ("text/csv", "text/tab-separated-values")
    if call.request.content_type == "multipart/form-data":
        raise HttpProblem.in_field(415, "Content-Type", "send the file itself as the body; with curl, --data-binary")
    document, ignored = await in_thread(read_subscribers, await call.body(), "body", is_table)
    async with call.changing:
        for entry in document.data["subscribers"]:
            if isinstance(entry, dict):
                _prepare(store, entry)
        entries = await in_thread(checked_subscribers, document, store.profile)
        try:
            await store.provision(entries)
        except Inconsistent as error:
            raise _refusal(document, ("subscribers", *error.path), error) from None
    ignored_columns = [without_keys(title)[:100] for title in ignored[:100]]
    return {"imported": sum(entry.count for entry in entries), "ignored_columns": ignored_columns}


async def get_subscriber(call: Call) -> Any:
    """One subscriber, also from within a range, with the last SQN that was used."""
    (imsi, entry), store = _named(call), call.network.store
    return _shown(store, entry, imsi, await store.last_sqns({imsi: entry}))


async def put_subscriber(call: Call) -> Any:
    """Adds or replaces a subscriber, or with `count` a range. It outlasts a profile switch."""
    imsi, document = call.path(SubscriberPath).imsi, await call.document()
    async with call.changing:
        return await _store(call.network.store, imsi, document, {})


async def patch_subscriber(call: Call) -> Any:
    """Changes some keys of one subscriber, also from within a range. Null removes a key."""
    document, store = await call.document(), call.network.store
    async with call.changing:
        imsi, entry = _named(call)
        return await _store(store, imsi, document, _shown(store, entry, imsi, {}))


async def _store(store: Store, imsi: str, document: Document, present: dict[str, Any]) -> Any:
    sets_sqn = isinstance(document.data, dict) and any(key.strip().lower() == "sqn" for key in document.data)
    try:
        if isinstance(document.data, dict):
            document.data = tidied(present | document.data)
            if document.data.setdefault("imsi", imsi) != imsi:
                raise Inconsistent(("imsi",), f"differs from the path's, {imsi}; leave it out")
            _prepare(store, document.data)
        entry = validate(Subscriber, document)
        store.profile.check_subscriber(entry)
        await store.provision([entry], sets_sqn)
    except Inconsistent as error:
        raise _refusal(document, tuple(part for part in error.path if part != 0), error) from None
    return _shown(store, entry, None, await store.last_sqns({imsi: entry}))


async def delete_subscriber(call: Call) -> None:
    """Makes the IMSI unknown, also if the profile has it. The HSS deregisters it."""
    await call.network.store.delete_subscriber(_named(call)[0])


def _prepare(store: Store, entry: dict[str, Any]) -> None:
    """So that what was fetched can be sent back."""
    entry.pop("source", None)
    restore_hidden_keys(entry, store.subscriber(store.profile, str(entry.get("imsi"))))


def _refusal(document: Document, path: Path, error: Inconsistent) -> ProfileError:
    return ProfileError([document.problem(path, str(error))])


def _named(call: Call) -> tuple[str, Subscriber]:
    imsi, store = call.path(SubscriberPath).imsi, call.network.store
    if entry := store.subscriber(store.profile, imsi):
        return imsi, entry
    raise HttpProblem.in_field(404, "imsi", f"{imsi} is not provisioned")


def _shown(store: Store, entry: Subscriber, imsi: str | None, sqns: dict[str, int]) -> dict[str, Any]:
    own: dict[str, Any] = {"imsi": imsi, "count": 1, "msisdn": entry.msisdn_of(imsi)} if imsi else {}
    if imsi or entry.count == 1:
        own["sqn"] = sqns.get(imsi or entry.imsi, entry.sqn)
    source = "provisioned" if store.provisioning.is_own(entry) else "profile"
    return entry.model_copy(update=own).model_dump(mode="json", exclude_none=True) | {"source": source}


_ONE = "/v1/subscribers/{imsi}"
ROUTES = [
    Route("GET", "/v1/subscribers", list_subscribers, "SubscriberList", SubscriberQuery),
    Route("POST", "/v1/subscribers", import_subscribers, "Import", body="SubscriberFile"),
    Route("GET", _ONE, get_subscriber, "StoredSubscriber", SubscriberPath),
    Route("PUT", _ONE, put_subscriber, "StoredSubscriber", SubscriberPath, body="NewSubscriber"),
    Route("PATCH", _ONE, patch_subscriber, "StoredSubscriber", SubscriberPath, body="MergePatch"),
    Route("DELETE", _ONE, delete_subscriber, None, SubscriberPath, status=204),
]

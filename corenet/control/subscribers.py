"""Routes that provision subscribers. Keys go in and never come out."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, Literal

from pydantic import Field

from corenet.control.large_bodies import body_limit, empty_lists, pieces_of_page, returnable
from corenet.control.problems import HttpProblem
from corenet.control.routing import Call, Route, page
from corenet.control.subscriber_round_trip import CurrentSubscribers, ImportPlan
from corenet.errors import ProfileError
from corenet.profile.document import Document, Path, without_keys
from corenet.profile.fields import Imsi, Inconsistent, Request
from corenet.profile.subscriber_files import read_subscribers, tidied
from corenet.profile.subscribers import Subscriber, restore_hidden_keys
from corenet.profile.validation import validate
from corenet.runtime.threads import in_thread
from corenet.store import Store


class SubscriberPath(Request):
    imsi: Imsi


class SubscriberQuery(Request):
    after: int = Field(default=0, ge=0, le=10**9, description="The `next` of the previous page")
    limit: int = Field(default=1000, ge=1, le=1000)


class ImportQuery(Request):
    sqn: Literal["keep-higher", "set"] = Field(
        default="keep-higher", description="With `set`, an `sqn` in the file also sets a counter back"
    )


class _Listed(Request):
    subscribers: tuple[Subscriber, ...]


async def list_subscribers(call: Call) -> Any:
    """Those that were provisioned at run time, then those of the profile. A range is one item."""
    query, store = call.query(SubscriberQuery), call.network.store
    numbered = islice(store.provisioning.entries(store.profile, query.after), query.limit + 1)
    entries = [(number, entry, _source(store, entry)) for number, entry in numbered]
    sqns = await store.last_sqns({entry.imsi: entry for _, entry, _ in entries if entry.count == 1})

    def pieces() -> Iterator[str]:
        yield from pieces_of_page(
            page(entries, query.limit, lambda one: _shown(*one[1:], None, sqns), lambda one: one[0])
        )

    return await returnable(call, pieces())


async def import_subscribers(call: Call) -> Any:
    """Adds or replaces the subscribers of a CSV, YAML or JSON file: all of them, or none."""
    store, is_table = call.network.store, call.request.content_type in ("text/csv", "text/tab-separated-values")
    query = call.query(ImportQuery)
    if call.request.content_type == "multipart/form-data":
        raise HttpProblem.in_field(415, "Content-Type", "send the file itself as the body; with curl, --data-binary")
    document, ignored = await in_thread(read_subscribers, await call.body(body_limit(call)), "body", is_table)
    try:
        async with call.changing:
            plan, count = await in_thread(_checked, document, CurrentSubscribers(store.provisioning, store.profile))
            try:
                await store.provision(plan.changed, query.sqn, plan.in_place, plan.unchanged)
            except Inconsistent as error:
                path = ("subscribers", plan.positions[int(error.path[0])], *error.path[1:])
                raise _refusal(document, path, error) from None
            finally:
                empty_lists({"changed": plan.changed, "unchanged": plan.unchanged})
    finally:
        empty_lists(document.data)
    return {"imported": count, "ignored_columns": [without_keys(title)[:100] for title in ignored[:100]]}


def _checked(document: Document, current: CurrentSubscribers) -> tuple[ImportPlan, int]:
    """Validates an import, and returns its plan and its number of IMSIs. Raises ProfileError and Full."""
    given = document.data["subscribers"]
    current.check_room(given)
    sources = [current.prepare(entry) if isinstance(entry, dict) else None for entry in given]
    entries = validate(_Listed, document).subscribers
    try:
        return current.plan_import(entries, sources), sum(entry.count for entry in entries)
    except Inconsistent as error:
        raise _refusal(document, error.path, error) from None


async def get_subscriber(call: Call) -> Any:
    """One subscriber, also from within a range, with the last SQN that was used."""
    (imsi, entry), store = _named(call), call.network.store
    return _shown(entry, _source(store, entry), imsi, await store.last_sqns({imsi: entry}))


async def put_subscriber(call: Call) -> Any:
    """Adds or replaces a subscriber, or with `count` a range. It outlasts a profile switch."""
    imsi, document = call.path(SubscriberPath).imsi, await call.document()
    async with call.changing:
        return await _store(call.network.store, imsi, document, None)


async def patch_subscriber(call: Call) -> Any:
    """Changes some keys of one subscriber, also from within a range. Null removes a key."""
    document, store = await call.document(), call.network.store
    async with call.changing:
        imsi, entry = _named(call)
        return await _store(store, imsi, document, entry)


async def _store(store: Store, imsi: str, document: Document, patched: Subscriber | None) -> Any:
    sets_sqn = isinstance(document.data, dict) and any(key.strip().lower() == "sqn" for key in document.data)
    current, source = CurrentSubscribers(store.provisioning, store.profile), None
    base = _shown(patched, _source(store, patched), imsi, {}) if patched else {}
    try:
        if isinstance(document.data, dict):
            document.data = tidied(base | document.data)
            if document.data.setdefault("imsi", imsi) != imsi:
                raise Inconsistent(("imsi",), f"differs from the path's, {imsi}; leave it out")
            restore_hidden_keys(document.data, [patched])
            source = current.prepare(document.data)
        entry = validate(Subscriber, document)
        current.check(entry)
        if entry.count > 1 and current.is_unchanged(entry, source):
            return _shown(entry, "profile" if source == "profile" else "provisioned", None, {})
        in_place = [imsi] if source and not patched else []
        await store.provision([entry], "set" if sets_sqn else "ignore", in_place)
    except Inconsistent as error:
        raise _refusal(document, tuple(part for part in error.path if part != 0), error) from None
    return _shown(entry, _source(store, entry), None, await store.last_sqns({imsi: entry}))


async def delete_subscriber(call: Call) -> None:
    """Makes the IMSI unknown, also if the profile has it. The HSS deregisters it."""
    await call.network.store.delete_subscriber(_named(call)[0])


def _refusal(document: Document, path: Path, error: Inconsistent) -> ProfileError:
    return ProfileError([document.problem(path, str(error))])


def _named(call: Call) -> tuple[str, Subscriber]:
    imsi, store = call.path(SubscriberPath).imsi, call.network.store
    if entry := store.subscriber(store.profile, imsi):
        return imsi, entry
    raise HttpProblem.in_field(404, "imsi", f"{imsi} is not provisioned")


def _source(store: Store, entry: Subscriber) -> str:
    return "provisioned" if store.provisioning.is_own(entry) else "profile"


def _shown(entry: Subscriber, source: str, imsi: str | None, sqns: dict[str, int]) -> dict[str, Any]:
    own: dict[str, Any] = {"imsi": imsi, "count": 1, "msisdn": entry.msisdn_of(imsi)} if imsi else {}
    if imsi or entry.count == 1:
        own["sqn"] = sqns.get(imsi or entry.imsi, entry.sqn)
    return entry.model_copy(update=own).model_dump(mode="json", exclude_none=True) | {"source": source}


_ONE = "/v1/subscribers/{imsi}"
ROUTES = [
    Route("GET", "/v1/subscribers", list_subscribers, "SubscriberList", SubscriberQuery),
    Route("POST", "/v1/subscribers", import_subscribers, "Import", ImportQuery, body="SubscriberFile"),
    Route("GET", _ONE, get_subscriber, "StoredSubscriber", SubscriberPath),
    Route("PUT", _ONE, put_subscriber, "StoredSubscriber", SubscriberPath, body="NewSubscriber"),
    Route("PATCH", _ONE, patch_subscriber, "StoredSubscriber", SubscriberPath, body="MergePatch"),
    Route("DELETE", _ONE, delete_subscriber, None, SubscriberPath, status=204),
]

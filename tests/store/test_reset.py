"""A reset drops what it is asked to, and nothing if it fails."""

import asyncio
from functools import partial
from itertools import pairwise

import pytest

from corenet import ApiError, Client
from corenet.core import network
from corenet.core.network import PARTS
from corenet.journal import Caller, Entry
from corenet.journal.trace import Incident, IncidentKind
from corenet.runtime.threads import in_slices
from corenet.store.backend import Unavailable, Unshared
from tests.support.lab import IMEI, KEYS, UNKNOWN, ue


@pytest.fixture
async def used(lab):
    """A core with something in every part."""
    await lab.http("PUT", "/v1/profile", {"extends": "case-c"})
    await lab.http("PUT", f"/v1/subscribers/{UNKNOWN}", KEYS)
    await lab.http("PUT", f"/v1/equipment/{IMEI}", {"status": "permitted"})
    await lab.http("POST", "/v1/faults", {"match": {"interface": "Rx"}, "action": {"type": "drop"}})
    await lab.epdg.attach(ue())
    lab.network.inspector.note(Incident(IncidentKind.NOT_GTPV2, Entry("GTP", "", Caller(), 0, 0), "it is not GTP"))
    assert left_in(lab) == set(PARTS)
    return lab


def left_in(lab):
    store = lab.network.store
    parts = {
        "sessions": lab.core.sessions(),
        "journal": lab.journal(interface="SWm"),
        "findings": lab.core.findings(),
        "faults": lab.network.injector.faults,
        "profile": store.profile.name != "default",
        "subscribers": store.subscriber(store.profile, UNKNOWN),
        "equipment": store.provisioning.equipment,
    }
    return {name for name, content in parts.items() if content}


def fail_writes(lab, error, after_writing=False):
    backend = lab.network.store._backend
    write = backend.write

    async def fail(changes, seqs):
        if after_writing:
            await write(changes, seqs)
        raise error

    backend.write = fail


@pytest.mark.parametrize("parts", [*([part] for part in PARTS), ["journal", "findings"], []], ids=",".join)
async def test_a_reset_drops_the_parts_that_are_named_or_else_all(used, parts):
    await asyncio.to_thread(Client(used.core.url).reset, *parts)
    assert left_in(used) == set(PARTS) - set(parts or PARTS)
    assert (await used.epdg.attach(ue("001010000000009", "004400010000090"))).is_connected


@pytest.mark.parametrize(
    ("path", "body", "query", "mend"),
    [
        ("/v1/reset/journal,jurnal", None, {}, "did you mean"),
        ("/v1/reset/journal,", None, {}, "there is no part"),
        ("/v1/reset/", None, {}, "there is no route"),
        ("/v1/reset", {"parts": ["journal"]}, {}, "name them in the path"),
        ("/v1/reset", None, {"only": "journal"}, "name them in the path"),
    ],
)
async def test_parts_that_are_named_wrongly_reset_nothing(used, path, body, query, mend):
    with pytest.raises(ApiError, match=mend):
        await used.http("POST", path, body, **query)
    assert left_in(used) == set(PARTS)


async def test_a_query_or_a_body_that_names_no_part_is_ignored(used):
    await used.http("POST", "/v1/reset", {"by": "ci"}, nonce="17")
    assert left_in(used) == set()


async def test_sessions_are_dropped_in_slices(lab, monkeypatch):
    monkeypatch.setattr(network, "in_slices", partial(in_slices, size=2))
    for number in range(1, 7):
        await lab.epdg.attach(ue(f"00101000000000{number}"))
    aaa, held = lab.network.aaa.state, []
    tables = aaa.sessions, aaa.s6b_sessions, aaa.hss.users, lab.network.hss.registrations, lab.network.pcrf.sessions
    tables += (lab.network.pgw.procedures.connections,)
    assert all(len(table) > 2 for table in tables)
    resetting = asyncio.create_task(lab.network.reset(["sessions"]))
    while not held or held[-1]:
        held.append(sum(map(len, tables)))
        await asyncio.sleep(0)
    await resetting
    assert max(before - after for before, after in pairwise(held)) <= 4  # the first two slices go together


async def test_a_reset_that_the_store_refuses_has_dropped_nothing(used):
    await used.http("POST", "/v1/calls", {"scenario": "normal", "detach": False})
    sessions = used.core.sessions()
    fail_writes(used, Unavailable("the disk is full"))
    with pytest.raises(ApiError, match="the disk is full") as refusal:
        await used.http("POST", "/v1/reset")
    assert (refusal.value.status, left_in(used), used.core.sessions()) == (503, set(PARTS), sessions)
    await used.http("POST", "/v1/reset/sessions,journal,findings,faults")
    assert left_in(used) == {"profile", "subscribers", "equipment"}


async def test_a_reset_that_is_stored_is_finished_although_another_process_lags(used):
    fail_writes(used, Unshared("another process lacks it"), after_writing=True)
    await used.http("POST", "/v1/reset")
    assert not left_in(used)


@pytest.mark.parametrize(("path", "count"), [("/v1/reset", 0), ("/v1/reset/subscribers", 1)])
async def test_the_hss_deregisters_a_subscriber_only_if_its_sessions_stay(lab, path, count):
    await lab.http("PUT", f"/v1/subscribers/{UNKNOWN}", KEYS)
    await lab.epdg.attach(ue(UNKNOWN))
    sent = []
    lab.network.journal.listeners.append(lambda entry: sent.append(entry.message))
    await lab.http("POST", path)
    await lab.http("GET", "/v1/journal", message="RTR", wait=5 * count)
    assert sent.count("RTR") == count

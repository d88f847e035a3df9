"""Ordinary provisioning loses nothing, and what the API gives out it takes back."""

import asyncio
import json

import pytest

from corenet import ApiError, Client
from corenet.control import large_bodies
from tests.support.lab import IMEI, KEYS, ORDINARY, OTHER, PROHIBITED_IMEI, TRACKED_IMEI, UNKNOWN, profile, ue
from tests.support.vectors import next_sqns


def imsi(number):
    return f"00102{number:010}"


def keys(octet):
    return {"k": octet * 16, "opc": octet * 16}


def entry(number, octet, **others):
    return {"imsi": imsi(number), **keys(octet), **others}


def k_of(lab, *numbers):
    store = lab.network.store
    return [(found := store.subscriber(store.profile, imsi(number))) and found.k.hex()[:2] for number in numbers]


async def put(lab, number, octet, **others):
    return await lab.http("PUT", f"/v1/subscribers/{imsi(number)}", keys(octet) | others)


async def listed(lab):
    return await asyncio.to_thread(Client(lab.core.url).subscribers)


async def fetched(lab, path, **query):
    """The very octets."""
    return await asyncio.to_thread(lab.api.fetch, "GET", path, None, query)


@pytest.fixture
async def layered(start, store):
    """Every way in which entries can lie on each other."""
    lab = await start(profile(subscribers=[entry(0, "aa", count=100), entry(0, "bb"), entry(25, "cc")]), store=store)
    await put(lab, 20, "11", count=20)
    await put(lab, 10, "22", count=20)
    await put(lab, 0, "33", count=5)
    await put(lab, 10, "44")
    await lab.http("DELETE", f"/v1/subscribers/{imsi(12)}")
    return lab


PROBES = (0, 1, 5, 10, 11, 12, 25, 29, 30, 40, 100)
LAYERED = ["bb", "33", "aa", "44", "22", None, "cc", "22", "11", "aa", None]


async def test_the_list_sent_back_changes_nothing(layered):
    before = await listed(layered)
    await layered.http("POST", "/v1/subscribers", await fetched(layered, "/v1/subscribers"))
    for item in reversed(before):
        await layered.http("POST", "/v1/subscribers", [item])
        if item["count"] > 1:
            await layered.http("PUT", f"/v1/subscribers/{item['imsi']}", item)
    assert k_of(layered, *PROBES) == LAYERED
    assert await listed(layered) == before


async def test_a_range_that_is_edited_and_sent_back_keeps_its_keys_and_its_place(layered):
    items = [item | {"roaming": "barred"} for item in await listed(layered) if item["count"] == 20]
    await layered.http("POST", "/v1/subscribers", items[::-1])
    assert k_of(layered, *PROBES) == LAYERED
    assert (await layered.http("GET", f"/v1/subscribers/{imsi(11)}"))["roaming"] == "barred"


async def test_a_range_of_the_profile_that_is_edited_stays_below_the_others(start):
    lab = await start(profile(subscribers=[entry(0, "aa", count=100), entry(0, "bb")]))
    await put(lab, 20, "11", count=20)
    await lab.http("POST", "/v1/subscribers", [item | {"roaming": "barred"} for item in await listed(lab)])
    assert k_of(lab, 0, 1, 20) == ["bb", "aa", "11"]


async def test_a_range_spares_single_entries_and_deletions(layered):
    await put(layered, 0, "55", count=50)
    assert k_of(layered, 0, 10, 12, 25, 1, 29, 50) == ["bb", "44", None, "cc", "55", "55", "aa"]


async def test_hidden_keys_that_may_be_a_range_s_or_a_single_entry_s_are_refused(start):
    lab = await start(profile(subscribers=[entry(0, "aa", count=100)]))
    single = await put(lab, 7, "11")
    with pytest.raises(ApiError, match="write it out"):
        await lab.http("PUT", f"/v1/subscribers/{imsi(7)}", single | {"count": 3})
    await lab.http("PATCH", f"/v1/subscribers/{imsi(7)}", {"count": 3})
    assert k_of(lab, 7, 9, 10) == ["11", "11", "aa"]


async def test_ranges_that_overlap_in_a_new_file_are_refused(lab):
    with pytest.raises(ApiError, match=r"subscribers\[0\].imsi: .* is already in subscribers\[1\]"):
        await lab.http("POST", "/v1/subscribers", [entry(5, "11", count=5), entry(0, "22", count=6)])


async def test_a_profile_s_range_keeps_its_keys_when_its_count_is_edited(start):
    lab = await start(profile(subscribers=[entry(0, "aa", count=100), entry(0, "bb")]))
    shown = await lab.http("GET", "/v1/profile")
    shown["subscribers"][0]["count"] = 200
    await lab.http("PUT", "/v1/profile", shown)
    assert k_of(lab, 0, 1, 199) == ["bb", "aa", "aa"]


@pytest.mark.parametrize("edit", [{}, {"description": "edited"}])
async def test_a_profile_gets_its_own_keys_back_after_a_switch(lab, edit):
    radius = {"clients": [{"address": "192.0.2.0/24", "secret": "ours"}]}
    shown = await lab.http("PUT", "/v1/profile", profile(subscribers=[entry(0, "aa"), entry(1, "bb")], radius=radius))
    await lab.http("PUT", "/v1/profile", profile(subscribers=[entry(0, "cc")]))
    assert await lab.http("PUT", "/v1/profile", shown | edit) == shown | edit
    assert (k_of(lab, 0, 1), lab.network.store.profile.radius.secret_for("192.0.2.1")) == (["aa", "bb"], b"ours")
    await lab.http("POST", "/v1/reset")
    with pytest.raises(ApiError, match="write it out"):
        await lab.http("PUT", "/v1/profile", shown)


async def test_new_keys_stay_when_the_profile_is_sent_back(start):
    lab = await start(profile(subscribers=[entry(0, "aa")]))
    shown = await lab.http("PUT", "/v1/profile", profile(subscribers=[entry(0, "bb")]))
    await lab.http("PUT", "/v1/profile", shown)
    assert k_of(lab, 0) == ["bb"]


async def test_few_earlier_profiles_are_kept(start):
    lab = await start(limits={"earlier_profiles": 3, "earlier_entries": 10})
    for count in (1, 1, 1, 1, 1):
        await lab.http("PUT", "/v1/profile", profile(subscribers=[entry(n, "aa") for n in range(count)]))
    assert len(list(lab.network.store.history)) == 3
    for count in (11, 1):
        await lab.http("PUT", "/v1/profile", profile(subscribers=[entry(n, "aa") for n in range(count)]))
    assert [len(one.subscribers) for one in lab.network.store.history] == [11]


@pytest.mark.parametrize("text", ["ü 📞", "a\xa0b\u2028c\x85d\x7fe\tf", "null", ""])
async def test_any_text_comes_back(start, text):
    lab = await start(profile(description=text, subscribers=[entry(0, "aa", trusted_wlans=[{"ssid": f"x{text}"}])]))
    for method, path in (("PUT", "/v1/profile"), ("POST", "/v1/subscribers")):
        before = await fetched(lab, path)
        for body in (before, json.loads(before)):
            await lab.http(method, path, body)
            assert await fetched(lab, path) == before


async def test_a_body_may_be_as_large_as_what_the_core_holds(start, monkeypatch):
    monkeypatch.setattr(large_bodies, "MAX_BODY", 10_000)
    lab = await start(profile(subscribers=[entry(number, "aa") for number in range(1200)]))
    shown, items = await lab.http("GET", "/v1/profile"), await listed(lab)
    await lab.http("PUT", "/v1/profile", {"extends": "case-c"})
    assert await lab.http("PUT", "/v1/profile", json.dumps(shown, indent=4).encode()) == shown
    assert (await lab.http("POST", "/v1/subscribers", items))["imported"] == 1200
    with pytest.raises(ApiError, match="larger than") as refusal:
        await lab.http("PUT", "/v1/profile", b" " * 2_000_000)
    assert refusal.value.status == 413


async def test_a_profile_of_more_than_the_usual_largest_body_comes_back(start):
    wlans = [{"ssid": f"{number:032}"} for number in range(64)]
    lab = await start(profile(subscribers=[entry(0, "aa", trusted_wlans=wlans)]))
    size = len(await fetched(lab, "/v1/profile"))
    padded = await fetched(lab, "/v1/profile") + b" " * (large_bodies.MAX_BODY + size)
    assert (await lab.http("PUT", "/v1/profile", padded))["subscribers"][0]["trusted_wlans"][63]["ssid"].endswith("63")


async def test_entries_come_back_that_a_new_file_could_not_have(start):
    """One has a short IMSI, and the other an APN that a switch has taken away."""
    lab = await start(profile(apns={"lab": {"ipv4_pool": "10.200.0.0/24"}}))
    await lab.http("PUT", f"/v1/subscribers/{UNKNOWN}", KEYS | {"apns": ["lab"]})
    await lab.http("PUT", "/v1/profile", profile(subscribers=[KEYS | {"imsi": "2620112345"}]))
    before = await listed(lab)
    await lab.http("POST", "/v1/subscribers", before)
    assert await listed(lab) == before
    for item in before:
        await lab.http("PUT", f"/v1/subscribers/{item['imsi']}", item)
    with pytest.raises(ApiError, match="APN 'lab' is not defined"):
        await lab.http("PUT", f"/v1/subscribers/{OTHER}", KEYS | {"apns": ["lab"]})


async def test_devices_and_faults_come_back(lab):
    await lab.http("PUT", f"/v1/equipment/{IMEI}", {"status": "permitted", "imsi": ORDINARY})
    for path in (f"/v1/equipment/{imei}" for imei in (IMEI, PROHIBITED_IMEI, TRACKED_IMEI)):
        shown = await lab.http("GET", path)
        again = await lab.http("PUT", path, shown)
        assert (again["status"], again["imsi"]) == (shown["status"], shown["imsi"])
    for action in ({"type": "drop"}, {"type": "delay", "seconds": 0.00001}, {"type": "down", "node": "eir"}):
        match = {} if action["type"] == "down" else {"interface": "SWm", "message": "DER"}
        fault = await lab.http("POST", "/v1/faults", {"match": match, "action": action})
        await lab.http("DELETE", "/v1/faults")
        assert await lab.http("POST", "/v1/faults", fault) == fault | {"id": fault["id"] + 1}


async def test_an_import_keeps_the_higher_sqn_unless_asked(start, store):
    lab = await start(store=store)
    peer, client = await lab.diameter("SWx"), Client(lab.core.url)

    async def next_after(given, **options):
        await asyncio.to_thread(client.import_subscribers, [KEYS | {"imsi": UNKNOWN, "sqn": given}], **options)
        return await next_sqns(peer, UNKNOWN)

    assert [await next_after(320), await next_after(320), await next_after(3200)] == [[352], [384], [3232]]
    await lab.http("POST", "/v1/reset")
    assert [await next_after(320), await next_after(320, sqn="set")] == [[3264], [352]]


async def test_an_import_does_not_lower_where_an_unused_imsi_starts(start, store):
    lab = await start(profile(subscribers=[entry(0, "aa", count=10, sqn=6400)]), store=store)
    await lab.http("POST", "/v1/subscribers", [entry(1, "aa", sqn=0)])
    assert (await lab.http("GET", f"/v1/subscribers/{imsi(1)}"))["sqn"] == 6400


@pytest.mark.parametrize("store", ["sqlite", "redis"], indirect=True)
async def test_a_raised_sqn_and_the_order_of_ranges_outlast_a_restart(layered, start, store):
    await layered.http("POST", "/v1/subscribers", [item | {"sqn": 640} for item in await listed(layered)][:3])
    await layered.stop()
    lab = await start(None, store=store)
    assert (k_of(lab, *PROBES), (await lab.http("GET", f"/v1/subscribers/{imsi(10)}"))["sqn"]) == (LAYERED, 640)


async def test_a_large_import_shows_all_at_once_and_reaches_the_sessions(start, store):
    lab = await start(store=store)
    calls = [await lab.epdg.attach(ue(one)) for one in (ORDINARY, OTHER)]
    rows = [*(entry(number, "11") for number in range(1500)), KEYS | {"imsi": ORDINARY, "non_3gpp_subscription": False}]
    rows.append(KEYS | {"imsi": OTHER, "count": 2, "non_3gpp_subscription": False})
    importing, seen = asyncio.ensure_future(lab.http("POST", "/v1/subscribers", rows)), set()
    while not importing.done():
        seen.add(tuple(k_of(lab, 0, 1499)))
        await asyncio.sleep(0.001)
    assert seen | {tuple(k_of(lab, 0, 1499))} == {(None, None), ("11", "11")}
    for call in calls:
        assert (await lab.http("GET", "/v1/journal", message="RTR", imsi=call.imsi, wait=5))["items"]
    assert len(await listed(lab)) == 1502 + 6


async def test_long_lists_come_whole_and_in_order(start):
    lab = await start(profile(subscribers=[KEYS | {"imsi": imsi(0), "count": 60}]))
    for number in range(60):
        await lab.epdg.attach(ue(imsi(number), f"00440001{number:06}0"))
    assert (await lab.http("GET", "/v1/sessions"))["items"] == lab.core.sessions()
    assert await asyncio.to_thread(Client(lab.core.url).sessions, limit=101) == lab.core.sessions()
    assert len(lab.core.sessions()) == 120

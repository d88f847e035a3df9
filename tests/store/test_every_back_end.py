"""One suite for memory, SQLite and Redis."""

import asyncio
import json

import pytest

from corenet import ApiError, Core, StartupError
from corenet.store.backend import SEQ_BLOCK
from tests.store.contents import IN_RANGES, SECRET, SIM, assert_filled, fill, shown
from tests.support.lab import KEYS, ORDINARY, OTHER, UNKNOWN, profile, ue
from tests.support.vectors import next_sqns

durable = pytest.mark.parametrize("store", ["sqlite", "redis"], indirect=True)


async def test_calls_of_each_kind_leave_nothing(start, store, links):
    lab = await start(store=store, links=links)
    calls = [await lab.epdg.attach(ue()), await lab.epdg.attach(ue(OTHER), emergency=True)]
    calls += [
        await lab.epdg.attach(ue(imsi, f"0044000100{n}0000"), emergency=True) for n, imsi in enumerate((UNKNOWN, None))
    ]
    assert all(call.is_connected and call.keys_match for call in calls)
    assert len({call.paa for call in calls}) == 4
    assert all([await lab.epdg.detach(call) for call in calls])
    await lab.assert_nothing_left()


async def test_provisioning_takes_effect_and_a_reset_ends_it(start, store):
    lab = await start(store=store)
    empty = await asyncio.to_thread(shown, lab.api, OTHER)
    await asyncio.to_thread(fill, lab.api)
    assert_filled(lab.network.store)
    assert (await lab.epdg.attach(ue(SIM))).paa.ipv4 == "10.99.0.1"
    assert not (await lab.epdg.attach(ue(OTHER))).is_authorized
    await lab.http("POST", "/v1/reset")
    assert await asyncio.to_thread(shown, lab.api, OTHER) == empty


async def test_a_subscriber_that_comes_and_goes_takes_no_room(start, store):
    lab = await start(store=store, limits={"provisioned": 1})
    for imsi in (SIM, UNKNOWN):
        await lab.http("PUT", f"/v1/subscribers/{imsi}", KEYS)
        await lab.http("DELETE", f"/v1/subscribers/{imsi}")
        assert not (await lab.epdg.attach(ue(imsi))).is_authorized


async def test_a_refused_import_changes_nothing(start, store):
    lab = await start(store=store, limits={"provisioned": 2})
    with pytest.raises(ApiError, match="at most 2 IMSIs"):
        await lab.http("POST", "/v1/subscribers", [KEYS | {"imsi": f"00102000000000{n}", "sqn": 64} for n in range(3)])
    assert {one["source"] for one in (await lab.http("GET", "/v1/subscribers"))["items"]} == {"profile"}


async def test_sqns_rise_by_one_seq_past_any_block_and_keep_their_ind(start, store):
    lab = await start(store=store)
    await lab.http("PUT", f"/v1/subscribers/{SIM}", KEYS | {"sqn": 64 + 7})
    peer = await lab.diameter("SWx")
    sqns = [sqn for _ in range(SEQ_BLOCK // 2) for sqn in await next_sqns(peer, SIM, 5)]
    assert sqns == list(range(96 + 7, sqns[-1] + 1, 32))
    assert (await lab.http("GET", f"/v1/subscribers/{SIM}"))["sqn"] == sqns[-1]


async def test_requests_at_the_same_time_get_different_sqns(start, store):
    lab = await start(store=store)
    peers = [await lab.diameter("SWx") for _ in range(8)]
    rounds = [await asyncio.gather(*(next_sqns(peer, count=5) for peer in peers)) for _ in range(10)]
    assert sorted(sqn for answers in rounds for sqns in answers for sqn in sqns) == list(range(32, 401 * 32, 32))


async def test_only_a_given_sqn_sets_the_counter(start, store):
    lab = await start(store=store)
    peer, path = await lab.diameter("SWx"), f"/v1/subscribers/{ORDINARY}"
    await next_sqns(peer, count=3)
    await lab.http("PATCH", path, {"msisdn": "123"})
    await lab.http("PUT", path, KEYS)
    await lab.http("DELETE", path)
    await lab.http("POST", "/v1/reset")
    assert await next_sqns(peer) == [4 * 32]
    await lab.http("PATCH", path, {"sqn": 32})
    assert await next_sqns(peer) == [2 * 32]


@pytest.mark.parametrize(
    ("last", "usim", "then"),
    [(320, 1 << 40, (1 << 40) + 32), (320, 64, 352), (1 << 40, 64, 96), (320, (1 << 48) - 32, 0)],
    ids=["ahead", "behind", "far behind", "at the end"],
)
async def test_resynchronisation(start, store, last, usim, then):
    lab = await start(store=store)
    await lab.http("PUT", f"/v1/subscribers/{SIM}", KEYS | {"sqn": last})
    peer = await lab.diameter("SWx")
    assert [*await next_sqns(peer, SIM, usim_sqn=usim), *await next_sqns(peer, SIM)] == [then, then + 32]


async def test_a_static_address_serves_one_connection_and_a_pool_is_used_up_exactly(start, store):
    lab = await start(profile(apns={"ims": {"ipv4_pool": "10.200.0.0/28"}}), store=store)
    calls = [await lab.epdg.attach(ue(f"0010100000001{n:02}")) for n in range(14)]
    assert [call.cause.code for call in calls] == [16] * 13 + [84]
    await lab.epdg.detach(calls[4])
    assert (await lab.epdg.attach(ue())).paa.ipv4 == "10.200.0.6"
    await lab.http("PUT", f"/v1/subscribers/{SIM}", KEYS | {"static_addresses": {"ims": {"ipv4": "10.99.0.1"}}})
    assert [(await lab.epdg.attach(ue(SIM))).is_connected for _ in range(2)] == [True, False]


async def test_no_key_leaves_over_http(start, store):
    lab = await start(store=store)
    await asyncio.to_thread(fill, lab.api)
    await lab.epdg.attach(ue(SIM))
    paths = (await lab.http("GET", "/openapi.json"))["paths"]
    plain = [path for path, methods in paths.items() if "get" in methods and "{" not in path and path != "/v1/events"]
    for path in (*plain, f"/v1/subscribers/{SIM}"):
        content = await asyncio.to_thread(lab.api.fetch, "GET", path, None, {})
        secrets = [key.encode() for key in KEYS.values()] + [bytes.fromhex(key) for key in KEYS.values()]
        assert not any(secret in content for secret in (*secrets, json.dumps(SECRET).encode())), path


@durable
async def test_all_of_it_outlasts_a_stop(start, store):
    lab = await start(None, store=store)
    await asyncio.to_thread(fill, lab.api)
    before, peer = await asyncio.to_thread(shown, lab.api), await lab.diameter("SWx")
    sqns = {imsi: await next_sqns(peer, imsi) for imsi in (SIM, IN_RANGES)}
    assert (await lab.epdg.attach(ue("001010000000003", "004400010000020"))).is_connected
    await lab.act("restart")
    counter = (await lab.gtp().ask("Echo Request", {"Recovery": 1}, None)).ies["Recovery"]
    await lab.stop()

    lab = await start(None, store=store)
    assert_filled(lab.network.store)
    assert await asyncio.to_thread(shown, lab.api) == before
    peer = await lab.diameter("SWx")
    assert {imsi: [(await next_sqns(peer, imsi))[0] - 32] for imsi in sqns} == sqns
    assert (await lab.gtp().ask("Echo Request", {"Recovery": 1}, None)).ies["Recovery"] == (counter + 1) % 256


@durable
async def test_a_profile_that_is_given_counts_only_if_it_is_new(store):
    async def profile_at_start(given, then=None):
        async with Core(given, store=store) as core:
            name = core.status()["profile"]
            for switch in then or ():
                core.use_profile(switch)
                assert core.status()["profile"] == switch
            return name

    assert await profile_at_start(None, then=["case-b", "case-c"]) == "default"
    assert await profile_at_start(None) == "case-c"
    assert await profile_at_start("default", then=["case-b"]) == "default"
    assert await profile_at_start("default") == "case-b"
    assert await profile_at_start("case-a") == "case-a"
    assert await profile_at_start(None) == "case-a"


@durable
async def test_the_identities_and_a_reset_go_by_the_starting_profile(start, store):
    lab = await start("case-a", store=store)
    endpoint = lab.core.endpoints["aaa"]
    await lab.http("PATCH", "/v1/profile", {"plmn": {"mcc": "234", "mnc": "15"}})
    await lab.stop()
    lab = await start(None, store=store)
    assert lab.core.endpoints["aaa"]["identity"] == endpoint["identity"]
    await lab.http("POST", "/v1/reset")
    await lab.stop()
    assert (await start(None, store=store)).core.status()["profile"] == "case-a"


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("postgres://user:hunter2@127.0.0.1/x", "no kind of store 'postgres'"),
        ("lab.db", "sqlite:///FILE"),
        ("sqlite://lab.db", "names no file"),
        ("sqlite:///tmp/no-such-folder/lab.db", "folder does not exist"),
        ("sqlite:///tmp/lab.db", "write sqlite:////tmp/lab.db"),
        ("sqlite:///.", "not a plain file"),
        ("redis://:hunter2@127.0.0.1:port", "is not like redis://"),
        ("redis://:hunter2@127.0.0.1:1/lab", "is not like redis://"),
        ("redis://:hunter2@127.0.0.1:1/0?colour=red", "is not like redis://"),
    ],
)
async def test_a_wrong_url_is_refused_without_its_password(tmp_path, monkeypatch, url, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StartupError, match=words) as refusal:
        async with Core(store=url):
            pass
    assert "hunter2" not in str(refusal.value)
    assert not list(tmp_path.iterdir())

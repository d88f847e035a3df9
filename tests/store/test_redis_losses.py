"""Whatever Redis loses is noticed before it does harm, and given back."""

from contextlib import suppress
from pathlib import Path

import pytest

from corenet import StartupError
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.store import Unavailable, backend_at
from corenet.store.backend import Contents
from tests.store.contents import SIM, assert_filled
from tests.support.clock import until
from tests.support.lab import ORDINARY, OTHER, profile, ue
from tests.support.redis_server import RedisServer
from tests.support.stores import open_store, provision, take_sqns, until_open
from tests.support.vectors import next_sqns

SOON_SILENT = {"instance_silence": 0.5}


def restart(redis):
    redis.kill()
    redis.start()


def evict(redis):
    redis.ask("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", 1)
    assert redis.ask("DBSIZE") == 0
    redis.ask("CONFIG", "SET", "maxmemory", 0, "maxmemory-policy", "noeviction")


LOSSES = {
    "a restart from an older snapshot": restart,
    "the same without a restart": lambda redis: redis.ask("DEBUG", "RELOAD", "NOSAVE"),
    "eviction": evict,
    "FLUSHDB": lambda redis: redis.ask("FLUSHDB"),
    "one SQN": lambda redis: redis.ask("HDEL", "corenet:seqs", SIM),
    "one record": lambda redis: redis.ask("HDEL", "corenet:records", f"subscriber/{SIM}"),
    **{
        f"the key {key}": lambda redis, key=key: redis.ask("DEL", f"corenet:{key}")
        for key in ("state", "records", "seqs", "members", "changed")
    },
}


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path, "--enable-debug-command", "local") as server:
        yield server


@pytest.mark.parametrize("loss", LOSSES)
async def test_no_sqn_goes_back_and_no_subscriber_vanishes(redis, loss, caplog):
    async with open_store(redis.url) as first, open_store(redis.url) as second:
        await provision(first, OTHER)
        await take_sqns(first, OTHER)
        redis.ask("SAVE")
        await provision(second, SIM)
        await first.delete_subscriber(OTHER)
        last = await take_sqns(second, SIM, 1000)  # more than a skip covers, and only the second knows
        LOSSES[loss](redis)
        with suppress(Unavailable):
            assert await take_sqns(first, SIM) > last
        await until_open(first)
        assert await take_sqns(first, SIM) > last
        await until_open(second)
    assert "cannot be used" in caplog.text
    async with open_store(redis.url) as later:
        assert await take_sqns(later, SIM) > last
        assert later.subscriber(later.profile, OTHER) is None


async def test_a_restart_is_noticed_on_each_database_whoever_loads_the_script(redis):
    async with open_store(redis.url) as quick, open_store(redis.url[:-1] + "1") as slow:
        redis.ask("SAVE")
        await provision(slow, SIM)
        last = await take_sqns(slow, SIM, 22)
        slow._backend._tasks["beat"].cancel()  # it does not look until the other has loaded the script
        restart(redis)
        await until_open(quick)
        await slow._backend._connection._client.connection_pool.disconnect()
        with pytest.raises(Unavailable, match="it has restarted"):
            await take_sqns(slow, SIM)
        await slow._backend._join()
        assert await take_sqns(slow, SIM) > last
    async with open_store(redis.url[:-1] + "1") as later:
        assert later.subscriber(later.profile, SIM)


async def test_a_flush_of_the_scripts_is_no_outage(redis):
    async with open_store(redis.url) as store:
        redis.ask("SCRIPT", "FLUSH")
        assert await take_sqns(store, ORDINARY) == 32


@pytest.mark.parametrize("loss", ["a restart from an older snapshot", "FLUSHDB", "the key seqs"])
async def test_a_process_that_starts_just_then_waits_for_what_is_given_back(redis, loss):
    async with open_store(redis.url) as old:
        redis.ask("SAVE")
        await provision(old, SIM)
        last = await take_sqns(old, SIM, 1000)
        LOSSES[loss](redis)
        async with open_store(redis.url) as new:
            assert await take_sqns(new, SIM) > last
            assert (old.instance, new.instance) == ("1", "2")


async def test_what_was_written_since_the_loss_stays_when_a_late_process_gives_back(redis):
    async with open_store(redis.url, instance="late", **SOON_SILENT) as late:
        await provision(late, OTHER)
        redis.ask("SAVE")
        await provision(late, SIM, ORDINARY)
        await late.delete_subscriber(OTHER)
        late._backend._tasks["beat"].cancel()
        restart(redis)
        async with open_store(redis.url, **SOON_SILENT) as new:
            for _ in range(5):  # its revision passes that of the late one
                await provision(new, ORDINARY, msisdn="77")
            await late._backend._join()
            await until(lambda: new.subscriber(new.profile, SIM))
            for store in (late, new):
                assert store.subscriber(store.profile, ORDINARY).msisdn == "77"
                assert store.subscriber(store.profile, OTHER) is None


async def test_a_process_hands_over_its_sqns_before_it_stops(redis):
    async with open_store(redis.url) as staying:
        async with open_store(redis.url) as leaving:
            last = await take_sqns(leaving, ORDINARY, 1000)
        redis.ask("FLUSHDB")
        await until_open(staying)
        assert await take_sqns(staying, ORDINARY) > last


async def test_an_address_is_not_granted_twice_when_redis_forgets_who_holds_it(start, redis):
    tiny = profile(apns={"ims": {"ipv4_pool": "10.200.0.0/30"}})
    first, second = [await start(tiny, store=redis.url) for _ in range(2)]
    assert (await first.epdg.attach(ue())).is_connected
    redis.ask("DEL", "corenet:held:1")
    await until_open(second.network.store)
    assert (await second.epdg.attach(ue(OTHER))).cause.code == 84


@pytest.mark.parametrize("key", ["state", "records", "seqs"])
async def test_a_loss_that_nobody_can_make_good_stops_the_start_until_an_import(redis, key):
    async with open_store(redis.url) as store:
        await take_sqns(store, ORDINARY)
    redis.ask("DEL", f"corenet:{key}")
    backend = backend_at(redis.url, Clock(), Limits())
    try:
        for _ in range(2):
            with pytest.raises(StartupError, match=f"lost data of corenet:{key}, and no process"):
                async with open_store(redis.url):
                    pass
        with pytest.raises(StartupError, match="lost data"):
            await backend.read_all()
        await backend.replace_all(lambda present: Contents(seqs={ORDINARY: 9}))
    finally:
        await backend.close()
    async with open_store(redis.url) as store:
        assert await take_sqns(store, ORDINARY) == 10 * 32


@pytest.mark.parametrize("policy", ["allkeys-lru", "allkeys-lfu", "allkeys-random"])
async def test_a_policy_that_evicts_our_keys_is_refused(redis, policy):
    redis.ask("CONFIG", "SET", "maxmemory-policy", policy)
    with pytest.raises(StartupError, match=f"maxmemory-policy is {policy}; set noeviction"):
        async with open_store(redis.url):
            pass
    backend = backend_at(redis.url, Clock(), Limits())
    with pytest.raises(StartupError, match="maxmemory-policy"):
        await backend.replace_all(lambda present: present)
    await backend.close()
    assert redis.ask("DBSIZE") == 0


async def test_a_policy_that_evicts_only_keys_with_a_lifetime_is_taken(redis):
    redis.ask("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
    async with open_store(redis.url) as store:
        await provision(store, *(f"00102{n:010}" for n in range(1500)))
        await take_sqns(store, ORDINARY)
        assert {redis.ask("TTL", key) for key in redis.ask("KEYS", "*")} == {-1}


async def test_a_user_who_may_not_ask_for_the_run_is_told(redis):
    redis.ask("ACL", "SETUSER", "lab", "on", ">secret", "~*", "+@all", "-info")
    with pytest.raises(StartupError, match=r"give its user \+info"):
        async with open_store(redis.url.replace("//", "//lab:secret@")):
            pass


async def test_what_the_first_release_has_stored_opens_whole(start, redis):
    redis.load(Path(__file__).with_name("fixtures") / "redis-version-1.json")
    lab = await start(None, store=redis.url)
    assert_filled(lab.network.store)
    assert (await next_sqns(await lab.diameter("SWx"), SIM))[0] == 3200 + (5 + 256 + 1) * 32
    redis.ask("DEL", "corenet:records")
    await until_open(lab.network.store)
    await lab.stop()
    assert_filled((await start(None, store=redis.url)).network.store)

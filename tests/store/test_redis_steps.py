"""No step holds Redis for long, and a change of many steps is still all or nothing."""

import asyncio
import json
from contextlib import suppress

import pytest

from corenet.profile import Profile, load_profile
from corenet.profile.subscribers import Subscriber
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.store import Unavailable, backend_at
from corenet.store.records import as_json
from tests.store.contents import SIM
from tests.support.clock import until
from tests.support.lab import KEYS, ORDINARY
from tests.support.stores import open_store, provision, take_sqns, until_open

IMSIS = [f"00102{n:010}" for n in range(6000)]


def large_profile(count):
    return Profile.model_validate(
        as_json(load_profile("default")) | {"subscribers": [KEYS | {"imsi": imsi} for imsi in IMSIS[:count]]}
    )


def provisioned(store):
    return sum(bool(store.subscriber(store.profile, imsi)) for imsi in IMSIS)


@pytest.fixture
def commands(monkeypatch):
    """`octets` has the size of each request or answer, and `before` is called with each request's text."""
    client = pytest.importorskip("redis.asyncio").Redis
    execute = client.execute_command

    async def watched(self, *command):
        watched.before(str(command[-1]))
        answer = await execute(self, *command)
        watched.octets += [len(str(command[-1])), len(str(answer))]
        return answer

    watched.octets, watched.before = [], lambda text: None
    monkeypatch.setattr(client, "execute_command", watched)
    return watched


async def test_each_step_is_small_whatever_the_job(redis, commands):
    async with open_store(redis.url) as first, open_store(redis.url) as second:
        await provision(first, *IMSIS, sqn=320)
        assert provisioned(second) == len(IMSIS)
        await second.switch(profile := large_profile(3000))
        assert first.profile.subscribers == profile.subscribers
        for imsi in IMSIS:
            first.group.hold(f"session/{imsi * 4}")
        redis.ask("FLUSHDB")
        await until_open(first, second)
        async with open_store(redis.url) as third:
            assert (provisioned(third), third.profile.subscribers) == (len(IMSIS), profile.subscribers)
            assert await take_sqns(third, IMSIS[-1]) > 320
            assert await third.group.find(f"session/{IMSIS[-1] * 4}") == {"1": ""}
        async with second.resetting(["profile", "subscribers"]):
            assert provisioned(first) == 0
        assert sorted(redis.ask("HKEYS", "corenet:records")) == [f"restarts/{name}" for name in "123"]
    backend = backend_at(redis.url, Clock(), Limits())
    await backend.replace_all(lambda present: present)
    assert len((await backend.read_all()).seqs) == len(IMSIS)
    await backend.close()
    assert max(commands.octets) < 500_000


@pytest.mark.parametrize(("step", "kept"), [("commit", 0), ("position", 2500)])
async def test_a_large_change_whose_author_dies_is_whole_or_absent(redis, commands, step, kept):
    async with open_store(redis.url) as author:
        author._backend._tasks["beat"].cancel()

        def die(text):
            if text.startswith(f'[["{step}"'):
                raise ConnectionResetError

        commands.before = die
        with pytest.raises(Unavailable, match="may yet take effect"):
            await provision(author, *IMSIS[:2500])
        commands.before = lambda text: None
    async with open_store(redis.url) as later:
        assert provisioned(later) == kept


async def test_a_loss_in_the_midst_of_a_large_change_leaves_no_part_of_it(redis, commands):
    async with open_store(redis.url) as store:

        def lose(text):
            if text.startswith('[["position"'):
                redis.ask("LPOP", "corenet:pending")
                commands.before = lambda text: None

        commands.before = lose
        with suppress(Unavailable):
            await provision(store, *IMSIS[:2500])
        await until_open(store)
        assert provisioned(store) == 0


async def test_a_change_is_not_acknowledged_while_a_living_process_lacks_it(redis):
    async with (
        open_store(redis.url, instance_silence=0.3, large_store_timeout=0.6) as first,
        open_store(redis.url) as slow,
    ):
        async with slow._backend._replica._lock:
            with pytest.raises(Unavailable, match="the instance 2 has not applied it yet"):
                await provision(first, SIM)
        await until(lambda: slow.subscriber(slow.profile, SIM))


async def test_a_process_joins_while_others_write(redis):
    async with open_store(redis.url) as first:
        await provision(first, *IMSIS[:3000])

        async def write():
            for imsi in IMSIS[:3000:100]:
                await first.delete_subscriber(imsi)

        writing = asyncio.create_task(write())
        async with open_store(redis.url) as second:
            await writing
            assert provisioned(second) == 2970


async def test_a_large_profile_that_the_first_release_has_stored_in_one_row_is_read(redis):
    async with open_store(redis.url):
        pass
    profile = large_profile(1500)
    redis.ask("HSET", "corenet:records", "profile/active", json.dumps(as_json(profile)))
    async with open_store(redis.url) as store:
        assert store.profile.subscribers == profile.subscribers


async def test_redis_is_not_blamed_while_the_process_itself_is_held_up(redis, monkeypatch):
    loop = asyncio.get_running_loop()
    async with open_store(redis.url) as store:
        redis.freeze()
        taking = asyncio.create_task(store.next_sqns(ORDINARY, Subscriber(imsi=ORDINARY, **KEYS), 1))
        await until(lambda: store._backend._connection._deadlines)
        monkeypatch.setattr(loop, "time", lambda time=loop.time: time() + 5)
        redis.thaw()
        assert await taking == [32]

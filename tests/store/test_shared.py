"""Several cores on one Redis."""

import asyncio

import pytest

from corenet import ApiError, StartupError
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.twan.sta_s2a import Twan
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import results
from tests.store.contents import IN_RANGES, SIM, assert_filled, fill
from tests.support.clock import until
from tests.support.lab import IMEI, KEYS, ORDINARY, OTHER, REALM, UNKNOWN, profile, ue
from tests.support.redis_server import RedisServer
from tests.support.trusted import phone
from tests.support.vectors import next_sqns


async def linked(*labs):
    def links_of(lab):
        return [peer for peer in lab.network.peers() if peer["role"] == "other AAA" and peer["state"] == "open"]

    await until(lambda: all(len(links_of(lab)) == len(labs) - 1 for lab in labs))
    return labs


@pytest.fixture
async def pair(start, redis):
    return await linked(await start(store=redis.url), await start(store=redis.url))


def across(aaa, pgw, kind=Epdg):
    return kind({"aaa": aaa.core.endpoints["aaa"], "pgw": pgw.core.endpoints["pgw"]})


async def assert_nothing_left(redis, *labs):
    for lab in labs:
        await lab.assert_nothing_left()
        assert not lab.network.cluster_router.passed_on
    await until(lambda: not redis.ask("KEYS", "corenet:held:*"))


async def test_each_has_a_name_and_identities_of_its_own(start, redis, pair):
    named = await start(store=redis.url, instance="East")
    assert [lab.core.endpoints["aaa"]["identity"] for lab in (*pair, named)] == [
        f"aaa-{name}.{REALM}" for name in ("1", "2", "east")
    ]
    assert pair[0].core.status()["store"]["other_instances"] == ["2", "east"]
    with pytest.raises(StartupError, match="is the instance east; give each its own"):
        await start(store=redis.url, instance="east", limits={"instance_silence": 0.5})
    with pytest.raises(StartupError, match="already has 3 processes"):
        await start(store=redis.url, limits={"instances": 3})
    with pytest.raises(StartupError, match="not fit for a host name"):
        await start(store=redis.url, instance="a.b")


async def test_a_change_has_reached_the_others_when_it_is_acknowledged(pair):
    first, second = pair
    await asyncio.to_thread(fill, first.api)
    assert_filled(second.network.store)
    assert not (await second.epdg.attach(ue(None), emergency=True)).is_authorized
    await second.http("POST", "/v1/reset")
    assert first.core.status()["profile"] == "default"
    assert not (await first.epdg.attach(ue(SIM))).is_authorized


async def test_a_large_import_reaches_the_others(pair):
    entries = [KEYS | {"imsi": f"00102{n:010}"} for n in range(2500)]
    await pair[0].http("POST", "/v1/subscribers", entries)
    assert (await pair[1].epdg.attach(ue(entries[-1]["imsi"]))).is_connected


async def test_changes_at_the_same_time_are_all_kept_and_checked_against_each_other(pair):
    puts = [
        lab.http("PUT", f"/v1/subscribers/0010200000000{n}{m}", KEYS) for m in range(4) for n, lab in enumerate(pair)
    ]
    await asyncio.gather(*puts)
    static = KEYS | {"static_addresses": {"ims": {"ipv4": "10.99.0.1"}}}
    rivals = [lab.http("PUT", f"/v1/subscribers/00103000000000{n}", static) for n, lab in enumerate(pair)]
    assert sorted(isinstance(one, ApiError) for one in await asyncio.gather(*rivals, return_exceptions=True)) == [0, 1]
    for lab in pair:
        assert sum(one["source"] == "provisioned" for one in (await lab.http("GET", "/v1/subscribers"))["items"]) == 9


async def test_a_subscriber_deleted_at_one_is_detached_at_the_other(redis, pair):
    assert (await pair[0].epdg.attach(ue())).is_connected
    await pair[1].http("DELETE", f"/v1/subscribers/{ORDINARY}")
    await assert_nothing_left(redis, *pair)


async def test_a_usim_goes_from_one_to_the_other_without_resynchronisation(pair):
    device = ue()
    for lab in pair * 2:
        assert len((await lab.epdg.attach(device)).answers) == 2
    assert device.usim.sqn == 4 * 32


async def test_they_share_a_pool_to_its_last_address(redis, pair):
    await pair[0].http("PUT", "/v1/profile", profile(apns={"ims": {"ipv4_pool": "10.200.0.0/26"}}))
    labs = [pair[n % 4 == 0] for n in range(64)]
    calls = await asyncio.gather(*(lab.epdg.attach(ue(f"0010100000001{n:02}")) for n, lab in enumerate(labs)))
    assert sorted(call.cause.code for call in calls) == [16] * 61 + [84] * 3
    assert len({call.paa.ipv4 for call in calls if call.is_connected}) == 61
    call = next(call for lab, call in zip(labs, calls, strict=True) if lab is pair[0] and call.is_connected)
    freed = call.paa.ipv4
    await pair[0].epdg.detach(call)
    assert (await pair[1].epdg.attach(ue())).paa.ipv4 == freed
    for lab in pair:
        await lab.http("POST", "/v1/reset")
    await assert_nothing_left(redis, *pair)


async def test_a_static_address_is_in_use_at_one_of_them(pair):
    await pair[0].http("PUT", f"/v1/subscribers/{SIM}", KEYS | {"static_addresses": {"ims": {"ipv4": "10.99.0.1"}}})
    assert [(await lab.epdg.attach(ue(SIM))).is_connected for lab in pair] == [True, False]
    assert len(pair[1].network.pgw.procedures.addresses) == 0


@pytest.mark.parametrize(("imsi", "emergency"), [(ORDINARY, False), (ORDINARY, True), (UNKNOWN, True), (None, True)])
async def test_s6b_reaches_another_process_than_swm_did(start, redis, links, imsi, emergency):
    strict = profile(findings={"strict": True}, diameter={"allowed_peers": [f"reference-epdg.{REALM}"]})
    first, second = await linked(*[await start(strict, store=redis.url, links=links) for _ in range(2)])
    async with across(first, second) as epdg:
        call = await epdg.attach(ue(imsi), emergency=emergency)
        assert (call.is_connected, call.keys_match) == (True, True)
        assert [[one["interface"] for one in lab.core.sessions()] for lab in (first, second)] == [["SWm"], ["S2b"]]
        assert await epdg.detach(call)
        await epdg.connect(call)
        assert call.cause.code == (93 if imsi == ORDINARY else 92)
    await assert_nothing_left(redis, first, second)


@pytest.mark.parametrize("mode", ["tscm", "scm", "mcm"])
async def test_s6b_reaches_another_process_than_sta_did(redis, pair, mode):
    async with across(*pair, Twan) as twan:
        call = await twan.attach(phone(mode))
        assert [one["interface"] for one in pair[1].core.sessions()] == ["S2a"]
        assert await twan.detach(call)
    await assert_nothing_left(redis, *pair)


async def test_s6b_goes_to_the_session_that_suits_it(redis, pair):
    first, second = pair
    emergency = await second.epdg.attach(ue(), emergency=True)
    async with across(first, second) as epdg:
        epdg.ebis.take(emergency.user)
        ordinary = await epdg.attach(ue())
        assert ordinary.is_connected
        assert [len(lab.network.aaa.s6b.sessions) for lab in pair] == [1, 1]


async def test_an_abort_reaches_the_pgw_of_the_other_process(redis, pair):
    async with across(*pair) as epdg:
        await epdg.attach(ue())
        epdg.attachments.clear()  # it will not know the session, so the core must end the connection
        await pair[0].act("abort")
        await assert_nothing_left(redis, *pair)
        assert len(pair[1].sent("S2b", "Delete Bearer Request")) == 1


async def test_each_request_of_a_session_may_come_to_any_process(start, redis):
    labs = await linked(*[await start(store=redis.url) for _ in range(3)])
    peers = [await lab.diameter("SWm") for lab in labs]
    usual = {"Session-Id": "raw.example.net;1", "Route-Record": "agent.example.net", "Auth-Request-Type": 3}
    for first, second in ((0, 2), (1, 1)):  # the second is a re-authentication
        device = EapPeer(ue(), False)
        der = usual | {"User-Name": device.identity.decode(), "RAT-Type": 0}
        challenge = await peers[first].ask("SWm", "DER", der | {"EAP-Payload": device.identity_response()})
        answer = await peers[second].ask(
            "SWm", "DER", der | {"EAP-Payload": device.respond(challenge.get("EAP-Payload"))}
        )
        assert (answer.get("EAP-Master-Session-Key"), answer.get("Origin-Host")) == (device.msk, f"aaa-1.{REALM}")
        assert [len(lab.core.sessions()) for lab in labs] == [1, 0, 0]
    ending = {"Session-Id": usual["Session-Id"], "Termination-Cause": 1, "User-Name": ORDINARY}
    assert [(await peers[2].ask("SWm", "STR", ending)).result for _ in range(2)] == [
        results.SUCCESS,
        results.UNKNOWN_SESSION_ID,
    ]


@pytest.mark.parametrize("ending_at", range(3))
async def test_the_imei_may_be_given_to_another_process_than_asked_for_it(start, redis, ending_at):
    labs = await linked(*[await start(store=redis.url) for _ in range(3)])
    peers, device = [await lab.diameter("SWm") for lab in labs], EapPeer(ue(UNKNOWN), True)
    usual = {"Session-Id": "raw.example.net;1", "Route-Record": "agent.example.net", "User-Name": UNKNOWN}
    der = usual | {"Auth-Request-Type": 3, "Emergency-Services": 1, "EAP-Payload": device.identity_response()}
    assert (await peers[0].ask("SWm", "DER", der)).result == results.USER_UNKNOWN
    assert (await peers[1].ask("SWm", "DER", der | {"Terminal-Information": {"IMEI": IMEI[:14]}})).succeeded
    assert (await peers[ending_at].ask("SWm", "STR", usual | {"Termination-Cause": 1})).succeeded
    assert [lab.core.sessions() for lab in labs] == [[], [], []]


async def test_a_process_that_restarts_leaves_no_s6b_session_at_the_other(start, redis, pair, clock):
    first, second = pair
    async with across(first, second) as epdg:
        await epdg.attach(ue())
        await second.stop()
        assert len(first.network.aaa.s6b.sessions) == 1
        clock.wall = lambda: first.clock.wall() + 10  # for a higher Origin-State-Id
        await start(store=redis.url, clock=clock)
        await until(lambda: not first.network.aaa.s6b.sessions)


async def test_a_process_that_has_died_is_not_asked_and_its_addresses_come_free(start, redis):
    tiny = profile(apns={"ims": {"ipv4_pool": "10.200.0.0/30"}})
    dying, living = [await start(tiny, store=redis.url) for _ in range(2)]
    assert (await dying.epdg.attach(ue())).is_connected
    assert (await living.epdg.attach(ue(OTHER))).cause.code == 84
    dying.network.store._backend._tasks["beat"].cancel()
    # Only now, or a stall of the machine would pass for a death.
    living.network.store._backend._connection.caller |= {"silence": 0.4, "absence": 0.8}
    await until(lambda: not redis.ask("EXISTS", "corenet:held:1"))
    assert living.core.status()["store"]["other_instances"] == []
    assert (await living.epdg.attach(ue(OTHER))).paa.ipv4 == "10.200.0.2"


def state_of(lab):
    return lab.core.status()["store"]["state"]


@pytest.mark.parametrize(("begin", "end"), [("kill", "start"), ("freeze", "thaw")])
async def test_an_outage(start, redis, begin, end):
    pair = await linked(*[await start(store=redis.url, limits={"store_timeout": 0.5}) for _ in range(2)])
    first, second = pair
    await asyncio.to_thread(fill, first.api)
    await first.http("PATCH", "/v1/profile", {"emergency": {"case": "d"}})
    await first.http("PUT", f"/v1/equipment/{IMEI}", {"status": "tracked"})
    held, ended = await first.epdg.attach(ue(SIM)), await second.epdg.attach(ue("001010000000008"))
    waiting = await first.epdg.authenticate(ue("001010000000009"))
    last = (await next_sqns(await second.diameter("SWx"), IN_RANGES, 5))[-1]
    getattr(redis, begin)()

    # The first of them meets the outage before the core has noticed it.
    callers = [(first, None), (first, UNKNOWN), (second, None), (second, ORDINARY)]
    calls = [
        await lab.epdg.attach(ue(imsi, f"0044000100{n}0000"), emergency=True) for n, (lab, imsi) in enumerate(callers)
    ]
    assert all(call.is_connected and call.keys_match and not call.authenticated for call in calls)
    assert len({call.paa.ipv4 for call in calls}) == 4
    assert [state_of(lab) for lab in pair] == ["down", "down"]
    refused = await first.epdg.attach(ue())
    assert (refused.result, len(refused.answers)) == (results.UNABLE_TO_COMPLY, 1)
    assert f"the store {redis.url} cannot be used" in refused.answers[0].get("Error-Message")
    await first.epdg.connect(waiting)
    assert waiting.cause.code == 72
    with pytest.raises(ApiError, match="cannot be used") as refusal:
        await first.http("PUT", "/v1/profile", {"extends": "case-a"})
    assert refusal.value.status == 503
    with pytest.raises(ConnectionError):
        first.core.use_profile("case-a")
    assert await second.epdg.detach(ended)

    getattr(redis, end)()
    await until(lambda: [state_of(lab) for lab in pair] == ["open", "open"])
    await first.http("PATCH", "/v1/profile", {"name": "lab", "emergency": {"case": "c"}})
    assert_filled((await start(None, store=redis.url)).network.store)
    assert (await next_sqns(await first.diameter("SWx"), IN_RANGES))[0] > last
    assert (await second.epdg.attach(ue(SIM))).cause.code == 116  # its static address is still held
    async with across(first, second) as epdg:
        assert (await epdg.attach(ue("001010000000007", "004400010000020"))).is_connected
    assert await first.epdg.detach(held)
    for lab in pair:
        await lab.http("POST", "/v1/reset")
    await assert_nothing_left(redis, *pair)


async def test_in_an_outage_an_emergency_finds_its_process(start, redis):
    labs = await linked(*[await start(store=redis.url) for _ in range(3)])
    redis.kill()
    await until(lambda: {state_of(lab) for lab in labs} == {"down"})
    for aaa in labs[1:]:
        async with across(aaa, labs[0]) as epdg:
            call = await epdg.attach(ue(None), emergency=True)
            assert call.is_connected
            assert await epdg.detach(call)
            await epdg.connect(call)
            assert call.cause.code == 72
    for lab in labs:
        await lab.assert_nothing_left()


async def test_a_change_whose_fate_is_unknown_says_so(start, redis):
    lab = await start(store=redis.url, limits={"store_timeout": 1.5})
    redis.freeze()
    with pytest.raises(ApiError, match="may yet take effect"):
        await lab.http("PUT", f"/v1/subscribers/{SIM}", KEYS)
    redis.thaw()


@pytest.mark.parametrize("joins_later", [False, True])
async def test_the_sqns_of_a_process_that_has_gone_are_given_back_too(start, redis, joins_later):
    gone, staying = await start(store=redis.url), None if joins_later else await start(store=redis.url)
    await linked(*filter(None, (gone, staying)))
    peer = await gone.diameter("SWx")
    last = (await next_sqns(peer, usim_sqn=1 << 30))[0]
    await gone.stop()
    staying = staying or await start(store=redis.url)
    backend, epoch = staying.network.store._backend, redis.ask("HGET", "corenet:state", "epoch")
    await until(lambda: ORDINARY in backend._sqn_copy._seqs)
    redis.ask("FLUSHALL")
    await until(lambda: backend._restored_epoch != epoch and state_of(staying) == "open")
    assert (await next_sqns(await staying.diameter("SWx")))[0] > last


@pytest.mark.parametrize("loss", ["an older snapshot", "FLUSHALL"])
async def test_what_redis_loses_is_given_back(start, redis, loss):
    lab = await start(store=redis.url)
    await lab.http("PUT", "/v1/equipment/004400660000010", {"status": "permitted"})
    redis.ask("SAVE")
    await asyncio.to_thread(fill, lab.api)
    peer, epoch = await lab.diameter("SWx"), redis.ask("HGET", "corenet:state", "epoch")
    last = (await next_sqns(peer, SIM, usim_sqn=1 << 40))[0]
    if loss == "FLUSHALL":
        redis.ask(loss)
    else:
        redis.kill()
        redis.start()
    await until(lambda: lab.network.store._backend._restored_epoch != epoch and state_of(lab) == "open")
    await lab.stop()
    lab = await start(None, store=redis.url)
    assert_filled(lab.network.store)
    assert (await next_sqns(await lab.diameter("SWx"), SIM))[0] > last


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (("HSET", "corenet:state", "version", 2), "format version 2, which is newer"),
        (
            ("HSET", "corenet:records", f"subscriber/{SIM}", '{"k": "465b5ce8"}'),
            f"damaged: the record 'subscriber/{SIM}'",
        ),
    ],
)
async def test_newer_or_damaged_data_is_refused_and_left(start, redis, harm, words):
    await (await start(store=redis.url)).stop()
    redis.ask(*harm)
    before = {key: redis.ask("HGETALL", key) for key in ("corenet:state", "corenet:records")}
    with pytest.raises(StartupError, match=words) as refusal:
        await start("case-a", store=redis.url)
    assert "465b" not in str(refusal.value)
    assert {key: redis.ask("HGETALL", key) for key in before} == before


async def test_a_password_is_used_and_never_shown(start, tmp_path):
    with RedisServer(tmp_path, "--requirepass", "hunter2") as redis:
        lab = await start(store=redis.url.replace("//", "//:hunter2@"))
        assert lab.core.status()["store"]["url"] == redis.url
        with pytest.raises(StartupError, match=r"cannot be used: .*password") as refusal:
            await start(store=redis.url.replace("//", "//:hunter3@"))
        with pytest.raises(StartupError, match="wants another user or password"):
            await start(store=redis.url)
        await lab.stop()
    with pytest.raises(StartupError, match=f"{redis.url} cannot be used") as absent:
        await start(store=redis.url.replace("//", "//:hunter2@"))
    assert "hunter" not in f"{refusal.value}{absent.value}"

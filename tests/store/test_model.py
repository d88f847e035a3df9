"""Random histories of a core, against plain dictionaries, on each back end.

The seed is fixed. For a longer search:
MODEL_SEED=7 MODEL_HISTORIES=200 MODEL_SHRINKS=1 pytest tests/store/test_model.py
"""

import asyncio
import os
import tempfile
from contextlib import AsyncExitStack

import pytest
from hypothesis import HealthCheck, Phase, given, note, seed, settings
from hypothesis import strategies as st

from corenet import ApiError
from corenet.crypto.aka import xor
from corenet.crypto.milenage import Milenage
from tests.store.model import Entries, Model
from tests.support.lab import IMEI, KEYS, Lab
from tests.support.redis_server import RedisServer
from tests.support.stores import open_store, until_open
from tests.support.vectors import ask_for_vectors

IMSIS = [f"00102{n:010}" for n in range(5)]
MANY = [f"00103{n:010}" for n in range(1100)]  # more than one step of Redis, or one slice of the store, takes
WATCHED = [*IMSIS, MANY[0], MANY[-1]]
IMEIS = [IMEI, "004400010000020"]
PARTS = ["subscribers", "profile", "equipment"]
MOST_PROCESSES, STEPS = 3, 40
RULES, REDIS_RULES = [], []

imsis, keys, counts = st.sampled_from(IMSIS), st.integers(1, 9), st.sampled_from([1, 1, 2, 4])
sqns = st.sampled_from([None, 0, 64, 32_000])
places = st.integers(0, MOST_PROCESSES - 1)  # which process is asked


def k_of(key):
    return bytes([key]) * 16


def entry(imsi, count, key, sqn=None):
    return KEYS | {"imsi": imsi, "count": count, "k": k_of(key).hex()} | ({} if sqn is None else {"sqn": sqn})


def rule(rules, **arguments):
    """Hypothesis's own state machines switch most rules off in each history, which needs many more histories."""

    def register(method):
        rules.append(st.tuples(st.just(method.__name__), st.fixed_dictionaries(arguments)))
        return method

    return register


class Cores:
    """The event loop runs while a rule does."""

    def __init__(self, kind):
        self.kind, self.model, self.labs = kind, Model(), []
        self.runner, self.stack = asyncio.Runner(), AsyncExitStack()

    def run(self, work):
        return self.runner.run(work)

    def end(self):
        with self.runner:
            self.run(self.stack.aclose())

    def begin(self):
        folder = self.stack.enter_context(tempfile.TemporaryDirectory())
        self.url = f"sqlite:///{folder}/lab.db" if self.kind == "sqlite" else "memory"
        if self.kind == "redis":
            self.redis = self.stack.enter_context(RedisServer(folder))
            self.url = self.redis.url
            # Another core, on another database, which shares the server's scripts.
            self.run(self.stack.enter_async_context(open_store(f"{self.url[:-1]}1")))
        self.start_process()

    def start_process(self):
        self.labs.append(self.run(Lab.start(self.stack, None, has_epdg=False, store=self.url)))

    def lab(self, place):
        return self.labs[place % len(self.labs)]

    def http(self, place, *request, **query):
        return self.run(self.lab(place).http(*request, **query))

    @rule(RULES, place=places, imsi=imsis, count=counts, key=keys, sqn=sqns)
    def put(self, place, imsi, count, key, sqn):
        sqn = sqn if count == 1 else None
        self.http(place, "PUT", f"/v1/subscribers/{imsi}", entry(imsi, count, key, sqn))
        self.model.provisioned.add(imsi, count, key)
        if sqn is not None:
            self.model.sqns[imsi] = sqn

    @rule(
        RULES,
        place=places,
        singles=st.dictionaries(imsis, st.tuples(keys, sqns), min_size=1, max_size=3),
        ranges=st.lists(st.tuples(imsis, st.just(3), keys, st.none()), max_size=1),
        size=st.sampled_from([0] * 7 + [len(MANY)]),
    )
    def import_a_file(self, place, singles, ranges, size):
        rows = [(imsi, 1, key, sqn) for imsi, (key, sqn) in singles.items()] + ranges
        rows += [(imsi, 1, rows[0][2], 64) for imsi in MANY[:size]]
        self.http(place, "POST", "/v1/subscribers", [entry(*row) for row in rows])
        for imsi, count, key, sqn in rows:
            self.model.provisioned.add(imsi, count, key)
            if sqn is not None:
                self.model.sqns[imsi] = max(sqn, self.model.sqns.get(imsi, 0))

    @rule(RULES, place=places, imsi=imsis, method=st.sampled_from(["DELETE", "PATCH"]))
    def delete_or_patch(self, place, imsi, method):
        request = method, f"/v1/subscribers/{imsi}", {"msisdn": "123"} if method == "PATCH" else None
        if not (key := self.model.key_of(imsi)):
            with pytest.raises(ApiError, match="is not provisioned"):
                self.http(place, *request)
            return
        self.http(place, *request)
        if method == "DELETE":
            self.model.delete(imsi)
        else:
            self.model.provisioned.add(imsi, 1, key)

    @rule(RULES, place=places, imei=st.sampled_from(IMEIS), status=st.sampled_from(["tracked", "prohibited"]))
    def set_equipment(self, place, imei, status):
        self.http(place, "PUT", f"/v1/equipment/{imei}", {"status": status})
        self.model.equipment[imei] = status

    @rule(RULES, place=places, back_at=places)
    def send_the_subscribers_back(self, place, back_at):
        listed = self.run(asyncio.to_thread(list, self.lab(place).api.items("/v1/subscribers")))
        self.http(back_at, "POST", "/v1/subscribers", listed)

    @rule(RULES, place=places, back_at=places)
    def send_the_profile_back(self, place, back_at):
        self.http(back_at, "PUT", "/v1/profile", self.http(place, "GET", "/v1/profile"))

    @rule(RULES, place=places, singles=st.dictionaries(imsis, keys, max_size=2), first=imsis, key=keys)
    def switch(self, place, singles, first, key):
        listed = [entry(first, 3, key), *(entry(imsi, 1, its) for imsi, its in singles.items())]
        self.http(place, "PUT", "/v1/profile", {"extends": "default", "subscribers": listed})
        self.model.profile = Entries(singles, {first: (3, key)})

    @rule(RULES, place=places, part=st.sampled_from([None, "journal", *PARTS]))
    def reset(self, place, part):
        self.http(place, "POST", f"/v1/reset/{part}" if part else "/v1/reset")
        self.model.reset([part] if part else PARTS)

    @rule(RULES, place=places, count=st.integers(1, 5))
    def authenticate_each(self, place, count):
        self.run(self._authenticate(self.lab(place), count))

    async def _authenticate(self, lab, count):
        if not hasattr(lab, "swx"):
            lab.swx = await lab.diameter("SWx")
        for imsi in WATCHED:
            answer, key = await ask_for_vectors(lab.swx, imsi, count), self.model.key_of(imsi)
            assert answer.succeeded == bool(key), imsi
            for item in answer.all("SIP-Auth-Data-Item"):
                challenge, usim = item["SIP-Authenticate"], Milenage(k_of(key), opc=bytes.fromhex(KEYS["opc"]))
                res, _, _, ak = usim.f2345(challenge[:16])
                assert item["SIP-Authorization"] == res, f"{imsi} has another key"
                sqn = int.from_bytes(xor(challenge[16:22], ak))
                self.check_sqn(imsi, sqn - 32)
                self.model.sqns[imsi] = sqn

    @rule(RULES, place=places)
    def restart_a_process(self, place):
        self.stop_process(place)
        self.start_process()
        if self.kind == "memory":
            self.model = Model()

    def stop_process(self, place):
        self.run(self.labs.pop(place % len(self.labs)).stop())

    @rule(REDIS_RULES, place=places, joins=st.booleans())
    def join_or_leave(self, place, joins):
        if len(self.labs) == 1 or (joins and len(self.labs) < MOST_PROCESSES):
            self.start_process()
        else:
            self.stop_process(place)

    @rule(REDIS_RULES)
    def save_a_snapshot(self):
        self.redis.ask("SAVE")

    @rule(REDIS_RULES)
    def restart_redis(self):
        self.redis.kill()
        self.redis.start()
        self.recover()

    @rule(REDIS_RULES, key=st.sampled_from(["seqs", "records", "state", "members", "changed", None]))
    def lose(self, key):
        """Eviction takes whole keys too."""
        self.redis.ask(*(("DEL", f"corenet:{key}") if key else ("FLUSHDB",)))
        self.recover()

    def recover(self):
        self.model.may_have_skipped = True
        self.run(until_open(*(lab.network.store for lab in self.labs)))

    def check_sqn(self, imsi, last):
        expected = self.model.sqns.get(imsi, 0)
        assert last >= expected, f"the SQN of {imsi} went back"
        assert last == expected or self.model.may_have_skipped, f"the SQN of {imsi} jumped"

    def compare_each_process_with_the_model(self):
        for lab in self.labs:
            store = lab.network.store
            found = {imsi: one for imsi in WATCHED if (one := store.subscriber(store.profile, imsi))}
            expected = {imsi: key for imsi in WATCHED if (key := self.model.key_of(imsi))}
            assert {imsi: one.k[0] for imsi, one in found.items()} == expected, "the keys differ"
            for imsi, last in self.run(store.last_sqns(found)).items():
                self.check_sqn(imsi, last)
            for imei in IMEIS:
                assert store.equipment_status(store.profile, imei, None)[0] == self.model.equipment.get(
                    imei, "permitted"
                )


@pytest.mark.parametrize(("kind", "histories"), [("memory", 4), ("sqlite", 4), ("redis", 4)])
def test_a_core_agrees_with_the_model_after_any_history(kind, histories, caplog):
    shrinks = "MODEL_SHRINKS" in os.environ  # it takes minutes
    steps = st.one_of(RULES + REDIS_RULES if kind == "redis" else RULES)

    @seed(int(os.environ.get("MODEL_SEED", 1)))
    @settings(
        max_examples=int(os.environ.get("MODEL_HISTORIES", histories)),
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate, Phase.shrink] if shrinks else [Phase.generate],
        report_multiple_bugs=False,
    )
    @given(st.lists(steps, min_size=1 if shrinks else STEPS, max_size=STEPS))
    def play(history):
        cores = Cores(kind)
        try:
            cores.begin()
            for name, arguments in history:
                note(f"{name}: {arguments}")
                getattr(cores, name)(**arguments)
                cores.compare_each_process_with_the_model()
        finally:
            cores.end()

    play()
    assert not [record for record in caplog.records if record.levelname == "ERROR"]

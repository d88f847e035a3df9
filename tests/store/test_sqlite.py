"""The SQLite back end: its file formats, damage, locking, and when SQNs are written."""

import asyncio
import gzip
import shutil
import sqlite3
import stat
import threading
from contextlib import closing
from pathlib import Path
from random import Random

import pytest

from corenet import ApiError, Core, StartupError
from corenet.protocols.diameter import results
from corenet.store.backend import SEQ_BLOCK
from corenet.store.sqlite.file import StoreFile
from tests.store.contents import SIM, assert_filled
from tests.support.clock import until
from tests.support.lab import KEYS, ORDINARY, UNKNOWN, ue
from tests.support.vectors import ask_for_vectors, next_sqns

# Version 1 was made by `contents.fill` and three vectors for SIM. They stay as they are, whatever the format becomes.
FIXTURES = Path(__file__).with_name("fixtures")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "lab.db"


@pytest.fixture
def url(file):
    return f"sqlite:///{file}"


@pytest.fixture
def filled(file):
    return shutil.copyfile(FIXTURES / "version-1.db", file)


def execute(file, statement):
    with closing(sqlite3.connect(file)) as connection, connection:
        return connection.execute(statement).fetchall()


async def test_a_file_of_format_version_1_opens_whole(start, filled, url):
    lab = await start(None, store=url)
    assert_filled(lab.network.store)
    assert await next_sqns(await lab.diameter("SWx"), SIM) == [3200 + 4 * 32]
    await lab.http("POST", "/v1/reset")
    assert lab.core.status()["profile"] == "case-b"


async def test_a_file_of_format_version_2_opens_whole(start, file, url):
    """It was given a profile of 600 subscribers over HTTP, which is too long for one row."""
    file.write_bytes(gzip.decompress((FIXTURES / "version-2.db.gz").read_bytes()))
    assert execute(file, "PRAGMA user_version") == [(2,)]
    lab = await start(None, store=url)
    assert [entry.imsi for entry in lab.network.store.profile.subscribers] == [f"00102{n:010}" for n in range(600)]
    assert (await lab.epdg.attach(ue("001020000000599"))).is_connected


@pytest.mark.parametrize("exists", [False, True])
async def test_the_file_is_private(start, file, url, exists):
    if exists:
        shutil.copyfile(FIXTURES / "version-1.db", file).chmod(0o666)
    await start(store=url)
    assert {stat.S_IMODE(path.stat().st_mode) for path in file.parent.iterdir()} == {0o600}


async def test_a_deleted_key_is_not_left_in_the_file(start, file, url):
    lab = await start(None, store=url)
    await lab.http("PUT", f"/v1/subscribers/{SIM}", KEYS)
    assert KEYS["k"].encode() in file.read_bytes()
    await lab.http("DELETE", f"/v1/subscribers/{SIM}")
    assert KEYS["k"].encode() not in file.read_bytes()


def edit(change):
    return lambda file: file.write_bytes(change(file.read_bytes()))


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda file: execute(file, "PRAGMA user_version = 3"), "format version 3, which is newer"),
        (lambda file: execute(file, "PRAGMA application_id = 7"), "no store of corenet"),
        (lambda file: execute(file, "DROP TABLE records"), "is damaged"),
        (lambda file: execute(file, "DELETE FROM records"), "is damaged: the record 'state/skip' is missing"),
        (
            lambda file: execute(file, "UPDATE records SET value = '1' WHERE key LIKE 'seq/%'"),
            f"seq/{SIM}' does not match",
        ),
        (edit(lambda data: data.replace(b"465b5ce8", b"465b5ce9")), "does not match its checksum"),
        (edit(lambda data: data[: len(data) // 2]), "is damaged"),
        (edit(lambda data: data[:40]), "is damaged"),
        (edit(lambda data: data[:4096] + bytes(len(data) - 4096)), "is damaged"),
        (edit(lambda data: b"extends: default\n"), "no store of corenet"),
    ],
)
async def test_a_newer_or_damaged_file_is_refused_and_left_untouched(start, filled, url, harm, words):
    harm(filled)
    before = filled.read_bytes(), filled.stat().st_mtime_ns, filled.stat().st_mode
    with pytest.raises(StartupError, match=words) as refusal:
        await start(store=url)
    assert "left as it is" in str(refusal.value)
    assert "465b5ce" not in str(refusal.value)
    assert (filled.read_bytes(), filled.stat().st_mtime_ns, filled.stat().st_mode) == before


def test_a_changed_octet_anywhere_is_refused_or_changes_nothing(filled):
    def read():
        store = StoreFile(filled)
        try:
            return store.read()
        finally:
            store.close()

    original, sound, random, refusals = filled.read_bytes(), read(), Random(1), 0
    used = [place for place, octet in enumerate(original) if octet or place % 4096 < 40]
    for place in [*range(4096, 4130), *random.sample(used, 400)]:
        filled.write_bytes(
            original[:place] + bytes([original[place] ^ 1 << random.randrange(8)]) + original[place + 1 :]
        )
        try:
            assert read() == sound, place
        except StartupError:
            refusals += 1
    assert refusals > 300


async def test_a_second_core_is_refused_until_the_first_has_stopped(start, file, url):
    first = await start(store=url)
    file.with_name("link.db").symlink_to(file)
    for same in (url, url.replace("lab.db", "link.db")):
        with pytest.raises(StartupError, match="in use by another corenet"):
            await start(store=same)
    file.with_name("hard.db").hardlink_to(file)
    with pytest.raises(StartupError, match="a hard link"):
        await start(store=url.replace("lab.db", "hard.db"))
    file.with_name("hard.db").unlink()
    await first.stop()
    await start(store=url)


@pytest.fixture
def disk(monkeypatch):
    """Its writes wait while it is not set, and fail while it has an `error`."""
    ready, write = threading.Event(), StoreFile.write
    ready.error = None

    def slowly(*arguments, **options):
        assert ready.wait(20)
        if ready.error:
            raise ready.error
        write(*arguments, **options)

    monkeypatch.setattr(StoreFile, "write", slowly)
    ready.set()
    return ready


async def test_no_attach_waits_for_the_disk_until_its_block_is_used_up(start, url, disk):
    lab = await start(store=url)
    disk.clear()
    assert all([(await lab.epdg.attach(ue(f"0010100000001{n:02}"))).is_connected for n in range(20)])
    peer = await lab.diameter("SWx")
    for _ in range(SEQ_BLOCK // 4):
        await next_sqns(peer, count=4)
    beyond = asyncio.create_task(next_sqns(peer))
    assert (await lab.epdg.attach(ue("001010000000200"))).is_connected
    assert not beyond.done()
    disk.set()
    assert await beyond == [(SEQ_BLOCK + 1) * 32]


async def test_a_full_disk_refuses_what_it_cannot_keep_and_service_returns(start, url, disk):
    lab = await start(store=url)
    peer, disk.error = await lab.diameter("SWx"), sqlite3.OperationalError("database or disk is full")
    with pytest.raises(ApiError, match="disk is full") as refusal:
        await lab.http("PUT", f"/v1/subscribers/{UNKNOWN}", KEYS)
    assert (refusal.value.status, lab.core.status()["store"]["state"]) == (503, "down")
    assert not (await lab.epdg.attach(ue(UNKNOWN))).is_authorized
    answers = [await ask_for_vectors(peer, count=4) for _ in range(SEQ_BLOCK // 4 + 1)]
    assert [answer.result for answer in answers[-2:]] == [results.SUCCESS, results.UNABLE_TO_COMPLY]
    disk.error = None
    assert await next_sqns(peer) == [(SEQ_BLOCK + 1) * 32]
    assert lab.core.status()["store"]["state"] == "open"


async def test_sqns_are_written_within_a_second(start, file, url, clock):
    lab = await start(store=url, clock=clock)
    await lab.epdg.attach(ue())
    await clock.advance(1)
    assert await until(lambda: execute(file, f"SELECT value FROM records WHERE key = 'seq/{ORDINARY}'")) == [("1",)]


async def test_more_sqns_than_fit_in_memory_are_read_back(start, url):
    imsis = [f"0010100000001{n:02}" for n in range(12)]
    for rounds in ((1, 2), (3, 4)):
        lab = await start(store=url, limits={"remembered_sqns": 4, "unwritten_sqns": 3})
        peer = await lab.diameter("SWx")
        for seq in rounds:
            assert [await next_sqns(peer, imsi) for imsi in imsis] == [[seq * 32]] * 12
        await lab.stop()


async def test_a_start_that_fails_lets_go_of_the_file(url):
    with pytest.raises(StartupError, match="--tun is for the PGW"):
        async with Core(store=url, nodes="hss", tun="x"):
            pass
    async with Core(store=url) as core:
        assert core.status()["store"]["url"] == url

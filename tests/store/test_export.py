"""Exporting a store and importing it."""

import asyncio
import stat

import pytest
import yaml
from click.testing import CliRunner

from corenet.cli import main
from tests.store.contents import SIM, assert_filled, fill, shown
from tests.store.test_sqlite import FIXTURES
from tests.support.lab import KEYS, ORDINARY
from tests.support.vectors import next_sqns

durable = pytest.mark.parametrize("store", ["sqlite", "redis"], indirect=True)
EXPORT = FIXTURES / "version-1.yaml"


async def corenet_store(*arguments, **options):
    return await asyncio.to_thread(CliRunner().invoke, main, ["store", *map(str, arguments)], **options)


@durable
@pytest.mark.parametrize("kind", ["sqlite", "redis"])
async def test_a_running_store_moves_whole_to_another(start, store, kind, tmp_path, request):
    target = f"sqlite:///{tmp_path}/new.db" if kind == "sqlite" else request.getfixturevalue("redis").url[:-1] + "1"
    lab = await start("case-b", store=store)
    await asyncio.to_thread(fill, lab.api)
    peer, file = await lab.diameter("SWx"), tmp_path / "lab.yaml"
    issued = {imsi: (await next_sqns(peer, imsi, 5))[-1] for imsi in (SIM, ORDINARY)}
    result = await corenet_store("export", file, "--store", store)
    assert result.output.startswith("Exported 2 profiles, 3 subscribers, 2 ranges, 1 device")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert (await corenet_store("import", file, "--store", target)).exit_code == 0

    new = await start(None, store=target)
    assert_filled(new.network.store)
    assert await asyncio.to_thread(shown, new.api) == await asyncio.to_thread(shown, lab.api)
    peer = await new.diameter("SWx")
    assert all([(await next_sqns(peer, imsi))[0] > sqn for imsi, sqn in issued.items()])


@durable
async def test_an_export_of_format_version_1_comes_back_whole(start, store):
    assert (await corenet_store("import", "-", "--store", store, input=EXPORT.read_bytes())).exit_code == 0
    again, original = (
        yaml.safe_load((await corenet_store("export", "--store", store)).output),
        yaml.safe_load(EXPORT.read_text()),
    )
    assert all(again[key] == value for key, value in original.items() if not key.endswith("profile"))
    assert_filled((await start(None, store=store)).network.store)


@durable
async def test_an_import_needs_a_stopped_core_and_leave_to_replace_and_lowers_no_sqn(start, store):
    lab = await start(store=store)
    await lab.http("PUT", f"/v1/subscribers/{SIM}", KEYS | {"sqn": 1 << 30})
    await lab.http("PUT", "/v1/subscribers/001040000000001", KEYS)
    assert "is in use by" in (await corenet_store("import", EXPORT, "--store", store, "--replace")).output
    await lab.stop()
    before = (await corenet_store("export", "--store", store)).output
    refused = await corenet_store("import", EXPORT, "--store", store)
    assert (refused.exit_code, "give --replace" in refused.output) == (1, True)
    assert (await corenet_store("export", "--store", store)).output == before
    assert (await corenet_store("import", EXPORT, "--store", store, "--replace")).exit_code == 0
    lab = await start(None, store=store)
    assert_filled(lab.network.store)
    assert lab.network.store.subscriber(lab.network.store.profile, "001040000000001") is None
    assert await next_sqns(await lab.diameter("SWx"), SIM) == [(1 << 30) + 32]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: text.index("sqns:")], "is cut short"),
        (lambda text: "extends: default\n", "no export of a store"),
        (lambda text: text.replace("version: 1", "version: 2\nnovelty: 1", 1), "version: is a newer format"),
        (lambda text: text.replace("ab" * 32, "ab" * 31), r"subscribers[4].k: has 62 hexadecimal digits"),
        (lambda text: text.replace("001020000000002", SIM), "is listed twice"),
        (lambda text: text.replace("- '001010000000002'", f"- '{SIM}'"), "is among the subscribers too"),
    ],
)
async def test_a_wrong_file_is_refused_before_the_store_is_touched(tmp_path, change, words):
    result = await corenet_store(
        "import", "-", "--store", f"sqlite:///{tmp_path}/lab.db", input=change(EXPORT.read_text())
    )
    assert (result.exit_code, len(result.output.splitlines())) == (1, 1)
    assert words in result.output
    assert "abab" not in result.output
    assert not list(tmp_path.iterdir())


async def test_what_cannot_be_exported_says_why_and_overwrites_nothing(tmp_path):
    file = tmp_path / "lab.yaml"
    file.write_text("an earlier export")
    for store, words in (("memory", "only within its core"), (f"sqlite:///{tmp_path}/lab.db", "No such file")):
        assert words in (await corenet_store("export", file, "--store", store)).output
    assert "the store itself" in (await corenet_store("export", file, "--store", f"sqlite:///{file}")).output
    assert [path.read_text() for path in tmp_path.iterdir()] == ["an earlier export"]


async def test_an_export_replaces_an_earlier_one_and_no_other_file(start, tmp_path):
    url, profile_file = f"sqlite:///{tmp_path}/lab.db", tmp_path / "lab.yaml"
    await (await start(store=url)).stop()
    for _ in range(2):
        assert (await corenet_store("export", tmp_path / "export.yaml", "--store", url)).exit_code == 0
    profile_file.write_text("extends: default\n")
    assert "exists and is no export" in (await corenet_store("export", profile_file, "--store", url)).output
    assert profile_file.read_text() == "extends: default\n"

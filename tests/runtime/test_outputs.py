"""No output destroys another file, and what holds keys is private."""

import errno
import os
import socket
import stat
from contextlib import nullcontext
from pathlib import Path

import pytest
from click.testing import CliRunner

from corenet import Core
from corenet.cli import main
from corenet.errors import StartupError
from corenet.journal.capture import FILE_HEADER
from corenet.runtime.outputs import CAPTURE, JUNIT_REPORT, READY_FILE, OutputFile
from tests.support.command import run, serving

OUTPUTS = [
    "serve --free-ports --pcap",
    "serve --free-ports --ready-file",
    "verify --reference --only case-d --junit",
    "verify --reference --only case-d --html",
    "dial --dns 127.0.0.1:{port} --timeout 0.1 --pcap",
    "dial --dns 127.0.0.1:{port} --timeout 0.1 --ike-keys",
]
EARLIER_CAPTURE = FILE_HEADER + b"packets"


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def taken_port():
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        yield taken.getsockname()[1]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


async def start_and_stop(**options):
    async with Core(**options):
        pass


@pytest.mark.parametrize("command", OUTPUTS)
def test_no_command_overwrites_a_file_of_another_kind(tmp_path, taken_port, command):
    file = tmp_path / "lab.yaml"
    file.write_text("extends: default\n")
    result = run(*command.format(port=taken_port).split(), file)
    assert result.returncode != 0
    assert "name another file, or remove it" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["extends: default\n"]


@pytest.mark.parametrize("name", ["lab.db", "link", "lab.db.lock", "lab.db-wal"])
@pytest.mark.parametrize("is_new", [False, True])
async def test_a_capture_spares_the_store(tmp_path, name, is_new):
    store = f"sqlite:///{tmp_path}/lab.db"
    (tmp_path / "link").symlink_to("lab.db")
    if not is_new:
        await start_and_stop(store=store, profile="case-a")
    with pytest.raises(StartupError, match="name another file"):
        await start_and_stop(store=store, profile="case-a" if is_new else None, pcap=tmp_path / name)
    async with Core(store=store) as core:
        assert core.status()["profile"] == "case-a"


async def test_a_start_that_fails_leaves_the_earlier_capture(tmp_path, taken_port):
    file = tmp_path / "lab.pcapng"
    file.write_bytes(EARLIER_CAPTURE)
    for mistake in ({"store": "sqlite:///."}, {"token": "a b"}, {"listen": {"pgw": f"127.0.0.1:{taken_port}"}}):
        for name in (file, tmp_path / "new.pcapng"):
            with pytest.raises(StartupError):
                await start_and_stop(pcap=name, **mistake)
    assert run("serve", "--free-ports", "--pcap", file, "--ready-file", tmp_path).returncode == 1
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [EARLIER_CAPTURE]
    await start_and_stop(pcap=file)
    assert (file.read_bytes().startswith(FILE_HEADER), b"packets" in file.read_bytes()) == (True, False)
    assert mode(file) == 0o600


def test_a_second_core_spares_the_files_of_a_running_one_and_takes_those_of_a_killed_one(tmp_path):
    capture, ready = tmp_path / "lab.pcapng", tmp_path / "ready.json"
    with serving(tmp_path, "--pcap", capture):
        for flag, file in (("--pcap", capture), ("--ready-file", ready)):
            before = file.read_bytes()
            assert "a running corenet is using it" in run("serve", "--free-ports", flag, file).stderr
            assert file.read_bytes().startswith(before)
        assert (mode(capture), mode(ready)) == (0o600, 0o644)
    (tmp_path / "next").mkdir()
    with OutputFile(ready, READY_FILE).kept(b"{}"), serving(tmp_path / "next", "--pcap", capture):
        assert ready.read_bytes() == b"{}"
    assert not ready.exists()


def test_reports_replace_their_own_kind_only(tmp_path):
    junit, html = tmp_path / "junit.xml", tmp_path / "report.html"
    command = ("verify", "--reference", "--only", "case-d")
    for _ in range(2):
        assert run(*command, "--junit", junit, "--html", html).returncode == 0
    assert (mode(junit), mode(html)) == (0o644, 0o600)
    assert "is no HTML report" in CliRunner().invoke(main, [*command, "--html", str(junit)]).output
    both = ["--junit", str(tmp_path / "new"), "--html", str(tmp_path / "new")]
    assert "is also named for the JUnit report" in CliRunner().invoke(main, [*command, *both]).output


def test_an_output_may_be_a_stream(tmp_path):
    with (tmp_path / "log").open("w") as log:
        print("verdicts", file=log, flush=True)
        OutputFile(f"/dev/fd/{log.fileno()}", JUNIT_REPORT).write(b"report")
    assert (tmp_path / "log").read_text() == "verdicts\nreport"


@pytest.mark.parametrize(("cause", "left"), [(errno.ENOSPC, EARLIER_CAPTURE), (errno.EBUSY, FILE_HEADER)])
def test_a_full_disk_spares_the_earlier_file_and_a_mounted_one_is_rewritten(tmp_path, monkeypatch, cause, left):
    def fail(*_):
        raise OSError(cause, os.strerror(cause))

    file = tmp_path / "lab.pcapng"
    file.write_bytes(EARLIER_CAPTURE)
    monkeypatch.setattr(Path, "replace", fail)
    with pytest.raises(StartupError, match="No space") if cause == errno.ENOSPC else nullcontext():
        OutputFile(file, CAPTURE).write(FILE_HEADER)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [left]


def test_dial_replaces_its_own_files_with_private_ones(tmp_path, taken_port):
    capture, keys = tmp_path / "ue.pcapng", tmp_path / "keys"
    capture.write_bytes(EARLIER_CAPTURE)
    keys.write_text(f'{"1" * 16},{"2" * 16},{"3" * 32},{"4" * 32},"AES-GCM-128 with 16 octet ICV [RFC5282]",,,"NONE"\n')
    result = run("dial", "--dns", f"127.0.0.1:{taken_port}", "--timeout", 0.1, "--pcap", capture, "--ike-keys", keys)
    assert "FAILED" in result.stdout  # no server answers
    assert (b"packets" in capture.read_bytes(), keys.read_text()) == (False, "")
    assert (mode(capture), mode(keys)) == (0o600, 0o600)

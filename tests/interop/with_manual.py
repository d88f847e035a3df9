"""Runs what the README and the manual show, block by block, in a namespace that has the examples' addresses."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from corenet.profile import load_profile
from corenet.profile.dictionaries import load_dictionaries
from tests.support.lab import KEYS
from tests.support.namespace import enter_namespace, ip
from tests.support.outside import ROOT, program

_SERVER = re.compile(r"(sudo )?corenet (serve|epdg)|make run|redis-server")
_READY = re.compile(r"is ready|Ready to accept")
# These would run the tests within the tests, or for many minutes, or need the network. That they exist is checked.
_NOT_RUN = re.compile(r"make (test|lint|docs|bench|fuzz|soak|mutants|versions|constraints)")
_EPDG = "corenet epdg --listen 192.0.2.20:500 --listen 192.0.2.20:4500"
# What a block takes for granted, by its page and its number there.
_BEFORE = {
    ("congestion.md", 0): ["corenet serve"],
    ("dns.md", 0): ["corenet serve"],
    ("faults.md", 0): ["corenet serve"],
    ("subscriber-files.md", 0): ["corenet serve"],
    ("load.md", 0): ["corenet serve", "corenet serve --bind 192.0.2.7 --listen pgw=192.0.2.8:2123"],
    ("several-machines.md", 0): ["redis-server --bind 192.0.2.5 --protected-mode no --save ''"],
    ("ue.md", 0): [
        "corenet serve --profile ue.yaml --listen dns=:5300 --listen http=:8080",
        "corenet serve --nodes dns --bind 192.0.2.1 --profile ue.yaml",
        _EPDG,
    ],
}
_FILES = {
    "sims.csv": f"IMSI,Ki,OPc\n001020000000001,{KEYS['k']},{KEYS['opc']}\n",
    "batch-7.csv": f"IMSI,Ki\n001020000000002,{KEYS['k']}\n",
    "lab.yaml": "extends: default\n",
    "ue.yaml": "extends: default\ndns: {epdg: [192.0.2.20]}\n",
}
_MY_EPDG = """
import pytest, types

@pytest.fixture
def my_epdg(corenet):
    return types.SimpleNamespace(dial_emergency=lambda imei: corenet.place_call("case-d", imei=imei))
"""


def blocks(language):
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
        for number, text in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)):
            yield pytest.param(page, number, text, id=f"{page.name}-{number}")


def commands_in(text):
    """A quotation may go on over several lines."""
    command = ""
    for line in text.splitlines(keepends=True):
        command += line
        try:
            shlex.split(command, comments=True)
        except ValueError:
            continue
        yield command.strip()
        command = ""


@pytest.fixture(scope="module", autouse=True)
def addresses():
    enter_namespace()
    ip("address add 192.0.2.0/24 dev lo")


class Terminal:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self._variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "USER": "root"}
        self._variables |= {"PYTHONPATH": str(folder), "MAKEFLAGS": "", "ARGS": ""}  # not those of make test

    def run(self, command):
        """A server is left running until the block has ended, and must then stop cleanly."""
        command = f"make -n {found[1]}" if (found := _NOT_RUN.match(command)) else command.removeprefix("sudo ")
        command = re.sub("^make ", f"make -C {ROOT} BIN={Path(sys.executable).parent} RUNTIME= ", command)
        log = self._folder / f"{time.monotonic_ns()}.log"
        process = self.start(f"exec {command}", log)
        if not _SERVER.match(re.sub(" -C .* RUNTIME=", "", command)):
            assert process.wait(120) == 0, f"{command}\n{log.read_text()}"
            assert '"errors": [' not in log.read_text(), log.read_text()  # curl without -f exits with 0
            return
        deadline = time.monotonic() + 60
        while not _READY.search(log.read_text()):
            assert (process.poll(), time.monotonic() < deadline) == (None, True), f"{command}\n{log.read_text()}"
            time.sleep(0.02)
        self._stack.callback(self._stop, process, log)

    def start(self, command, log):
        with log.open("w") as output:
            options = {"cwd": self._folder, "env": self._variables, "stdout": output, "stderr": output}
            process = subprocess.Popen(["bash", "-c", command], start_new_session=True, **options)
        self._stack.callback(
            lambda: process.poll() is None and (os.killpg(process.pid, signal.SIGKILL), process.wait())
        )
        return process

    def _stop(self, process, log):
        assert process.poll() is None, log.read_text()
        os.killpg(process.pid, signal.SIGTERM)
        assert process.wait(30) in (0, -signal.SIGTERM), log.read_text()  # make passes the signal on
        assert "Traceback" not in log.read_text()


@pytest.fixture
def folder(tmp_path, page):
    """With the files that the page shows or names."""
    shown = {name: text for text, name in re.findall(r"^```yaml\n(# (\S+)\n.*?)^```", page.read_text(), re.M | re.S)}
    for name, text in (_FILES | shown).items():
        (tmp_path / name).write_text(text)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    return tmp_path


@pytest.mark.parametrize(("page", "number", "text"), list(blocks("sh")))
def test_commands(folder, page, number, text):
    with ExitStack() as stack:
        terminal = Terminal(folder, stack)
        if "aaa.pem" in text:
            terminal.run(
                f"{program('openssl')} req -x509 -newkey rsa:2048 -nodes -keyout aaa.key -out aaa.pem -subj /CN=a"
            )
        for command in _BEFORE.get((page.name, number), ()):
            terminal.run(command)
        for command in commands_in(text):
            if command.startswith("corenet verify --epdg"):  # it connects when the command has started its core
                terminal.start(
                    f"until {_EPDG} --aaa 192.0.2.1:3868 --pgw 192.0.2.1:2123; do :; done", folder / "epdg.log"
                )
            terminal.run(command)


@pytest.mark.parametrize(("page", "number", "text"), list(blocks("yaml")))
def test_profiles_and_dictionaries(folder, page, number, text):
    file = folder / "example.yaml"
    if "\navps:" in text or "ATTACHMENT_TYPE" in text:
        file.write_text(text)
        assert load_dictionaries([file])
    else:
        file.write_text(text if "extends:" in text else f"extends: default\n{text}")
        assert load_profile(file)


@pytest.mark.parametrize(("page", "number", "text"), list(blocks("python")))
def test_python(folder, page, number, text):
    if text.startswith("def setup("):
        shutil.copy(ROOT / "examples/extension/corenet_quota/dictionary.yaml", folder)
        (folder / "shown.py").write_text(f"from pathlib import Path\nimport corenet\n{text}")
        (folder / "shown-1.dist-info").mkdir()
        (folder / "shown-1.dist-info/METADATA").write_text("Name: shown\nVersion: 1\n")
        (folder / "shown-1.dist-info/entry_points.txt").write_text("[corenet.extensions]\nshown = shown:setup\n")
        with ExitStack() as stack:
            Terminal(folder, stack).run("corenet serve --extension shown --listen quota=:3873")
        return
    if "def test_" not in text and not text.startswith(("corenet.", "async with")):
        in_examples = "".join(file.read_text() for file in (ROOT / "examples").rglob("*.py"))  # which have tests
        assert [line for line in text.splitlines() if line.strip() not in in_examples] == []
        return
    body = "".join(f"    {line}\n" for line in text.splitlines())
    if text.startswith("async with"):
        text = f"import asyncio, corenet\nasync def main():\n{body}def test_it():\n    asyncio.run(main())\n"
    elif "def test_" not in text:
        text = f"def test_it(corenet):\n{body}"
    (folder / "test_example.py").write_text(_MY_EPDG + text)
    with ExitStack() as stack:
        Terminal(folder, stack).run("pytest -q test_example.py")

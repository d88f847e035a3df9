"""The package away from the checkout. Its dependencies are taken from the present environment."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.outside import ROOT, program

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]


@pytest.fixture
def source(tmp_path):
    ignored = shutil.ignore_patterns(".*", "__pycache__", "tests")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)


def as_wheel(source):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", source.parent, source], check=True)
    return next(source.parent.glob("corenet_emulator-*.whl"))


def as_git_url(source):
    git = [program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in ("init -q", "add .", "commit -qm test"):
        subprocess.run([*git, *arguments.split()], cwd=source, check=True)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_the_installed_package_runs_the_demo(tmp_path, source, package):
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, package(source)], check=True)
    shutil.rmtree(source)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    where = "from corenet.runtime import resources; print(resources.PROFILES)"
    assert subprocess.check_output([sys.executable, "-c", where], **options).startswith(str(site))
    assert "11 of 11 calls" in subprocess.check_output([sys.executable, site / "bin/corenet", "demo"], **options)

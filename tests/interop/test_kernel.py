"""Runs `in_namespace.py` in a network namespace that ends with it."""

import os
import subprocess
import sys

import pytest

from tests.support.outside import ROOT, program


def test_the_user_plane_against_the_kernel():
    unshare = [program("unshare"), "--net", *(["--map-root-user"] if os.getuid() else [])]
    program("setpriv")
    probe = subprocess.run([*unshare, program("ip"), "tuntap", "add", "mode", "tun"], capture_output=True, timeout=30)
    if probe.returncode:
        pytest.skip(f"cannot make a TUN device in a network namespace: {probe.stderr.decode().strip()}")

    command = [
        *unshare,
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "tests/interop/in_namespace.py",
    ]
    variables = os.environ | {"OUTER_NAMESPACE": os.readlink("/proc/self/ns/net"), "FAIL_ON_SKIP": "1"}
    result = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True, timeout=180)
    assert result.returncode == 0, result.stdout + result.stderr

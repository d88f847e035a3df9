"""Runs a file of tests in network and mount namespaces that end with it."""

import os
import subprocess
import sys

import pytest

from tests.support.outside import ROOT, program


def ip(arguments):
    return subprocess.run(["ip", *arguments.split()], capture_output=True, text=True, check=True, timeout=10).stdout


def run_in_namespace(file):
    unshare = [program("unshare"), "--net", "--mount", *(["--map-root-user"] if os.getuid() else [])]
    probe = subprocess.run([*unshare, program("ip"), "tuntap", "add", "mode", "tun"], capture_output=True, timeout=30)
    if probe.returncode:
        pytest.skip(f"cannot make a TUN device in a network namespace: {probe.stderr.decode().strip()}")
    command = [*unshare, sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", file]
    variables = os.environ | {"OUTER_NAMESPACE": os.readlink("/proc/self/ns/net"), "FAIL_ON_SKIP": "1"}
    result = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True, timeout=480)
    assert result.returncode == 0, result.stdout + result.stderr


def enter_namespace():
    own = os.readlink("/proc/self/ns/net")
    if os.environ.get("OUTER_NAMESPACE", own) == own:
        pytest.skip("run test_namespaces.py, which makes the namespace")
    ip("link set lo up")
